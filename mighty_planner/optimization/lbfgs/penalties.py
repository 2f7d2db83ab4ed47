"""The paper's soft constraints, one small function each.

Each takes a segment's sampled `states` (N, 4, 3): position, velocity, acceleration, jerk. It adds its cost at each
sample to `costs` (N,), and that cost's gradient in the state to `slopes` (N, 4, 3).
"""

from __future__ import annotations

import math

from mighty_planner.common.jit import Array, kernel
from mighty_planner.trajectory.limits import Limits

_HINGE_WIDTH = 0.01
_WALL_UNIT_M = 0.4  # a breach this deep counts like twice a limit


@kernel
def add_penalties(states: Array, faces: Array, margin_m: float, limits: Limits, costs: Array, slopes: Array) -> None:
    """All of them. Each excess is relative to its limit, so that one weight serves."""
    _corridor(states, faces, margin_m, costs, slopes)
    for order, limit in ((1, limits.v_max), (2, limits.a_max), (3, limits.j_max)):
        if limit < math.inf:
            _size(states, order, limit, costs, slopes)
    if min(limits.climb_max, limits.descent_max) < math.inf:
        _vertical_speed(states, limits, costs, slopes)
    if limits.thrust_min > 0 or limits.thrust_max < math.inf:
        _thrust(states, limits, costs, slopes)
    if limits.tilt_max < math.pi:
        _tilt(states, limits, costs, slopes)
    if limits.body_rate_max < math.inf:
        _body_rate(states, limits, costs, slopes)


@kernel
def smooth_hinge(excess: float) -> tuple[float, float]:
    """Zero below zero, and a ramp of slope one beyond a short blend. Returns the value and the slope."""
    share = min(max(excess / _HINGE_WIDTH, 0.0), 1.0)
    return _HINGE_WIDTH * (1 - share / 2) * share**3 + max(excess - _HINGE_WIDTH, 0.0), share**2 * (3 - 2 * share)


@kernel
def _corridor(states: Array, faces: Array, margin_m: float, costs: Array, slopes: Array) -> None:
    for face in range(len(faces)):
        x, y, z, offset = faces[face, 0], faces[face, 1], faces[face, 2], faces[face, 3] - margin_m
        for n in range(len(states)):
            height = x * states[n, 0, 0] + y * states[n, 0, 1] + z * states[n, 0, 2] - offset
            if height > 0:
                cost, slope = smooth_hinge(height / _WALL_UNIT_M)
                costs[n] += cost
                for axis in range(3):
                    slopes[n, 0, axis] += slope * faces[face, axis] / _WALL_UNIT_M


@kernel
def _size(states: Array, order: int, limit: float, costs: Array, slopes: Array) -> None:
    for n in range(len(states)):
        squared = states[n, order, 0] ** 2 + states[n, order, 1] ** 2 + states[n, order, 2] ** 2
        if squared > limit**2:
            cost, slope = smooth_hinge((squared / limit**2 - 1) / 2)
            costs[n] += cost
            for axis in range(3):
                slopes[n, order, axis] += slope * states[n, order, axis] / limit**2


@kernel
def _vertical_speed(states: Array, limits: Limits, costs: Array, slopes: Array) -> None:
    for n in range(len(states)):
        limit = limits.climb_max if states[n, 1, 2] > 0 else -limits.descent_max
        cost, slope = smooth_hinge(states[n, 1, 2] / limit - 1)
        costs[n] += cost
        slopes[n, 1, 2] += slope / limit


@kernel
def _thrust(states: Array, limits: Limits, costs: Array, slopes: Array) -> None:
    for n in range(len(states)):
        thrust, size = _thrust_at(states[n, 2, 0], states[n, 2, 1], states[n, 2, 2], limits.gravity)
        if not limits.thrust_min <= size <= limits.thrust_max:
            limit, sign = (limits.thrust_max, 1.0) if size > limits.thrust_max else (limits.thrust_min, -1.0)
            cost, slope = smooth_hinge(sign * (size / limit - 1))
            costs[n] += cost
            for axis in range(3):
                slopes[n, 2, axis] += slope * sign * thrust[axis] / (size * limit)


@kernel
def _tilt(states: Array, limits: Limits, costs: Array, slopes: Array) -> None:
    least = math.cos(limits.tilt_max)
    unit = limits.tilt_max * math.sin(min(limits.tilt_max, math.pi / 2))
    for n in range(len(states)):
        thrust, size = _thrust_at(states[n, 2, 0], states[n, 2, 1], states[n, 2, 2], limits.gravity)
        if thrust[2] < least * size:
            cost, slope = smooth_hinge((least - thrust[2] / size) / unit)
            costs[n] += cost
            for axis in range(3):
                slopes[n, 2, axis] += slope * (thrust[2] * thrust[axis] / size**2 - (axis == 2)) / (size * unit)


@kernel
def _body_rate(states: Array, limits: Limits, costs: Array, slopes: Array) -> None:
    """By differential flatness, the thrust axis turns at |the part of the jerk across it| / |thrust|."""
    for n in range(len(states)):
        thrust, size = _thrust_at(states[n, 2, 0], states[n, 2, 1], states[n, 2, 2], limits.gravity)
        jerk = (states[n, 3, 0], states[n, 3, 1], states[n, 3, 2])
        along = (thrust[0] * jerk[0] + thrust[1] * jerk[1] + thrust[2] * jerk[2]) / size**2
        scale = 1 / (size * limits.body_rate_max) ** 2
        ratio = (jerk[0] ** 2 + jerk[1] ** 2 + jerk[2] ** 2 - (along * size) ** 2) * scale
        if ratio > 1:
            cost, slope = smooth_hinge((ratio - 1) / 2)
            costs[n] += cost
            for axis in range(3):
                across = (jerk[axis] - along * thrust[axis]) * scale
                slopes[n, 3, axis] += slope * across
                slopes[n, 2, axis] -= slope * (along * across + ratio * thrust[axis] / size**2)


@kernel
def _thrust_at(x: float, y: float, z: float, gravity: float) -> tuple[tuple[float, float, float], float]:
    """The thrust per unit mass that gives an acceleration, and its size."""
    return (x, y, z + gravity), math.sqrt(x * x + y * y + (z + gravity) ** 2)
