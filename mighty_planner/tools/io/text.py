"""Text files as people save them."""

from __future__ import annotations

import codecs
from pathlib import Path

from mighty_planner.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_text(path: str | Path, max_bytes: int) -> str:
    """A file's text, with no byte-order mark and with \\n for every line end."""
    with open(path, "rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:.3g} MB")
    return decode_text(data, str(path))


def decode_text(data: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. A legacy code page cannot be told from another, so it is refused."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{name}, line {line}: not {encoding.upper()} text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file: it holds zero bytes")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Joined files keep a mark at the start of each part, and text pasted from a page brings no-break spaces.
    return text.replace("\ufeff", "").replace("\xa0", " ").removesuffix("\x1a")


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"
