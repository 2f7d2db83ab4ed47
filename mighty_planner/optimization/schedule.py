"""When a first guess passes each vertex of the path: from a speed profile, or from an earlier spline."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.optimization.task import depth_inside
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import sample_spline

# Columns of a profile (L + 1, 8). Row i is vertex i and the path segment that leaves it; 0 to 2 are its direction.
LENGTH, SPEED, PEAK, RATE, DURATION = 3, 4, 5, 6, 7
_CRUISE = 0.9  # of the speed limit
_ASTRAY_M = 0.4
_WARM_SAMPLES = 96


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


@lean_kernel
def progress(profile: Array, path_segment: int, time: float) -> tuple[float, float]:
    """Distance and speed along a path segment, at a time from its start."""
    entry, peak, rate = profile[path_segment, SPEED], profile[path_segment, PEAK], profile[path_segment, RATE]
    ramp = min(time, abs(peak - entry) / rate)
    speed = entry + math.copysign(rate * ramp, peak - entry)
    braking = max(time - profile[path_segment, DURATION] + (peak - profile[path_segment + 1, SPEED]) / rate, 0.0)
    return (entry + speed) / 2 * ramp + speed * (time - ramp) - rate * braking**2 / 2, speed - rate * braking


@lean_kernel
def profile_durations(profile: Array, start: Array, rate: float, ramp_s: float, jerk: float, out: Array) -> None:
    """Each path segment's duration -> out (L,).

    The profile knows nothing of jerk, nor of the part of the start's velocity that is off the path. This adds both.
    """
    length, astray = 0.0, 0.0
    for i in range(len(out)):
        out[i] = max(profile[i, DURATION], 1e-3)
        length += profile[i, LENGTH]
    for axis in range(3):
        astray += (start[1, axis] - profile[0, axis] * profile[0, SPEED]) ** 2
    speed, unwinding_s = math.sqrt(_dot(start[1], start[1])), math.sqrt(_dot(start[2], start[2])) / jerk
    out[0] = math.sqrt(out[0] ** 2 + astray * (1.5 / rate) ** 2 + unwinding_s**2)
    least_s = (100 * length / jerk) ** (1 / 3) + 3 * unwinding_s + 0.1
    least_s = max(min(least_s, 2 * ramp_s), min(speed / rate + 2 * math.sqrt(speed / jerk), 3 * speed / rate))
    stretch = max(1.0, least_s / sum_of(out))
    for i in range(len(out)):
        out[i] *= stretch


@kernel
def follow_warm(
    path: Array, faces: Array, first_face: Array, goal: Array, ramp_s: float, knots: Array, durations: Array, out: Array
) -> float:
    """The time until which a warm spline follows the corridor. Its path segments' durations replace those in out (L,).

    It passes from one polytope to the next at the sample in the door that is nearest the path's vertex.
    """
    if len(durations) == 0:
        return 0.0
    arrives = _squared_distance(knots[-1, 0], goal[0]) < 0.05**2
    useful_s = sum_of(durations) - (0.0 if arrives else ramp_s)
    if useful_s < 0.2 * ramp_s:
        return 0.0
    times = np.zeros(_WARM_SAMPLES + 1)
    for n in range(len(times)):
        times[n] = n * (useful_s / _WARM_SAMPLES)
    samples = sample_spline(knots, durations, times)
    n, passed_s = 0, 0.0
    for vertex in range(1, len(path) - 1):
        n = _door_sample(path, faces, first_face, vertex, samples, n)
        if n == _WARM_SAMPLES:
            return passed_s
        passing_s = max(times[n], passed_s + 1e-3)
        out[vertex - 1], passed_s = passing_s - passed_s, passing_s
    if arrives and passed_s < useful_s:
        out[-1], passed_s = useful_s - passed_s, useful_s
    return passed_s


@lean_kernel
def _door_sample(path: Array, faces: Array, first_face: Array, vertex: int, samples: Array, begin: int) -> int:
    """Which of the samples (N, 4, 3), from `begin` on, passes a vertex. The last, if they leave the corridor first."""
    best, winner = -_ASTRAY_M, len(samples) - 1
    for n in range(begin, len(samples)):
        point = samples[n, 0]
        behind = depth_inside(faces, first_face, vertex - 1, point)
        if behind < -_ASTRAY_M:
            break
        detour = 0.02 * math.sqrt(_squared_distance(point, path[vertex]))
        if min(behind, 0.05) - detour > best:  # or the next polytope could only make it worse
            score = min(behind, depth_inside(faces, first_face, vertex, point), 0.05) - detour
            if score > best:
                best, winner = score, n
    return winner


@lean_kernel
def sum_of(values: Array) -> float:
    """Of (N,). numpy's sum is slow to compile."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@lean_kernel
def _squared_distance(one: Array, other: Array) -> float:
    """Between the first three entries of each."""
    return (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2


@lean_kernel
def _dot(one: Array, other: Array) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
