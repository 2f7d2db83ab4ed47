"""The first guess: how many segments there are, which polytope holds each, and where their knots begin."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.schedule import DURATION, LENGTH, SPEED, passing_times, progress, speed_profile
from mighty_planner.optimization.task import Task, depth_inside
from mighty_planner.trajectory.spline import Spline

_WARM_SAMPLES = 96
_EFFORT = 0.7  # the share of the usable acceleration that a guess takes
_FINEST, _COARSEST = 0.33, 3.0  # segment lengths, in times from rest to full speed
_AMONG_MOVERS_S = 0.6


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


def guesses(task: Task, warm: Spline | None) -> Iterator[Guess]:
    """The best guess, then a finer one of another kind, for when that fails. Both keep given path durations."""
    best = _guess(task, warm, 1.0)
    yield best
    if not len(task.path_durations):
        warm = _coasting(task) if best.followed < 2 and task.start[1:].any() else None
    yield _guess(task, warm, 0.5)


def _guess(task: Task, warm: Spline | None, grain: float) -> Guess:
    """Follow the warm spline as far as it follows the corridor, and then the path."""
    rate = _EFFORT * task.start_limits.v_max / task.ramp_s
    profile = speed_profile(task.path, task.start, task.goal, task.references, task.limits, rate)
    path_durations, warm_s = _path_durations(task, profile, warm, rate)
    total_s = float(path_durations.sum())
    finest_s = grain * min(_FINEST * task.ramp_s, total_s / 4)
    coarsest_s = max(_COARSEST * task.ramp_s, total_s / 12)
    crowded_s = (task.movers.radii.shape[1] - 1) * task.movers.step_s if len(task.movers.radii) else 0.0
    holders = _holders(task.path, task.faces, task.first_face, task.references, path_durations, finest_s)
    times, path_segments = _knot_times(path_durations, holders, finest_s, coarsest_s, crowded_s)
    knots, spans, references = _on_path(
        task.path, profile, path_durations, times, path_segments, holders, task.first_face, task.references
    )
    followed = 0
    if warm is not None and warm_s:
        followed = int(times.searchsorted(warm_s + 1e-6))
        knots[:followed] = warm.sample(times[:followed])[:, :3]
    knots[0], knots[-1] = task.start, task.goal
    durations = np.maximum(times[1:] - times[:-1], 0.25 * finest_s)
    recovering, prices = _recovering(task, times, rate), np.ones(len(durations))
    # Time over a limit costs more than the speed gains, so that slowing down is never put off.
    prices[:recovering] = 1 + 2 * task.start_limits.v_max / task.limits.v_max
    return Guess(knots, durations, spans, references, recovering, prices, followed, finest_s)


def _coasting(task: Task) -> Spline:
    """Where the start leads by itself, as a warm spline: it shows which doors the vehicle is about to pass."""
    position, velocity, acceleration = task.start
    span = math.hypot(*acceleration) / task.jerk + 1e-2
    eased = [position + velocity * span + acceleration * span**2 / 3, velocity + acceleration * span / 2, np.zeros(3)]
    later = [eased[0] + eased[1] * 1.5 * task.ramp_s, *eased[1:]]
    return Spline(np.array([task.start, eased, later]), np.array([span, 1.5 * task.ramp_s]))


def _path_durations(task: Task, profile: Array, warm: Spline | None, rate: float) -> tuple[Array, float]:
    """Each path segment's duration (L,), and the time until which the warm spline is followed."""
    if len(task.path_durations) and task.path_durations.sum() > 0.05:
        path_durations = np.maximum(task.path_durations, 1e-3)
        return path_durations, float(path_durations.sum())
    path_durations = np.maximum(profile[:-1, DURATION], 1e-3)
    # The profile knows nothing of jerk, nor of the part of the start's velocity that is off the path.
    astray = math.dist(task.start[1], profile[0, :3] * profile[0, SPEED])
    unwinding_s = math.hypot(*task.start[2]) / task.jerk
    path_durations[0] = math.hypot(path_durations[0], 1.5 * astray / rate, unwinding_s)
    speed = math.hypot(*task.start[1])
    least_s = (100 * profile[:, LENGTH].sum() / task.jerk) ** (1 / 3) + 3 * unwinding_s + 0.1
    least_s = max(min(least_s, 2 * task.ramp_s), min(speed / rate + 2 * math.sqrt(speed / task.jerk), 3 * speed / rate))
    path_durations *= max(1.0, least_s / path_durations.sum())
    if warm is None:
        return path_durations, 0.0
    arrives = math.dist(warm.knots[-1, 0], task.goal[0]) < 0.05
    useful_s = warm.duration - (0.0 if arrives else task.ramp_s)
    if useful_s < 0.2 * task.ramp_s:
        return path_durations, 0.0
    step_s = useful_s / _WARM_SAMPLES
    passing = passing_times(
        task.path, task.faces, task.first_face, warm.sample(np.arange(_WARM_SAMPLES + 1) * step_s), step_s
    )
    if arrives and len(passing) == len(path_durations) and passing[-1] < useful_s:
        passing = np.append(passing, useful_s)
    path_durations[: len(passing) - 1] = passing[1:] - passing[:-1]
    return path_durations, float(passing[-1])


def _recovering(task: Task, times: Array, rate: float) -> int:
    wide, limits = task.start_limits, task.limits
    if wide == limits:
        return 0
    speeds = ((wide.v_max, limits.v_max), (wide.climb_max, limits.climb_max), (wide.descent_max, limits.descent_max))
    excess = max((over - limit for over, limit in speeds if over > limit), default=0.0)
    return min(max(int(np.searchsorted(times, 0.5 * excess / rate)), 1), len(times) - 1)


@kernel
def _holders(
    path: Array, faces: Array, first_face: Array, references: Array, path_durations: Array, finest_s: float
) -> Array:
    """The polytope (L,) for each path segment. A brief one that lies well inside a neighbour's shares that."""
    path_segments = len(path_durations)
    holders = np.arange(path_segments)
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


@kernel
def _is_referenced(references: Array, vertex: int) -> bool:
    return not (math.isnan(references[vertex, 0, 0]) and math.isnan(references[vertex, 1, 0]))


@kernel
def _knot_times(
    path_durations: Array, holders: Array, finest_s: float, coarsest_s: float, crowded_s: float
) -> tuple[Array, Array]:
    """Times (M + 1,) of the knots, closer at the ends and among movers, and the path segment (M + 1,) of each."""
    total, cells = 0.0, 32
    for path_segment in range(len(path_durations)):
        total += path_durations[path_segment]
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
            edges[cell + 1] = begin + (end - begin) * u**3 * (10 - 15 * u + 6 * u * u)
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
    knots, spans = np.zeros((count + 1, 3, 3)), np.empty((count, 2), np.int64)
    references = np.full((count + 1, 2, 3), np.nan)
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
