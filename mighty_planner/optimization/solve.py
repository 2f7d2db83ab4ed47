"""Problem in, checked spline out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.optimization.guess import second_warm, warm_arrays
from mighty_planner.optimization.interior_point.newton import newton_attempt
from mighty_planner.optimization.lbfgs.descent import lbfgs_attempt
from mighty_planner.optimization.outcome import FAILURES, Outcome
from mighty_planner.optimization.problem import Problem, Solution
from mighty_planner.optimization.task import FLAWS, Task, likely_cause, prepare
from mighty_planner.trajectory.spline import Spline

# A greater weight can outpull the constraints. A rougher trajectory is then better than none.
_SURE_SMOOTHNESS = 100.0
# Each takes a task, a warm spline's knots and durations, and the number of the attempt: 0, or the finer 1.
SOLVERS: dict[str, Callable[[Task, Array, Array, int], Outcome]] = {
    "newton": newton_attempt,
    "lbfgs": lbfgs_attempt,
    "lbfgs-exact": partial(lbfgs_attempt, exact_jerk=True),
    "lbfgs-plain": partial(lbfgs_attempt, plain=True),
    "lbfgs-unscaled": partial(lbfgs_attempt, plain=True, scaled=False),
}


def solve(problem: Problem, solver: str = "newton", warm: Spline | None = None) -> Solution:
    """Optimise, starting from a warm spline where there is one, and return only what passes the exact check.

    From a start that is over a limit, the result keeps to `allowance.widened(limits, start)` while it recovers.
    """
    if solver not in SOLVERS:
        raise InputError(f"the solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
    task = prepare(problem)
    if task.flaw:
        return Solution(None, FLAWS[task.flaw], 0)
    knots, durations, failure, iterations, followed = SOLVERS[solver](task, *warm_arrays(warm), 0)
    if failure:
        knots, durations, failure, spent, _ = SOLVERS[solver](task, *warm_arrays(second_warm(task, warm, followed)), 1)
        iterations += spent
    if not failure:
        return Solution(Spline(knots, durations), "", iterations)
    if problem.smoothness > _SURE_SMOOTHNESS:
        spline, reason, spent = solve(replace(problem, smoothness=_SURE_SMOOTHNESS), solver, warm)
        return Solution(spline, reason, iterations + spent)
    return Solution(None, FAILURES[failure] + likely_cause(task), iterations)
