"""Lowers the speed to keep the tracking margin: before a gap that needs a small one, and when the error nears it."""

from __future__ import annotations

import math

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.margin import CREEP_MPS, TrackingMargin
from mighty_planner.common.interpolation import interpolated
from mighty_planner.common.jit import Array, kernel
from mighty_planner.mapping.queries import OCCUPIED, GridView, nearest
from mighty_planner.search.corridor import KEPT_SHARE
from mighty_planner.search.gaps import kept_room
from mighty_planner.search.path import length_of, point_along
from mighty_planner.trajectory.allowance import usable_acceleration
from mighty_planner.trajectory.limits import Limits

_WIDEST_M, _WIDEST_S = 0.8, 0.08
_STEP_M = 0.3
_SLOWING = 0.4  # of the usable acceleration, so that slowing for a gap needs little margin itself
_SETTLED_M = 0.6  # before the gap, at its speed, in which the error of slowing down passes
_NEAR, _PAST = 0.8, 1.3  # errors, in margins, at which it begins to slow and at which it creeps
_SMALL_M = 0.2  # a smaller error is no reason to slow, since a margin that covers it fits almost anywhere
_WORTH_TELLING = 0.6  # of the speed limit


def widest_margin_m(speed_mps: float) -> float:
    """A vehicle that may fly so fast slows down rather than need more."""
    return max(_WIDEST_M, _WIDEST_S * speed_mps)


def limits_for_margin(
    limits: Limits, start: Start, path: Array | None, space: GridView, margin: TrackingMargin
) -> tuple[Limits, str]:
    """The limits to plan with along a path (L + 1, 3), and why the speed is much lower; or an empty string."""
    if path is None:
        return limits, ""
    expected_m = max(margin.at_speed(start.speed_mps, limits), _SMALL_M)
    astray = min(max((margin.error_m / expected_m - _NEAR) / (_PAST - _NEAR), 0.0), 1.0)
    steady_mps = limits.v_max + astray * (min(CREEP_MPS, limits.v_max) - limits.v_max)
    widest_m = max(widest_margin_m(limits.v_max), margin.floor_m + 0.1)
    motion = min(start.speed_mps + 1.0, limits.v_max), _SLOWING * usable_acceleration(limits)
    open_mps, gaps_mps = _speeds_within(space, path, margin.by_speed(limits), widest_m, margin.for_routes_m, *motion)
    speed_mps, reason = min(
        (steady_mps, "slowed, since the vehicle is far from its setpoint"),
        (open_mps, "slowed, since the vehicle follows poorly"),
        (gaps_mps, "slowed, to keep its margin in a narrow place"),
    )
    return limits._replace(v_max=speed_mps), reason if speed_mps < _WORTH_TELLING * limits.v_max else ""


@kernel
def _speeds_within(
    space: GridView, path: Array, by_speed: Array, widest_m: float, creeping_m: float, soon_mps: float, slowing: float
) -> tuple[float, float]:
    """The speed that the widest margin allows, and that from which it can slow for each gap along a path (L + 1, 3).

    `by_speed` (2, N) holds margins and their speeds, and `creeping_m` is the margin that the grid's radius includes.
    """
    margins_m, speeds_mps, gaps_mps = by_speed[0], by_speed[1], math.inf
    reach_m = space.radius_m + (margins_m[-1] - creeping_m) / KEPT_SHARE + 0.01
    for step in range(int(min(soon_mps**2 / (2 * slowing) + soon_mps, length_of(path)) / _STEP_M) + 1):
        a, b = point_along(path, step * _STEP_M), point_along(path, (step + 1) * _STEP_M)
        spare_m = kept_room(nearest(space, OCCUPIED, a, b, reach_m, 0.0)[0] - space.radius_m, KEPT_SHARE)
        there_mps = interpolated(creeping_m + spare_m, margins_m, speeds_mps)
        gaps_mps = min(gaps_mps, math.sqrt(there_mps**2 + 2 * slowing * max(step * _STEP_M - _SETTLED_M, 0.0)))
    return interpolated(widest_m, margins_m, speeds_mps), gaps_mps
