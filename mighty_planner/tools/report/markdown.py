"""Markdown tables that also read well in a terminal."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Padded to even columns, with no line end after the last row."""
    lines = [[_as_text(cell) for cell in line] for line in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _as_text(cell: str) -> str:
    """A file's name must not turn into markup."""
    return re.sub(r"([\\`*|<>\[\]&])", r"\\\1", "".join(c if c.isprintable() else "?" for c in cell))
