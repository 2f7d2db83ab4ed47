"""Finds the points in a ball, among some thousands that change every scan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, point_of

_SIDE, _COLUMN_M = 168, 0.5  # points beyond the square go to its edge


class PointIndex(NamedTuple):
    """Points sorted by upright column. Those of column c are starts[c] to starts[c + 1]."""

    centre: Array  # (3,), of the square of columns
    starts: Array
    points: Array  # (N, 3)
    rows: Array  # (N,), where each was before sorting


@kernel
def _column(offset_m: float) -> int:
    return int(min(max(offset_m / _COLUMN_M + _SIDE / 2, 0), _SIDE - 1))


def index_points(points: Array, centre: Array) -> PointIndex:
    return PointIndex(centre, *_sorted(points, centre))


@kernel
def _sorted(points: Array, centre: Array) -> tuple[Array, Array, Array]:
    starts, columns = np.zeros(_SIDE * _SIDE + 2, np.int32), np.empty(len(points), np.int32)
    for n in range(len(points)):
        columns[n] = _column(points[n, 0] - centre[0]) * _SIDE + _column(points[n, 1] - centre[1])
        starts[columns[n] + 2] += 1
    for column in range(2, len(starts)):
        starts[column] += starts[column - 1]
    ordered, rows = np.empty((len(points), 3)), np.empty(len(points), np.int32)
    for n in range(len(points)):
        place = starts[columns[n] + 1]
        starts[columns[n] + 1] += 1
        ordered[place, 0], ordered[place, 1], ordered[place, 2] = point_of(points[n])
        rows[place] = n
    return starts, ordered, rows


@lean_kernel
def find_in_ball(index: PointIndex, centre: Point, radius_m: float, found: Array) -> int:
    """Write places in `index.points` to found (M,), until it is full. Returns how many."""
    x, y, points, count = centre[0] - index.centre[0], centre[1] - index.centre[1], index.points, 0
    first, last = _column(y - radius_m), _column(y + radius_m)
    for i in range(_column(x - radius_m), _column(x + radius_m) + 1):
        for n in range(index.starts[i * _SIDE + first], index.starts[i * _SIDE + last + 1]):
            east, north, up = points[n, 0] - centre[0], points[n, 1] - centre[1], points[n, 2] - centre[2]
            found[count] = n  # kept only if the count moves on; a branch here is mispredicted half the time
            count += east * east + north * north + up * up <= radius_m * radius_m
            if count == len(found):
                return count
    return count
