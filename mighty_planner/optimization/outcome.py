"""What one attempt of a solver comes to, and the exact check that decides whether it may be flown."""

from __future__ import annotations

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.guess import Guess
from mighty_planner.optimization.task import Task
from mighty_planner.trajectory.check import LIMIT_NAMES, SOLVER_TOLERANCE, broken_limit
from mighty_planner.trajectory.corridor_check import within_corridor
from mighty_planner.trajectory.separation import clear_of_movers

# Knots, durations, an index of FAILURES, iterations, and how many knots of the guess came from the warm spline.
Outcome = tuple[Array, Array, int, int, int]
FAILURES = (
    "",
    *(f"no trajectory found within the {name} limit" for name in LIMIT_NAMES[1:]),
    "no trajectory found inside the corridor",
    "no trajectory found clear of the moving obstacles",
)
_CORRIDOR, _MOVERS = len(LIMIT_NAMES), len(LIMIT_NAMES) + 1


@kernel
def failure_of(task: Task, result: Guess) -> int:
    """Why the result may not be flown, as an index of FAILURES; or 0."""
    knots, durations, split, movers = result.knots, result.durations, result.recovering, task.movers
    broken = broken_limit(knots[split:], durations[split:], task.limits, SOLVER_TOLERANCE)
    if split and not broken:
        broken = broken_limit(knots, durations[:split], task.start_limits, SOLVER_TOLERANCE)
    if broken:
        return broken
    if not within_corridor(knots, durations, task.faces, result.spans):
        return _CORRIDOR
    return 0 if clear_of_movers(knots, durations, movers.positions, movers.radii, movers.step_s) else _MOVERS
