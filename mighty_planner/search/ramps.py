"""Finds where a route is too steep for the lidar to see along, and a ramp within its view to fly instead."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, minus, norm, point_of
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.columns import is_set
from mighty_planner.mapping.queries import NOT_FREE, OCCUPIED, GridView, cell_of, in_fence, is_clear
from mighty_planner.trajectory.flight_limits import VIEW_EDGE_DEG
from mighty_planner.trajectory.yaw import turn_between

_TILT_DEG = 5.0  # of the view above, lost as the vehicle leans into its flight
_STEEPEST_DEG = 45.0
_STEP_M = 0.3
_GENTLE = 0.1  # a lesser slope is left to the safety rule, as level flight is
_TURN_M = 1.0  # the cost of a radian of turning
_TIGHT_M = 1.0  # and that of a ramp that leaves no room for speed
_SPARE_M = 0.04
_LEAST_GAIN_M = 0.16
# Rows of turn from the present heading, length, and share of the view's slope.
_RAMPS = np.array(
    [
        (turn, length, share)
        for turn in sorted(np.arange(-23, 25) * math.pi / 24, key=abs)
        for length in (6.0, 3.0, 1.5)
        for share in (0.85, 0.6, 0.35, 0.15)
    ]
)
_ONWARD = _RAMPS[np.abs(_RAMPS[:, 0]) < 1.1]  # from a corner ahead, which the optimiser would cut if it turned back


class View(NamedTuple):
    """What the lidar sees straight ahead, and how much of that the vehicle needs."""

    below: float  # the slope of the view's lower edge
    above: float
    edge_m: float  # above or below the vehicle's centre, with which it need not creep


def view_of(lidar: LidarConfig, edge_m: float) -> View:
    below_deg, above_deg = lidar.view_below_and_above_deg
    return View(_slope(below_deg - VIEW_EDGE_DEG), _slope(above_deg - VIEW_EDGE_DEG - _TILT_DEG), float(edge_m))


def ramp_for(space: GridView, path: Array, steep: int, heading_rad: float, view: View) -> Array | None:
    """The end of the best ramp from where a steep segment of a path (L + 1, 3) begins, toward where it ends."""
    ramps = _RAMPS
    if math.dist(path[0, :2], path[steep, :2]) > _STEP_M:
        heading_rad, ramps = math.atan2(*(path[steep] - path[0])[1::-1]), _ONWARD
    found, end = _best_ramp(space, point_of(path[steep]), heading_rad, point_of(path[steep + 1]), view, ramps)
    return np.array(end) if found else None


def _slope(angle_deg: float) -> float:
    return math.tan(math.radians(min(max(angle_deg, 2.0), _STEEPEST_DEG)))


@lean_kernel
def _is_in_view(space: GridView, eye: Point, a: Point, b: Point, length_m: float, view: View) -> bool:
    """Whether the vehicle's leading edge, above or below, is known or in view along so much of a segment."""
    step, size = minus(b, a), space.window.cell_m
    edge_m = math.copysign(view.edge_m, step[2])
    for n in range(1, int(min(length_m, norm(step)) / _STEP_M) + 1):
        x, y, z = along(a, step, n * _STEP_M / norm(step))
        i, j, k = cell_of((x, y, z + edge_m), size)
        if is_set(space.free, space.window, i, j, k) or is_set(space.occupied, space.window, i, j, k):
            continue
        level_m = math.hypot(x - eye[0], y - eye[1])
        if not -view.below * level_m <= z + edge_m - eye[2] <= view.above * level_m:
            return False
    return True


@kernel
def first_out_of_view(space: GridView, path: Array, ahead_m: float, view: View) -> int:
    """Of the segments of a path (L + 1, 3) that begin within a distance; or -1."""
    for n in range(len(path) - 1):
        a, b = point_of(path[n]), point_of(path[n + 1])
        is_sloped = abs(b[2] - a[2]) > max(_GENTLE * norm(minus(b, a)), space.window.cell_m)
        if is_sloped and not is_clear(space, NOT_FREE, a, b, space.radius_m + _SPARE_M):
            from_here = _is_in_view(space, point_of(path[0]), a, b, ahead_m, view)
            if not (from_here or _is_in_view(space, a, a, b, ahead_m, view)):
                return n
        ahead_m -= norm(minus(b, a))
    return -1


@kernel
def _cost_on(end: Point, heading_rad: float, length_m: float, target: Point, slope: float) -> float:
    """From a ramp's end to the target, by more ramps of that length."""
    x, y, z = minus(target, end)
    level_m, turn_rad = math.hypot(x, y), abs(turn_between(heading_rad, math.atan2(y, x)))
    winding_m = max(abs(z) / slope - level_m, 0.0)
    return level_m + winding_m + _TURN_M * (turn_rad / 2 + winding_m / length_m)


@lean_kernel
def _best_ramp(
    space: GridView, here: Point, heading_rad: float, target: Point, view: View, ramps: Array
) -> tuple[bool, Point]:
    """Whether one of the ramps (N, 3) is clear and in view, and the end of the one that leaves the least to fly."""
    rise_m, least, best = target[2] - here[2], np.inf, here
    slope = view.above if rise_m > 0 else view.below
    for row in range(len(ramps)):
        bearing, length_m = heading_rad + ramps[row, 0], ramps[row, 1]
        gain_m = math.copysign(min(ramps[row, 2] * slope * length_m, abs(rise_m)), rise_m)
        end = along(here, (math.cos(bearing), math.sin(bearing), gain_m / length_m), length_m)
        cost = _TURN_M * abs(ramps[row, 0]) + length_m + _cost_on(end, bearing, length_m, target, slope * ramps[0, 2])
        if abs(gain_m) < min(_LEAST_GAIN_M, abs(rise_m)):
            continue
        if cost >= least or not (in_fence(space, end) and _is_in_view(space, here, here, end, np.inf, view)):
            continue
        if not is_clear(space, OCCUPIED, here, end, space.radius_m):
            continue
        middle = along(here, minus(end, here), 0.5)
        if not is_clear(space, OCCUPIED, middle, end, space.radius_m + _SPARE_M):
            continue
        cost += _TIGHT_M * (not is_clear(space, OCCUPIED, middle, end, space.radius_m + space.comfort_m / 2))
        if cost < least:
            least, best = cost, end
    return least < np.inf, best
