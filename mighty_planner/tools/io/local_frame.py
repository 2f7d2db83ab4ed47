"""Planning in data that brings its own coordinates: an origin near it, and a fence round it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.trajectory.spline import Spline, rest_knot

_FAR_M = 10_000.0
_FENCE = ("fence.min", "fence.max")


def origin_near(point: Array) -> Array:
    """Zero, or round numbers near a point (3,) in survey coordinates, which float32 and the fence cannot hold."""
    return np.where(np.abs(point) > _FAR_M, np.round(point, -2), 0.0)


def shifted(spline: Spline, origin: Array) -> Spline:
    """A spline that counts from `origin`, in the data's own coordinates."""
    return Spline(spline.knots + rest_knot(origin), spline.durations)


def fenced_config(values: Mapping[str, Any], box: Array, origin: Array) -> Config:
    """The parameters in `values`, fenced by `box` (2, 3) but for a corner that they give.

    Their fence is in the data's coordinates; `box` and the result count from `origin`.
    """
    corners = {name: _corner(name, values[name]) - origin if name in values else c for name, c in zip(_FENCE, box)}
    if not any(name in values for name in _FENCE) and np.abs(box).max() > 10 * _FAR_M:
        raise InputError(f"the start, the goals and the data must lie within {10 * _FAR_M / 1e3:g} km of each other")
    return Config().with_values({**values, **{name: corner.tolist() for name, corner in corners.items()}})


def _corner(name: str, value: Any) -> Array:
    try:
        return np.array(value, dtype=float).reshape(3)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of 3 numbers, not {value!r}") from None
