"""Problem in, checked spline out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from mighty_planner.errors import InputError
from mighty_planner.optimization.guess import Guess
from mighty_planner.optimization.interior_point.newton import newton_candidates
from mighty_planner.optimization.lbfgs.descent import lbfgs_candidates
from mighty_planner.optimization.problem import Problem, Solution
from mighty_planner.optimization.task import FLAWS, Task, likely_cause, prepare
from mighty_planner.trajectory.check import LIMIT_NAMES, SOLVER_TOLERANCE, broken_limit, within_corridor
from mighty_planner.trajectory.separation import clear_of_movers
from mighty_planner.trajectory.spline import Spline

# A greater weight can outpull the constraints. A rougher trajectory is then better than none.
_SURE_SMOOTHNESS = 100.0
SOLVERS: dict[str, Callable[[Task, Spline | None], Iterator[tuple[Guess, int]]]] = {
    "newton": newton_candidates,
    "lbfgs": lbfgs_candidates,
    "lbfgs-exact": partial(lbfgs_candidates, exact_jerk=True),
    "lbfgs-plain": partial(lbfgs_candidates, plain=True),
    "lbfgs-unscaled": partial(lbfgs_candidates, plain=True, scaled=False),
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
    iterations = 0
    for candidate, spent in SOLVERS[solver](task, warm):
        iterations += spent
        reason = _flaw(task, candidate)
        if not reason:
            return Solution(Spline(candidate.knots, candidate.durations), "", iterations)
    if problem.smoothness > _SURE_SMOOTHNESS:
        spline, reason, spent = solve(replace(problem, smoothness=_SURE_SMOOTHNESS), solver, warm)
        return Solution(spline, reason, iterations + spent)
    return Solution(None, reason + likely_cause(task), iterations)


def _flaw(task: Task, candidate: Guess) -> str:
    """Why the candidate may not be flown, or an empty string."""
    knots, durations, split = candidate.knots, candidate.durations, candidate.recovering
    broken = broken_limit(knots[split:], durations[split:], task.limits, SOLVER_TOLERANCE)
    if split and not broken:
        broken = broken_limit(knots, durations[:split], task.start_limits, SOLVER_TOLERANCE)
    if broken:
        return f"no trajectory found within the {LIMIT_NAMES[broken]} limit"
    if not within_corridor(knots, durations, task.faces, candidate.spans):
        return "no trajectory found inside the corridor"
    if len(task.movers.radii) and not clear_of_movers(knots, durations, *task.movers[:3]):
        return "no trajectory found clear of the moving obstacles"
    return ""
