"""The stream's own check of limits and fence, so that a fault in the planner does not reach the autopilot."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.safety.validator import Verdict
from mighty_planner.trajectory.allowance import usable_acceleration, widened
from mighty_planner.trajectory.check import LIMIT_NAMES, broken_limit
from mighty_planner.trajectory.commit import YAW_STEP_S, Commit
from mighty_planner.trajectory.corridor_check import within_corridor
from mighty_planner.trajectory.flight_limits import flight_limits, swept_radius_m
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline

_TOLERANCE, _FENCE_TOLERANCE_M = 0.01, 0.01  # far above the planner's own, so that rounding refuses nothing
_FASTEST_YAW_RADPS = 6.0  # the top of limits.yaw_rate_max
_GENTLE_SHARE = 0.5  # of the limits, with which the longest stop that counts as one is flown
_STEP_RADII, _AT_REST_MPS = 4.0, 1.0  # the longest step away from a wall, and the speed that a step stays under
_OUTWARD = np.vstack([-np.eye(3), np.eye(3)])


def second_look(commit: Commit, in_force: Commit, config: Config) -> Verdict:
    """A refusal leaves the old commit in force, so the way out of danger is never refused: a stop or a short step may
    begin over the limits that were asked for, or cross the fence, as long as the vehicle can fly it.
    """
    spline, yaws = commit.spline, commit.yaws_rad
    if not math.isfinite(spline.knots.sum() + spline.durations.sum() + yaws.sum() + commit.start_time_s):
        return Verdict(False, "its numbers are not finite")
    if not len(spline.durations) or np.abs(spline.knots[-1, 1:]).max() > 1e-6:
        return Verdict(False, "it does not end at rest")
    yaw_rate_radps = np.abs(np.diff(yaws)).max(initial=0.0) / YAW_STEP_S / (1 + _TOLERANCE)
    limits, start = flight_limits(config), spline.knots[0]
    if broken := _broken_limit(spline, limits) or ("yaw rate" if yaw_rate_radps > config.limits.yaw_rate_max else ""):
        reason = f"it breaks the limit on {broken}"
    elif not _stays_in(spline, np.minimum(config.fence.min, start[0]), np.maximum(config.fence.max, start[0])):
        reason = "it leaves the fence"
    else:
        return Verdict(True)
    vehicle_limits = limits._replace(a_max=math.inf, j_max=float(config.vehicle.jerk_max))
    flyable = not _broken_limit(spline, _admitting(vehicle_limits, start, limits))
    step_m = _STEP_RADII * swept_radius_m(config)
    reach_m = _stopping_distance_m(start, limits) + (step_m if math.hypot(*start[1]) < _AT_REST_MPS else 0.0)
    is_stop = _stays_in(spline, start[0] - reach_m, start[0] + reach_m)
    # One stop after another must not carry the vehicle ever farther out.
    farthest_m = max(
        _stopping_distance_m(np.diag([0.0, limits.v_max, 0.0]), limits) + step_m, _outside_m(in_force, config)
    )
    is_bounded = commit.restart or _outside_m(commit, config) <= farthest_m + _FENCE_TOLERANCE_M
    return Verdict(flyable and is_stop and is_bounded and yaw_rate_radps <= _FASTEST_YAW_RADPS, reason)


def _outside_m(commit: Commit, config: Config) -> float:
    """How far outside the fence it ends."""
    end = commit.spline.knots[-1, 0]
    return math.dist(end, np.clip(end, config.fence.min, config.fence.max))


def _broken_limit(spline: Spline, limits: Limits) -> str:
    return LIMIT_NAMES[broken_limit(spline.knots, spline.durations, limits, _TOLERANCE)]


def _admitting(limits: Limits, start: Array, asked: Limits) -> Limits:
    """Speeds go on rising until the jerk that was asked for has taken the start's acceleration away."""
    return widened(limits._replace(j_max=asked.j_max), start)._replace(j_max=limits.j_max)


def _stopping_distance_m(start: Array, limits: Limits) -> float:
    acceleration, jerk = _GENTLE_SHARE * usable_acceleration(limits), _GENTLE_SHARE * limits.j_max
    push = math.hypot(*start[2])
    speed = math.hypot(*start[1]) + push**2 / (2 * jerk)
    return speed * (speed / acceleration + (acceleration + 2 * push) / jerk) / 2


def _stays_in(spline: Spline, low: Array, high: Array) -> bool:
    faces = np.column_stack([_OUTWARD, np.concatenate([-low, high]) + _FENCE_TOLERANCE_M])
    return within_corridor(spline.knots, spline.durations, faces, np.tile([0, 6], (len(spline.durations), 1)))
