"""The one error that bad input raises."""


class InputError(ValueError):
    """A file, parameter or message cannot be used. The text is one line that names the cause."""
