"""The progress of compiling, for a log."""

from __future__ import annotations

import math
from collections.abc import Callable

_STEPS = 10


def progress_lines(write: Callable[[str], object], hint: str = "") -> Callable[[float], None]:
    """Writes a line at the start, with the hint, and then one for each tenth."""
    last = -1

    def progress(share: float) -> None:
        nonlocal last
        if (step := math.floor(_STEPS * share)) > last:
            write(f"compiling, this once: {step / _STEPS:.0%}{hint if last < 0 else ''}")
            last = step

    return progress
