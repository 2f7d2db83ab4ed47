"""PX4's parameter files, as QGroundControl loads and saves them."""

from __future__ import annotations

import math
import re
from pathlib import Path

from mighty_planner.errors import InputError
from mighty_planner.tools.io.text import read_text

_MAX_BYTES = 1_000_000
_INTEGER, _REAL = "6", "9"  # MAVLink's numbers for the two types that PX4 uses
_LINE = re.compile(rf"\d+\s+\d+\s+([A-Z][A-Z0-9_]{{0,15}})\s+(\S+)\s+({_INTEGER}|{_REAL})")


def read_px4_parameters(path: str | Path) -> dict[str, int | float]:
    """Each line holds a vehicle, a component, a name, a value and a type. Those that begin with # are comments."""
    values: dict[str, int | float] = {}
    for number, line in enumerate(map(str.strip, read_text(path, _MAX_BYTES).split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        try:
            name, text, kind = _LINE.fullmatch(line).groups()  # type: ignore[union-attr]
            values[name] = int(text) if kind == _INTEGER else float(text)
            if not math.isfinite(values[name]):
                raise ValueError(text)
        except (AttributeError, ValueError, OverflowError):
            raise InputError(f"{path}, line {number}: not a parameter as QGroundControl writes it") from None
    return values
