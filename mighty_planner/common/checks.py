"""Refuses malformed numbers and arrays at the planner's door."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError

_FARTHEST = 1e8  # beyond any map projection's metres


def checked_time(value: Any, what: str) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"{what} must be a finite number of seconds, not {value!r}")


def checked_array(values: Any, what: str) -> Array:
    try:
        return np.require(values, float, ["C", "W"])
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers") from None


def checked_vector(values: Any, what: str, length: int = 3, farthest: float = _FARTHEST) -> Array:
    """A copy, so that the caller may use its array again."""
    vector = checked_array(values, what)
    if vector.shape != (length,) or not all(abs(entry) < farthest for entry in vector.tolist()):
        raise InputError(f"{what} needs {length} finite numbers under {farthest:g}, not {values}")
    return vector.copy()
