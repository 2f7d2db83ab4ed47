"""Small sums for Python code on the flight path. With cold caches, one call of numpy costs more than all of these."""

from __future__ import annotations

import math

from mighty_planner.common.jit import Array
from mighty_planner.common.vectors import Point


def plain_point(row: Array) -> Point:
    x, y, z = row.tolist()
    return x, y, z


def plain_distance(a: Array, b: Array) -> float:
    """Between two rows (3,)."""
    return math.dist(a.tolist(), b.tolist())


def plain_dot(a: Array, b: Array) -> float:
    """Of two rows (3,)."""
    (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()
    return float(ax * bx + ay * by + az * bz)
