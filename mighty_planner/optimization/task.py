"""A problem in the form that both solvers take: vetted, contiguous arrays, with scales drawn from the limits."""

from __future__ import annotations

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, lean_kernel
from mighty_planner.errors import InputError
from mighty_planner.optimization.problem import Problem
from mighty_planner.trajectory.allowance import usable_acceleration, usable_jerk, widened
from mighty_planner.trajectory.check import SOLVER_TOLERANCE
from mighty_planner.trajectory.corridor_check import CORRIDOR_TOLERANCE_M
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles

# At the usable jerk, a second of flight costs this much more than a second at none.
_SMOOTHNESS = 0.38
_NO_MOVERS = PredictedObstacles(np.empty((0, 2, 3)), np.empty((0, 2)), 1.0)
_NO_DURATIONS = np.empty(0)
_LARGEST = 1e9
# Why no solver need try.
FLAWS = (
    "",
    "the problem holds a number that is not finite, or a face with no normal",
    "the start is outside the corridor",
    "the goal is outside the corridor",
    "the thrust limits do not allow a hover",
    "the start is too near a moving obstacle",
)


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
    flaw: int  # an index of FLAWS


def prepare(problem: Problem) -> Task:
    """Raises InputError where the arrays do not fit together, since kernels check no index.

    A replan finds the caches cold, and then each numpy function that it calls costs as much as a Newton iteration.
    So Python only gathers the arrays, and the arithmetic is left to a kernel.
    """
    faces, path_segments = _faces(problem), len(problem.corridor)
    first_face = np.array([0, *accumulate(map(len, problem.corridor))], np.int64)
    limits = Limits(*map(float, problem.limits))
    v, a, j, climb, descent, tilt, rate, _, most, g = limits
    positive = v > 0 and a > 0 and j > 0 and climb > 0 and descent > 0 and tilt > 0 and rate > 0 and most > 0 and g > 0
    if not (positive and v + g < math.inf):
        raise InputError("limits must be above zero, and v_max and gravity finite")
    if not 0 < problem.smoothness < math.inf:
        raise InputError("smoothness must be above zero and finite")
    start, goal = shaped(problem.start, (3, 3), "start"), shaped(problem.goal, (3, 3), "goal")
    path, movers = shaped(problem.path, (path_segments + 1, 3), "path"), _movers(problem.movers)
    given = problem.path_durations
    path_durations = _NO_DURATIONS if given is None else shaped(given, (path_segments,), "path_durations")
    flaw, start_limits, ramp_s, jerk = _vet(
        start, goal, path, faces, first_face, path_durations, limits, movers.positions, movers.radii
    )
    return Task(
        start,
        goal,
        path,
        faces,
        first_face,
        limits,
        start_limits,
        _references(problem),
        movers,
        path_durations,
        ramp_s,
        jerk,
        float(problem.smoothness) * _SMOOTHNESS / jerk**2,
        flaw,
    )


def likely_cause(task: Task) -> str:
    """What is odd about a problem that could not be solved, as a clause to add to the reason; or an empty string."""
    for vertex in range(1, len(task.path) - 1):
        depths = (depth_inside(task.faces, task.first_face, side, task.path[vertex]) for side in (vertex - 1, vertex))
        if min(depths) < -CORRIDOR_TOLERANCE_M:
            return f"; polytopes {vertex - 1} and {vertex} do not overlap where the path crosses"
    return ""


@lean_kernel
def depth_inside(faces: Array, first_face: Array, polytope: int, point: Array) -> float:
    """The distance of a point (3,) from the nearest face of a polytope; negative outside."""
    depth = math.inf
    for face in range(first_face[polytope], first_face[polytope + 1]):
        height = faces[face, 0] * point[0] + faces[face, 1] * point[1] + faces[face, 2] * point[2]
        depth = min(depth, faces[face, 3] - height)
    return depth


