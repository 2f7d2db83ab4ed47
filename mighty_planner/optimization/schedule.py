"""When a first guess passes each vertex of the path: from a speed profile, or from an earlier spline."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.task import depth_inside
from mighty_planner.trajectory.limits import Limits

# Columns of a profile (L + 1, 8). Row i is vertex i and the path segment that leaves it; 0 to 2 are its direction.
LENGTH, SPEED, PEAK, RATE, DURATION = 3, 4, 5, 6, 7
_CRUISE = 0.9  # of the speed limit
_ASTRAY_M = 0.4


@kernel
def speed_profile(path: Array, start: Array, goal: Array, references: Array, limits: Limits, rate: float) -> Array:
    """A trapezoid of speed (L + 1, 8) on each path segment, at the acceleration `rate`, slowing for corners."""
    path_segments = len(path) - 1
    profile = np.zeros((path_segments + 1, 8))
    for i in range(path_segments):
        length = math.sqrt(_squared_distance(path[i], path[i + 1]))
        for axis in range(3):
            profile[i, axis] = (path[i + 1, axis] - path[i, axis]) / max(length, 1e-9)
        vertical = limits.climb_max if profile[i, 2] > 0 else limits.descent_max
        profile[i, LENGTH] = length
        profile[i, PEAK] = _CRUISE * min(limits.v_max, vertical / max(abs(profile[i, 2]), 1e-9))
    for i in range(1, path_segments):
        turn = math.sqrt(_squared_distance(profile[i - 1], profile[i]))
        room = min(profile[i - 1, LENGTH] + profile[i, LENGTH], 4.0) / 2
        profile[i, SPEED] = min(profile[i - 1, PEAK], profile[i, PEAK], math.sqrt(rate * room / max(turn**2, 1e-9)))
        if not math.isnan(references[i, 1, 0]):
            profile[i, SPEED] = min(profile[i, SPEED], math.sqrt(_dot(references[i, 1], references[i, 1])))
    profile[path_segments, SPEED] = max(_dot(goal[1], profile[path_segments - 1]), 0.0)
    for i in range(path_segments - 1, 0, -1):
        profile[i, SPEED] = min(
            profile[i, SPEED], math.sqrt(profile[i + 1, SPEED] ** 2 + 2 * rate * profile[i, LENGTH])
        )
    profile[0, SPEED] = max(_dot(start[1], profile[0]), 0.0)
    for i in range(path_segments):
        entry, gain = profile[i, SPEED], 2 * rate * profile[i, LENGTH]
        leave = min(profile[i + 1, SPEED], math.sqrt(entry**2 + gain))
        if i < path_segments - 1:  # a fast start cannot slow down at once
            leave = max(leave, math.sqrt(max(entry**2 - 1.5 * gain, 0.0)))
        profile[i + 1, SPEED] = leave
        peak = max(min(profile[i, PEAK], math.sqrt((gain + entry**2 + leave**2) / 2)), leave, 1e-9)
        ramps = abs(peak**2 - entry**2) + peak**2 - leave**2
        own_rate = max(rate, rate * ramps / max(gain, 1e-9))
        cruise = max(profile[i, LENGTH] - ramps / (2 * own_rate), 0.0) / peak
        profile[i, PEAK], profile[i, RATE] = peak, own_rate
        profile[i, DURATION] = (abs(peak - entry) + peak - leave) / own_rate + cruise
    return profile


@kernel
def progress(profile: Array, path_segment: int, time: float) -> tuple[float, float]:
    """Distance and speed along a path segment, at a time from its start."""
    entry, peak, rate = profile[path_segment, SPEED], profile[path_segment, PEAK], profile[path_segment, RATE]
    ramp = min(time, abs(peak - entry) / rate)
    speed = entry + math.copysign(rate * ramp, peak - entry)
    braking = max(time - profile[path_segment, DURATION] + (peak - profile[path_segment + 1, SPEED]) / rate, 0.0)
    return (entry + speed) / 2 * ramp + speed * (time - ramp) - rate * braking**2 / 2, speed - rate * braking


@kernel
def passing_times(path: Array, faces: Array, first_face: Array, samples: Array, step_s: float) -> Array:
    """When a spline, sampled as (N, 4, 3), passes from each polytope to the next; as far as it follows the corridor.

    Of the samples in a door, the one nearest the path's vertex wins.
    """
    times = np.zeros(len(path) - 1)
    n = 0
    for vertex in range(1, len(path) - 1):
        best = -_ASTRAY_M
        for later in range(n, len(samples)):
            behind = depth_inside(faces, first_face, vertex - 1, samples[later, 0])
            if behind < -_ASTRAY_M:
                break
            door = min(behind, depth_inside(faces, first_face, vertex, samples[later, 0]), 0.05)
            score = door - 0.02 * math.sqrt(_squared_distance(samples[later, 0], path[vertex]))
            if score > best:
                best, n = score, later
        if best == -_ASTRAY_M or n == len(samples) - 1:
            return times[:vertex]
        times[vertex] = max(n * step_s, times[vertex - 1] + 1e-3)
    return times


@kernel
def _squared_distance(one: Array, other: Array) -> float:
    """Between the first three entries of each."""
    return (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2


@kernel
def _dot(one: Array, other: Array) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
