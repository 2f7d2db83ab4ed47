"""Stops from any state, in phases of constant jerk. Each phase is a cubic, and so a Hermite segment."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import Point, along, minus, norm, point_of, set_point
from mighty_planner.trajectory.check import within_limits
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline

_SHORTEST_PHASE_S = 0.02
_ZERO = (0.0, 0.0, 0.0)

# Ways to brake: shares of the acceleration and jerk limits, and whether to level first.
Styles = tuple[tuple[float, float, bool], ...]
BACKUP_EFFORT = 0.8  # it keeps a reserve for an emergency
BACKUP: Styles = ((BACKUP_EFFORT, 0.9, False), (BACKUP_EFFORT, 0.998, True))
EMERGENCY: Styles = ((0.99, 0.99, False), (0.99, 0.998, True), (0.9, 0.9, False))


def brakes_within(knot: Array, limits: Limits, styles: Styles) -> Iterator[Spline]:
    """The stops from a knot (3, 3), in these styles, that keep the limits."""
    for style in styles:
        knots, durations = brake(knot, limits, *style)
        if within_limits(knots, durations, limits):
            yield Spline(knots, durations)


@kernel
def _allowed(acceleration: Point, limits: Limits) -> bool:
    """Inside a convex part of the limits, so that a ramp between two allowed values is allowed too."""
    lift = acceleration[0], acceleration[1], acceleration[2] + limits.gravity
    upright = math.atan2(math.hypot(lift[0], lift[1]), lift[2]) <= limits.tilt_max and lift[2] >= limits.thrust_min
    return upright and norm(acceleration) <= limits.a_max and norm(lift) <= limits.thrust_max


@kernel
def greatest_acceleration(direction: Point, limits: Limits) -> float:
    """How hard the limits let it accelerate along a unit vector."""
    low, high = 0.0, limits.a_max
    if _allowed(along(_ZERO, direction, high * (1 - 1e-9)), limits):
        return high
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if _allowed(along(_ZERO, direction, middle), limits) else (low, middle)
    return low


@kernel
def _peak(v: Point, a: Point, ramp_in: float, hold: float, ramp_out: float) -> Point:
    """The held acceleration with which these three phases end at rest."""
    return along(_ZERO, along(v, a, ramp_in / 2), -1 / (ramp_in / 2 + hold + ramp_out / 2))


@kernel
def _phases(v: Point, a: Point, limits: Limits, effort: float, jerk: float) -> tuple[float, float, float]:
    """Durations of ramping to a peak acceleration, holding it, and ramping to none."""
    ramp_in = ramp_out = hold = _SHORTEST_PHASE_S
    for _ in range(60):
        left = along(v, a, ramp_in / 2)
        speed = max(norm(left), 1e-9)
        hardest = effort * greatest_acceleration(along(_ZERO, left, -1 / speed), limits)
        hold = max(speed / hardest - (ramp_in + ramp_out) / 2, _SHORTEST_PHASE_S)
        peak = _peak(v, a, ramp_in, hold, ramp_out)
        wanted_in = max(norm(minus(peak, a)) / jerk, _SHORTEST_PHASE_S)
        wanted_out = max(norm(peak) / jerk, _SHORTEST_PHASE_S)
        if abs(wanted_in / ramp_in - 1) + abs(wanted_out / ramp_out - 1) < 5e-4:
            break
        ramp_in, ramp_out = (ramp_in + wanted_in) / 2, (ramp_out + wanted_out) / 2
    return ramp_in, hold, ramp_out


@kernel
def _ramp(knots: Array, durations: Array, segment: int, target: Point, duration: float) -> None:
    """Fill in a segment that ramps from its first knot's acceleration to a target."""
    durations[segment] = duration
    for axis in range(3):
        p, v, a = knots[segment, 0, axis], knots[segment, 1, axis], knots[segment, 2, axis]
        knots[segment + 1, 0, axis] = p + duration * (v + duration * (2 * a + target[axis]) / 6)
        knots[segment + 1, 1, axis] = v + duration * (a + target[axis]) / 2
        knots[segment + 1, 2, axis] = target[axis]


@kernel
def brake(start: Array, limits: Limits, effort: float, jerk_share: float, level_first: bool) -> tuple[Array, Array]:
    """Knots and durations from a knot (3, 3) to rest, at shares of the acceleration and jerk limits.

    `level_first` takes the acceleration straight to zero before it brakes, which gains the least speed.
    """
    first, jerk = int(level_first), jerk_share * limits.j_max
    knots, durations = np.zeros((first + 4, 3, 3)), np.empty(first + 3)
    for derivative in range(3):
        set_point(knots[0, derivative], point_of(start[derivative]))
    if level_first:
        _ramp(knots, durations, 0, _ZERO, max(norm(point_of(start[2])) / jerk, _SHORTEST_PHASE_S))
    v, a = point_of(knots[first, 1]), point_of(knots[first, 2])
    ramp_in, hold, ramp_out = _phases(v, a, limits, effort, jerk)
    peak = _peak(v, a, ramp_in, hold, ramp_out)
    _ramp(knots, durations, first, peak, ramp_in)
    _ramp(knots, durations, first + 1, peak, hold)
    _ramp(knots, durations, first + 2, _ZERO, ramp_out)
    knots[-1, 1, 0] = knots[-1, 1, 1] = knots[-1, 1, 2] = 0.0  # it is zero but for rounding
    return knots, durations