@lean_kernel
def _vet(
    start: Array,
    goal: Array,
    path: Array,
    faces: Array,
    first_face: Array,
    path_durations: Array,
    limits: Limits,
    centres: Array,
    radii: Array,
) -> tuple[int, Limits, float, float]:
    """A task's flaw, start limits, ramp and jerk. Scales the faces to unit normals."""
    finite = _normalise(faces) and _is_moderate(start) and _is_moderate(goal) and _is_moderate(path)
    for i in range(len(path_durations)):
        finite &= abs(path_durations[i]) < _LARGEST
    clear = True
    for mover in range(len(radii)):
        x, y, z = (
            centres[mover, 0, 0] - start[0, 0],
            centres[mover, 0, 1] - start[0, 1],
            centres[mover, 0, 2] - start[0, 2],
        )
        clear &= x * x + y * y + z * z >= radii[mover, 0] * radii[mover, 0]
    flaws = (
        not finite,
        depth_inside(faces, first_face, 0, start[0]) < -CORRIDOR_TOLERANCE_M,
        depth_inside(faces, first_face, len(path) - 2, goal[0]) < -CORRIDOR_TOLERANCE_M,
        not limits.thrust_min < limits.gravity < limits.thrust_max,
        not clear,
    )
    flaw = 0
    for n in range(len(flaws), 0, -1):
        flaw = n if flaws[n - 1] else flaw
    start_limits = widened(limits, start, SOLVER_TOLERANCE)
    _, a, j, climb, descent, tilt, rate, least, most, g = limits
    fastest = Limits(start_limits.v_max, a, j, climb, descent, tilt, rate, least, most, g)
    jerk = usable_jerk(fastest)
    acceleration = min(usable_acceleration(fastest), math.sqrt(fastest.v_max * jerk))
    return flaw, start_limits, fastest.v_max / acceleration + acceleration / jerk, jerk


@lean_kernel
def _is_moderate(points: Array) -> bool:
    """Whether every entry of points (N, 3) is a number, and small enough to square."""
    moderate = True
    for i in range(len(points)):
        moderate &= abs(points[i, 0]) < _LARGEST and abs(points[i, 1]) < _LARGEST and abs(points[i, 2]) < _LARGEST
    return moderate


@lean_kernel
def _normalise(faces: Array) -> bool:
    for face in range(len(faces)):
        x, y, z = faces[face, 0], faces[face, 1], faces[face, 2]
        size = math.sqrt(x * x + y * y + z * z)
        for column in range(4):
            faces[face, column] /= size
            if not abs(faces[face, column]) < math.inf:
                return False
    return True


def _faces(problem: Problem) -> Array:
    try:
        faces = np.concatenate(problem.corridor)
        if faces.ndim == 2 and faces.shape[1] == 4:
            return np.array(faces, dtype=float, order="C")
    except ValueError:
        pass
    raise InputError("the corridor must be one or more polytopes, each with rows of four numbers")


def shaped(values: Array, shape: tuple[int, ...], name: str) -> Array:
    """A copy of the values, since a read-only view would compile every kernel again."""
    array = np.array(values, dtype=float, order="C")
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, not {shape}")
    return array


def _references(problem: Problem) -> Array:
    table = np.empty((len(problem.corridor) + 1, 2, 3))
    table.fill(math.nan)
    for vertex, *wanted in problem.references:
        if not 0 < vertex < len(problem.corridor):
            raise InputError(f"a reference needs an inner vertex of the path, not vertex {vertex}")
        for order, value in enumerate(wanted):
            if value is not None:
                table[vertex, order] = shaped(value, (3,), "a reference")
                if not np.isfinite(table[vertex, order]).all():
                    raise InputError("a reference must be finite")
    return table


def _movers(movers: PredictedObstacles | None) -> PredictedObstacles:
    if movers is None or len(movers.positions) == 0:
        return _NO_MOVERS
    radii = np.array(movers.radii, dtype=float, order="C")
    if radii.ndim != 2 or radii.shape[1] < 2 or not 0 < movers.step_s < math.inf:
        raise InputError("movers need two or more samples each, and a step above zero")
    positions = shaped(movers.positions, (*radii.shape, 3), "the movers' positions")
    return PredictedObstacles(positions, radii, float(movers.step_s))
