"""A problem in the form that both solvers take: vetted, contiguous arrays, with scales drawn from the limits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.errors import InputError
from mighty_planner.optimization.problem import Problem
from mighty_planner.trajectory.allowance import usable_acceleration, usable_jerk, widened
from mighty_planner.trajectory.check import CORRIDOR_TOLERANCE_M
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles

# At the usable jerk, a second of flight costs this much more than a second at none.
_SMOOTHNESS = 0.38
_NO_MOVERS = PredictedObstacles(np.empty((0, 2, 3)), np.empty((0, 2)), 1.0)


class Task(NamedTuple):
    """See `Problem` for the fields that it shares."""

    start: Array
    goal: Array
    path: Array
    faces: Array  # (H, 4), unit normals, all polytopes together
    first_face: Array  # (L + 1,)
    limits: Limits
    start_limits: Limits  # those that hold until a start that is over the limits has recovered
    references: Array  # (L + 1, 2, 3): position and velocity at each vertex; NaN where none is wanted
    movers: PredictedObstacles
    path_durations: Array  # (L,), or empty
    ramp_s: float  # the least time from rest to full speed
    jerk: float  # the usable jerk
    jerk_weight: float  # of the integral of squared jerk, against time


def prepare(problem: Problem) -> Task:
    """Raises InputError where the arrays do not fit together, since kernels check no index."""
    path_segments = len(problem.corridor)
    if path_segments == 0 or any(np.ndim(polytope) != 2 or np.shape(polytope)[1] != 4 for polytope in problem.corridor):
        raise InputError("the corridor must be one or more polytopes, each with rows of four numbers")
    limits = Limits(*map(float, problem.limits))
    if not (all(value > 0 for value in limits[:7] + limits[8:]) and limits.v_max + limits.gravity < math.inf):
        raise InputError("limits must be above zero, and v_max and gravity finite")
    if not 0 < problem.smoothness < math.inf:
        raise InputError("smoothness must be above zero and finite")
    start = _shaped(problem.start, (3, 3), "start")
    start_limits = widened(limits, start)
    fastest = limits._replace(v_max=start_limits.v_max)
    jerk = usable_jerk(fastest)
    acceleration = min(usable_acceleration(fastest), math.sqrt(fastest.v_max * jerk))
    return Task(
        start,
        _shaped(problem.goal, (3, 3), "goal"),
        _shaped(problem.path, (path_segments + 1, 3), "path"),
        np.ascontiguousarray(np.concatenate(problem.corridor), dtype=float),
        np.cumsum([0, *map(len, problem.corridor)]),
        limits,
        start_limits,
        _references(problem),
        _movers(problem.movers),
        np.empty(0)
        if problem.path_durations is None
        else _shaped(problem.path_durations, (path_segments,), "path_durations"),
        fastest.v_max / acceleration + acceleration / jerk,
        jerk,
        problem.smoothness * _SMOOTHNESS / jerk**2,
    )


def obvious_flaw(task: Task) -> str:
    """Why no solver need try, or an empty string. Scales the task's faces to unit normals."""
    numbers = np.concatenate([task.start.ravel(), task.goal.ravel(), task.path.ravel(), task.path_durations])
    if not (_normalise(task.faces) and np.abs(numbers).max() < 1e9):
        return "the problem holds a number that is not finite, or a face with no normal"
    if depth_inside(task.faces, task.first_face, 0, task.start[0]) < -CORRIDOR_TOLERANCE_M:
        return "the start is outside the corridor"
    if depth_inside(task.faces, task.first_face, len(task.path) - 2, task.goal[0]) < -CORRIDOR_TOLERANCE_M:
        return "the goal is outside the corridor"
    if not task.limits.thrust_min < task.limits.gravity < task.limits.thrust_max:
        return "the thrust limits do not allow a hover"
    centres, radii = task.movers[:2]
    if len(radii) and not (((centres[:, 0] - task.start[0]) ** 2).sum(axis=1) >= radii[:, 0] ** 2).all():
        return "the start is too near a moving obstacle"
    return ""


def likely_cause(task: Task) -> str:
    """What is odd about a problem that could not be solved, as a clause to add to the reason; or an empty string."""
    for vertex in range(1, len(task.path) - 1):
        depths = (depth_inside(task.faces, task.first_face, side, task.path[vertex]) for side in (vertex - 1, vertex))
        if min(depths) < -CORRIDOR_TOLERANCE_M:
            return f"; polytopes {vertex - 1} and {vertex} do not overlap where the path crosses"
    return ""


@kernel
def depth_inside(faces: Array, first_face: Array, polytope: int, point: Array) -> float:
    """The distance of a point (3,) from the nearest face of a polytope; negative outside."""
    depth = math.inf
    for face in range(first_face[polytope], first_face[polytope + 1]):
        height = faces[face, 0] * point[0] + faces[face, 1] * point[1] + faces[face, 2] * point[2]
        depth = min(depth, faces[face, 3] - height)
    return depth


@kernel
def _normalise(faces: Array) -> bool:
    for face in range(len(faces)):
        size = math.sqrt(faces[face, 0] ** 2 + faces[face, 1] ** 2 + faces[face, 2] ** 2)
        for column in range(4):
            faces[face, column] /= size
            if not abs(faces[face, column]) < math.inf:
                return False
    return True


def _shaped(values: Array, shape: tuple[int, ...], name: str) -> Array:
    array = np.array(values, dtype=float, order="C")  # a copy: a read-only view would compile every kernel again
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, not {shape}")
    return array


def _references(problem: Problem) -> Array:
    table = np.full((len(problem.corridor) + 1, 2, 3), np.nan)
    for vertex, *wanted in problem.references:
        if not 0 < vertex < len(problem.corridor):
            raise InputError(f"a reference needs an inner vertex of the path, not vertex {vertex}")
        for order, value in enumerate(wanted):
            if value is not None:
                table[vertex, order] = _shaped(value, (3,), "a reference")
                if not np.isfinite(table[vertex, order]).all():
                    raise InputError("a reference must be finite")
    return table


def _movers(movers: PredictedObstacles | None) -> PredictedObstacles:
    if movers is None or len(movers.positions) == 0:
        return _NO_MOVERS
    shape = np.shape(movers.radii)
    if len(shape) != 2 or shape[1] < 2 or not 0 < movers.step_s < math.inf:
        raise InputError("movers need two or more samples each, and a step above zero")
    positions = _shaped(movers.positions, (*shape, 3), "the movers' positions")
    return PredictedObstacles(positions, _shaped(movers.radii, shape, "the movers' radii"), float(movers.step_s))
