"""Lowers the speed to keep the tracking margin: before a gap that needs a small one, and when the error nears it."""

from __future__ import annotations

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.margin import CREEP_MPS, TrackingMargin
from mighty_planner.common.jit import Array, kernel
from mighty_planner.mapping.queries import OCCUPIED, GridView, nearest
from mighty_planner.search.corridor import KEPT_SHARE
from mighty_planner.search.gaps import kept_room
from mighty_planner.search.path import length_of, point_along
from mighty_planner.trajectory.allowance import usable_acceleration
from mighty_planner.trajectory.limits import Limits

WIDEST_MARGIN_M = 0.8  # it slows down rather than need more
_STEP_M = 0.3
_SLOWING = 0.4  # of the usable acceleration, so that slowing for a gap needs little margin itself
_SETTLED_M = 0.6  # before the gap, at its speed, in which the error of slowing down passes
_NEAR, _PAST = 0.8, 1.3  # errors, in margins, at which it begins to slow and at which it creeps
_SMALL_M = 0.2  # a smaller error is no reason to slow, since a margin that covers it fits almost anywhere
_WORTH_TELLING = 0.6  # of the speed limit


def limits_for_margin(
    limits: Limits, start: Start, path: Array | None, space: GridView, margin: TrackingMargin
) -> tuple[Limits, str]:
    """The limits to plan with along a path (L + 1, 3), and why the speed is much lower; or an empty string."""
    if path is None:
        return limits, ""
    expected_m = max(margin.at_speed(start.speed_mps, limits), _SMALL_M)
    steady_mps = np.interp(margin.error_m / expected_m, (_NEAR, _PAST), (limits.v_max, min(CREEP_MPS, limits.v_max)))
    speed_mps, reason = min(
        (float(steady_mps), "slowed, since the vehicle is far from its setpoint"),
        (
            float(margin.speed_within(np.array([max(WIDEST_MARGIN_M, margin.floor_m + 0.1)]), limits)[0]),
            "slowed, since the vehicle follows poorly",
        ),
        (_speed_for_gaps(limits, start, path, space, margin), "slowed, to keep its margin in a narrow place"),
    )
    return limits._replace(v_max=speed_mps), reason if speed_mps < _WORTH_TELLING * limits.v_max else ""


def _speed_for_gaps(limits: Limits, start: Start, path: Array, space: GridView, margin: TrackingMargin) -> float:
    slowing, soon_mps = _SLOWING * usable_acceleration(limits), min(start.speed_mps + 1.0, limits.v_max)
    ahead_m = np.arange(0.0, min(soon_mps**2 / (2 * slowing) + soon_mps, length_of(path)) + 1e-6, _STEP_M)
    spare_m = _spare_room(space, path, ahead_m, margin.at_speed(limits.v_max, limits) - margin.for_routes_m)
    there_mps = margin.speed_within(margin.for_routes_m + spare_m, limits)
    return float(np.sqrt(there_mps**2 + 2 * slowing * np.maximum(ahead_m - _SETTLED_M, 0.0)).min())


@kernel
def _spare_room(space: GridView, path: Array, ahead_m: Array, enough_m: float) -> Array:
    """(N,): the room beyond the radius that a corridor keeps, for a step from each distance (N,) along a path."""
    spare_m = np.empty(len(ahead_m))
    for n in range(len(ahead_m)):
        a, b = point_along(path, ahead_m[n]), point_along(path, ahead_m[n] + _STEP_M)
        room_m = nearest(space, OCCUPIED, a, b, space.radius_m + enough_m / KEPT_SHARE + 0.01, 0.0)[0]
        spare_m[n] = kept_room(room_m - space.radius_m, KEPT_SHARE)
    return spare_m
