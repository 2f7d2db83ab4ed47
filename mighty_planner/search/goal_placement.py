"""Finds where the vehicle can stop for a goal that lies beside an obstacle."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import along, point_of
from mighty_planner.mapping.queries import OCCUPIED, GridView, in_fence, is_clear

_SHIFT_M = 0.4  # how far from the goal the vehicle may stop
_SPARE_M = 0.03
_SHIFTS = np.array(sorted(np.ndindex(9, 9, 9), key=lambda shift: sum((k - 4) ** 2 for k in shift))) / 4 - 1
_SHIFTS = _SHIFT_M * _SHIFTS[np.linalg.norm(_SHIFTS, axis=1) <= 1]


def stopping_place(space: GridView, goal: Array) -> Array | None:
    """The goal, or the nearest place to it where the vehicle fits."""
    row = _first_fitting(space, goal, _SHIFTS)
    return None if row < 0 else goal + _SHIFTS[row] if row else goal


@kernel
def _first_fitting(space: GridView, goal: Array, shifts: Array) -> int:
    """The first row of shifts (N, 3) that puts the goal where the vehicle fits, or -1."""
    for row in range(len(shifts)):
        point = along(point_of(goal), point_of(shifts[row]), 1.0)
        room = space.radius_m + _SPARE_M
        if in_fence(space, point) and is_clear(space, OCCUPIED, point, point, room):
            return row
    return -1
