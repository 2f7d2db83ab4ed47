"""What limits imply: how hard a vehicle can manoeuvre, and what a start that is already over them must be allowed."""

from __future__ import annotations

import math

from mighty_planner.common.jit import Array
from mighty_planner.trajectory.check import SOLVER_TOLERANCE
from mighty_planner.trajectory.limits import Limits

_QUICKEST_RAMP_S = 0.15
_ROOM = 1 + 2e-5  # a bound that a start lies exactly on leaves a solver no interior


def usable_acceleration(limits: Limits) -> float:
    """The level acceleration that all the limits allow together, in m/s². Always finite and positive."""
    by_tilt = limits.gravity * math.tan(min(limits.tilt_max, 1.5))
    by_thrust = math.sqrt(max(limits.thrust_max**2 - limits.gravity**2, 1e-4))
    return min(limits.a_max, by_tilt, by_thrust, limits.v_max / _QUICKEST_RAMP_S)


def usable_jerk(limits: Limits) -> float:
    """The jerk that all the limits allow together, in m/s³. Always finite and positive."""
    return min(limits.j_max, limits.body_rate_max * limits.gravity, usable_acceleration(limits) / _QUICKEST_RAMP_S)


def tightened(limits: Limits, share: float) -> Limits:
    """The limits, each made stricter by a share of itself."""
    keep = 1 - share
    *ceilings, least_thrust, most_thrust, gravity = limits
    return Limits._make([*(ceiling * keep for ceiling in ceilings), least_thrust / keep, most_thrust * keep, gravity])


def widened(limits: Limits, start: Array, tolerance: float = SOLVER_TOLERANCE) -> Limits:
    """The limits, with those that the knot `start` (3, 3) breaks, or cannot help breaking, moved out to admit it."""
    _, (vx, vy, vz), (ax, ay, az) = start.tolist()
    speed, level, lift = math.hypot(vx, vy, vz), math.hypot(ax, ay), az + limits.gravity
    acceleration, thrust = math.hypot(level, az), math.hypot(level, lift)
    give = 1 + tolerance

    def for_speed(limit: float, value: float, rate: float, turning: float = 0.0) -> float:
        """A speed goes on rising until jerk has taken its rate away."""
        rate = max(rate, 0.0)
        if value + rate * rate / (2 * limits.j_max) <= limit * give:
            return limit
        return value * _ROOM + max(rate, turning) * acceleration / usable_jerk(limits)

    def for_size(limit: float, value: float) -> float:
        return limit if value <= limit * give else value * _ROOM

    along = (vx * ax + vy * ay + vz * az) / speed if speed else acceleration
    too_tight = acceleration**2 - along**2 > 0.5 * speed * usable_jerk(limits)
    return Limits(
        for_speed(limits.v_max, speed, along, acceleration if too_tight else 0.0),
        for_size(limits.a_max, acceleration),
        limits.j_max,
        for_speed(limits.climb_max, vz, az),
        for_speed(limits.descent_max, -vz, -az),
        for_size(limits.tilt_max, math.atan2(level, lift)),
        limits.body_rate_max,
        limits.thrust_min if thrust * give >= limits.thrust_min else thrust / _ROOM,
        for_size(limits.thrust_max, thrust),
        limits.gravity,
    )
