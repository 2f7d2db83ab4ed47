"""Straight moves from rest to rest, which need no solver."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import Point, along, minus, norm, point_of
from mighty_planner.mapping.columns import HEIGHT, is_set
from mighty_planner.mapping.queries import (
    NOT_FREE,
    GridView,
    cell_of,
    gap_to_box,
    in_fence,
    is_clear,
    lowest_box,
    nearest,
)
from mighty_planner.safety.braking import greatest_acceleration
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline, rest_knot

_EFFORT = 0.8
_WAYS_OUT = np.array([shift for shift in np.ndindex(5, 5, 5) if max(abs(k - 2) for k in shift) == 2]) - 2.0
_WAYS_OUT /= np.linalg.norm(_WAYS_OUT, axis=1, keepdims=True)
_FINER_WAYS = np.vstack([_WAYS_OUT, [(math.cos(k * math.pi / 36), math.sin(k * math.pi / 36), 0.0) for k in range(72)]])
_SQUEEZE_M = 0.02  # the part of the swept radius that is there for range noise


def straight_move(start: Array, end: Array, limits: Limits) -> Spline:
    """One quintic, whose peaks are 1.875 L/T, 5.78 L/T² and 60 L/T³."""
    step = end - start
    length = max(float(np.linalg.norm(step)), 1e-9)
    acceleration = min(greatest_acceleration(tuple(sign * step / length), limits) for sign in (1, -1))
    cruise_s = max(length / limits.v_max, step[2] / limits.climb_max, -step[2] / limits.descent_max)
    duration = max(
        1.88 * cruise_s,
        math.sqrt(5.78 * length / (_EFFORT * acceleration)),
        (60 * length / (_EFFORT * limits.j_max)) ** (1 / 3),
        0.1,
    )
    return Spline(np.stack([rest_knot(start), rest_knot(end)]), np.array([duration]))


def way_out(space: GridView, position: Array, spare_m: float) -> Array | None:
    """For a vehicle too near a cell that is not free: the end of a step away from it, or along a gap."""
    for length in (0.1, 0.2, 0.35, 0.5, space.radius_m + 0.3):
        row = _best_way_out(space, position, _WAYS_OUT * length, spare_m)
        if row >= 0:
            return position + _WAYS_OUT[row] * length
    for length in np.array([1.0, 2.0, 3.0]) * (space.radius_m + 0.1):
        row = _widest_squeeze(space, position, _FINER_WAYS * length, spare_m)
        if row >= 0:
            return position + _FINER_WAYS[row] * length
    return None


@kernel
def _keeps_its_distance(space: GridView, a: Point, b: Point) -> bool:
    """Whether the step keeps each cell that is not free outside the swept radius, or no nearer than it is."""
    size, floor, step = space.window.cell_m, space.window.z, minus(b, a)
    reach, (x, y, z) = math.ceil((space.radius_m + norm(step)) / size), cell_of(a, size)
    for i in range(x - reach, x + reach + 1):
        for j in range(y - reach, y + reach + 1):
            for k in range(max(z - reach, floor), min(z + reach + 1, floor + HEIGHT)):
                if not is_set(space.free, space.window, i, j, k):
                    low, high, _ = lowest_box(space, i, j, 1 << (k - floor))
                    now = norm(gap_to_box(a, (0.0, 0.0, 0.0), low, high))
                    if norm(gap_to_box(a, step, low, high)) < min(space.radius_m, now) - 1e-3:
                        return False
    return True


@kernel
def _best_way_out(space: GridView, start: Array, steps: Array, spare_m: float) -> int:
    """The row of steps (N, 3) that ends with most room, at least `spare_m` over the swept radius; or -1."""
    best, most, here = -1, space.radius_m + spare_m, point_of(start)
    for row in range(len(steps)):
        end, inside = along(here, point_of(steps[row]), 1.0), True
        for axis in range(3):
            inside &= min(space.fence[0, axis], here[axis]) <= end[axis] <= max(space.fence[1, axis], here[axis])
        room = nearest(space, NOT_FREE, end, end, 2 * space.radius_m + spare_m, most)[0]
        if inside and room > most and _keeps_its_distance(space, here, end):
            best, most = row, room
    return best


@kernel
def _widest_squeeze(space: GridView, start: Array, steps: Array, spare_m: float) -> int:
    """Out of a gap that later returns have narrowed: the row of steps (N, 3) with most room on the way, or -1."""
    here, radius = point_of(start), space.radius_m
    room = nearest(space, NOT_FREE, here, here, radius, 0.0)[0]
    best, most = -1, max(room - _SQUEEZE_M, radius - space.window.cell_m)
    for row in range(len(steps)):
        end = along(here, point_of(steps[row]), 1.0)
        if in_fence(space, end) and is_clear(space, NOT_FREE, end, end, radius + spare_m):
            room = nearest(space, NOT_FREE, here, end, radius, most)[0]
            best, most = (row, room) if room > most else (best, most)
    return best
