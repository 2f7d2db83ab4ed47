"""The first guess: how many segments there are, which polytope holds each, and where their knots begin."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.optimization.schedule import (
    DURATION,
    follow_warm,
    profile_durations,
    progress,
    speed_profile,
    sum_of,
)
from mighty_planner.optimization.smoothing import smooth
from mighty_planner.optimization.task import Task, depth_inside, shaped
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline, sample_spline

_EFFORT = 0.7  # the share of the usable acceleration that a guess takes
_FINEST, _COARSEST = 0.33, 3.0  # segment lengths, in times from rest to full speed
_AMONG_MOVERS_S = 0.6
_NO_SPLINE = np.empty((0, 3, 3)), np.empty(0)


class Guess(NamedTuple):
    """A spline to start from. Solvers change its knots and durations in place, and nothing else."""

    knots: Array  # (M + 1, 3, 3)
    durations: Array  # (M,)
    spans: Array  # (M, 2): the rows of the task's faces that hold each segment
    references: Array  # (M + 1, 2, 3), NaN where none is wanted
    recovering: int  # how many segments at the start are held only to the task's start limits
    prices: Array  # (M,): the cost of a second in each segment
    followed: int  # how many knots at the start come from the warm spline
    finest_s: float  # the length of a segment at either end


def warm_arrays(warm: Spline | None) -> tuple[Array, Array]:
    """Its knots and durations, of which there are none without a warm spline."""
    if warm is None:
        return _NO_SPLINE
    segments = len(warm.durations)
    knots = shaped(warm.knots, (segments + 1, 3, 3), "the warm spline's knots")
    return knots, shaped(warm.durations, (segments,), "the warm spline's durations")


def second_warm(task: Task, warm: Spline | None, followed: int) -> Spline | None:
    """What to follow once a guess with `followed` warm knots has failed. Given path durations keep their spline."""
    if len(task.path_durations):
        return warm
    return _coasting(task) if followed < 2 and task.start[1:].any() else None


def _coasting(task: Task) -> Spline:
    """Where the start leads by itself, as a warm spline: it shows which doors the vehicle is about to pass."""
    position, velocity, acceleration = task.start
    span = math.hypot(*acceleration) / task.jerk + 1e-2
    eased = [position + velocity * span + acceleration * span**2 / 3, velocity + acceleration * span / 2, np.zeros(3)]
    later = [eased[0] + eased[1] * 1.5 * task.ramp_s, *eased[1:]]
    return Spline(np.array([task.start, eased, later]), np.array([span, 1.5 * task.ramp_s]))


@kernel
def first_guess(task: Task, warm_knots: Array, warm_durations: Array, attempt: int) -> Guess:
    """Follow the warm spline as far as it follows the corridor, and then the path. A second attempt is finer."""
    path, faces, first_face, wanted, radii = task.path, task.faces, task.first_face, task.references, task.movers.radii
    rate = _EFFORT * task.start_limits.v_max / task.ramp_s
    profile = speed_profile(path, task.start, task.goal, wanted, task.limits, rate)
    path_durations = np.zeros(len(path) - 1)
    if sum_of(task.path_durations) > 0.05:
        for i in range(len(path_durations)):
            path_durations[i] = max(task.path_durations[i], 1e-3)
        warm_s = sum_of(path_durations)
    else:
        profile_durations(profile, task.start, rate, task.ramp_s, task.jerk, path_durations)
        warm_s = follow_warm(
            path, faces, first_face, task.goal, task.ramp_s, warm_knots, warm_durations, path_durations
        )
    total_s = sum_of(path_durations)
    finest_s = (0.5 if attempt else 1.0) * min(_FINEST * task.ramp_s, total_s / 4)
    coarsest_s = max(_COARSEST * task.ramp_s, total_s / 12)
    crowded_s = (radii.shape[1] - 1) * task.movers.step_s if len(radii) else 0.0
    holders = _holders(path, faces, first_face, wanted, path_durations, finest_s)
    times, path_segments = _knot_times(path_durations, holders, finest_s, coarsest_s, crowded_s)
    knots, spans, references = _on_path(
        path, profile, path_durations, times, path_segments, holders, first_face, wanted
    )
    followed = _count_before(times, warm_s + 1e-6) if len(warm_durations) and warm_s else 0
    _set_states(knots, sample_spline(warm_knots, warm_durations, times[:followed]), task.start, task.goal)
    segments, recovering = len(spans), _recovering(task.start_limits, task.limits, times, rate)
    durations, prices = np.zeros(segments), np.zeros(segments)
    for s in range(segments):
        durations[s] = max(times[s + 1] - times[s], 0.25 * finest_s)
        # Time over a limit costs more than the speed gains, so that slowing down is never put off.
        prices[s] = 1 + 2 * task.start_limits.v_max / task.limits.v_max if s < recovering else 1.0
    smooth(knots, durations, references, followed, task.jerk_weight)
    return Guess(knots, durations, spans, references, recovering, prices, followed, finest_s)


@lean_kernel
def _set_states(knots: Array, samples: Array, start: Array, goal: Array) -> None:
    """The first knots become the samples (N, 4, 3), and the two ends the start and the goal."""
    for order in range(3):
        for axis in range(3):
            for k in range(len(samples)):
                knots[k, order, axis] = samples[k, order, axis]
            knots[0, order, axis], knots[-1, order, axis] = start[order, axis], goal[order, axis]


@lean_kernel
def _recovering(wide: Limits, limits: Limits, times: Array, rate: float) -> int:
    """How many segments it takes to come down from the wide limits."""
    differ, excess = False, 0.0
    for n in range(len(limits)):
        differ |= wide[n] != limits[n]
    for over in (wide.v_max - limits.v_max, wide.climb_max - limits.climb_max, wide.descent_max - limits.descent_max):
        excess = over if over > excess else excess  # NaN where there is no limit
    return min(max(_count_before(times, 0.5 * excess / rate), 1), len(times) - 1) if differ else 0


@lean_kernel
def _count_before(times: Array, time: float) -> int:
    count = 0
    while count < len(times) and times[count] < time:
        count += 1
    return count


@kernel
def _holders(
    path: Array, faces: Array, first_face: Array, references: Array, path_durations: Array, finest_s: float
) -> Array:
    """The polytope (L,) for each path segment. A brief one that lies well inside a neighbour's shares that."""
    path_segments = len(path_durations)
    holders = np.zeros(path_segments, np.int64)
    for path_segment in range(path_segments):
        holders[path_segment] = path_segment
    for path_segment in range(path_segments):
        if path_durations[path_segment] > 0.4 * finest_s:
            continue
        for side in range(2):
            joint, far = path_segment + side, path_segment + 1 - side
            while (
                side and far and holders[far - 1] == path_segment
            ):  # earlier path segments that joined this one go with it
                far -= 1
            if joint == 0 or joint == path_segments or _is_referenced(references, joint):
                continue
            other = holders[path_segment - 1] if side == 0 else path_segment + 1
            own_depth = depth_inside(faces, first_face, path_segment, path[far])
            if depth_inside(faces, first_face, other, path[far]) >= min(0.5 * own_depth, 0.1):
                for earlier in range(path_segment + 1):
                    if holders[earlier] == path_segment:
                        holders[earlier] = other
                break
    return holders


