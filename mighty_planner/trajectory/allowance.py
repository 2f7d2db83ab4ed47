"""What limits imply: how hard a vehicle can manoeuvre, and what a start that is already over them must be allowed."""

from __future__ import annotations

import math

from numba.extending import register_jitable

from mighty_planner.common.jit import Array
from mighty_planner.trajectory.check import SOLVER_TOLERANCE
from mighty_planner.trajectory.limits import Limits

_QUICKEST_RAMP_S = 0.15
_ROOM = 1 + 2e-5  # a bound that a start lies exactly on leaves a solver no interior
# Python runs these as they are, with nothing to compile, and the optimiser's kernels call them too.
_also_in_kernels = register_jitable(error_model="numpy")


@_also_in_kernels
def usable_acceleration(limits: Limits) -> float:
    """The level acceleration that all the limits allow together, in m/s². Always finite and positive."""
    by_tilt = limits.gravity * math.tan(min(limits.tilt_max, 1.5))
    by_thrust = math.sqrt(max(limits.thrust_max * limits.thrust_max - limits.gravity * limits.gravity, 1e-4))
    return min(limits.a_max, by_tilt, by_thrust, limits.v_max / _QUICKEST_RAMP_S)


@_also_in_kernels
def usable_jerk(limits: Limits) -> float:
    """The jerk that all the limits allow together, in m/s³. Always finite and positive."""
    return min(limits.j_max, limits.body_rate_max * limits.gravity, usable_acceleration(limits) / _QUICKEST_RAMP_S)


@_also_in_kernels
def tightened(limits: Limits, share: float) -> Limits:
    """The limits, each made stricter by a share of itself."""
    v, a, j, climb, descent, tilt, rate, least, most, gravity = limits
    k = 1 - share
    return Limits(v * k, a * k, j * k, climb * k, descent * k, tilt * k, rate * k, least / k, most * k, gravity)


@_also_in_kernels
def widened(limits: Limits, start: Array, tolerance: float = SOLVER_TOLERANCE) -> Limits:
    """The limits, with those that the knot `start` (3, 3) breaks, or cannot help breaking, moved out to admit it."""
    vx, vy, vz = float(start[1, 0]), float(start[1, 1]), float(start[1, 2])
    ax, ay, az = float(start[2, 0]), float(start[2, 1]), float(start[2, 2])
    speed, level, lift = math.hypot(math.hypot(vx, vy), vz), math.hypot(ax, ay), az + limits.gravity
    acceleration, thrust, tilt = math.hypot(level, az), math.hypot(level, lift), math.atan2(level, lift)
    give, jerk = 1 + tolerance, usable_jerk(limits)
    along = (vx * ax + vy * ay + vz * az) / speed if speed else acceleration
    turning = acceleration if acceleration * acceleration - along * along > 0.5 * speed * jerk else 0.0
    easing_s = acceleration / jerk
    return Limits(
        _for_speed(limits.v_max, give, limits.j_max, easing_s, speed, along, turning),
        limits.a_max if acceleration <= limits.a_max * give else acceleration * _ROOM,
        limits.j_max,
        _for_speed(limits.climb_max, give, limits.j_max, easing_s, vz, az, 0.0),
        _for_speed(limits.descent_max, give, limits.j_max, easing_s, -vz, -az, 0.0),
        limits.tilt_max if tilt <= limits.tilt_max * give else tilt * _ROOM,
        limits.body_rate_max,
        limits.thrust_min if thrust * give >= limits.thrust_min else thrust / _ROOM,
        limits.thrust_max if thrust <= limits.thrust_max * give else thrust * _ROOM,
        limits.gravity,
    )


@_also_in_kernels
def _for_speed(
    limit: float, give: float, j_max: float, easing_s: float, value: float, rate: float, turning: float
) -> float:
    """A speed goes on rising until jerk has taken its rate away."""
    rate = max(rate, 0.0)
    if value + rate * rate / (2 * j_max) <= limit * give:
        return limit
    return value * _ROOM + max(rate, turning) * easing_s