@lean_kernel
def _is_referenced(references: Array, vertex: int) -> bool:
    return not (math.isnan(references[vertex, 0, 0]) and math.isnan(references[vertex, 1, 0]))


@kernel
def _knot_times(
    path_durations: Array, holders: Array, finest_s: float, coarsest_s: float, crowded_s: float
) -> tuple[Array, Array]:
    """Times (M + 1,) of the knots, closer at the ends and among movers, and the path segment (M + 1,) of each."""
    total, cells = sum_of(path_durations), 32
    times, path_segments = (
        np.zeros(cells * len(path_durations) + 1),
        np.zeros(cells * len(path_durations) + 1, np.int64),
    )
    edges, wanted = np.zeros(cells + 1), np.zeros(cells + 1)
    count, begin, end, first_path_segment = 0, 0.0, 0.0, 0
    for path_segment in range(len(path_durations)):
        end += path_durations[path_segment]
        if path_segment + 1 < len(path_durations) and holders[path_segment + 1] == holders[path_segment]:
            continue
        edges[0] = begin
        for cell in range(cells):  # count the segments wanted, on a grid that is fine at both ends
            u = (cell + 1) / cells
            edges[cell + 1] = begin + (end - begin) * u * u * u * (10 - 15 * u + 6 * u * u)
            middle = (edges[cell] + edges[cell + 1]) / 2
            size = min(finest_s + min(middle, total - middle), _AMONG_MOVERS_S if middle < crowded_s else coarsest_s)
            wanted[cell + 1] = wanted[cell] + (edges[cell + 1] - edges[cell]) / size
        pieces, cell = min(max(int(wanted[cells] + 0.85), 1), cells), 0
        for piece in range(pieces):
            target = wanted[cells] * piece / pieces
            while wanted[cell + 1] < target:
                cell += 1
            share = (target - wanted[cell]) / max(wanted[cell + 1] - wanted[cell], 1e-12)
            times[count], path_segments[count] = (
                edges[cell] + share * (edges[cell + 1] - edges[cell]),
                first_path_segment,
            )
            count += 1
        begin, first_path_segment = end, path_segment + 1
    times[count], path_segments[count] = total, len(path_durations)
    return times[: count + 1], path_segments[: count + 1]


@kernel
def _on_path(
    path: Array,
    profile: Array,
    path_durations: Array,
    times: Array,
    path_segments: Array,
    holders: Array,
    first_face: Array,
    wanted: Array,
) -> tuple[Array, Array, Array]:
    """The knots, spans and references of a `Guess` that keeps to the path. `wanted` is the task's references."""
    count = len(times) - 1
    knots, spans = np.zeros((count + 1, 3, 3)), np.zeros((count, 2), np.int64)
    references = np.zeros((count + 1, 2, 3))
    for k in range(6 * (count + 1)):
        references[k // 6, k // 3 % 2, k % 3] = math.nan
    path_segment, begin = 0, 0.0
    for k in range(count):
        spans[k, 0], spans[k, 1] = first_face[holders[path_segments[k]]], first_face[holders[path_segments[k]] + 1]
        while path_segment < path_segments[k] or (
            path_segment + 1 < len(path_durations) and times[k] > begin + path_durations[path_segment]
        ):
            begin += path_durations[path_segment]
            path_segment += 1
        time_scale = profile[path_segment, DURATION] / path_durations[path_segment]
        distance, speed = progress(profile, path_segment, (times[k] - begin) * time_scale)
        at_vertex = k > 0 and path_segments[k] != path_segments[k - 1]
        before = path_segment - 1 if at_vertex else path_segment
        for axis in range(3):
            knots[k, 0, axis] = path[path_segment, axis] + distance * profile[path_segment, axis]
            knots[k, 1, axis] = speed * time_scale * (profile[before, axis] + profile[path_segment, axis]) / 2
            for order in range(2 * at_vertex):
                references[k, order, axis] = wanted[path_segment, order, axis]
    return knots, spans, references
