"""Timed solves."""

from __future__ import annotations

import math
import time

from mighty_planner.optimization.problem import Problem
from mighty_planner.optimization.solve import solve
from mighty_planner.tools.io.problems import Result


def timed_solve(problem: Problem, solver: str) -> tuple[Result, int]:
    """The result, timed from the problem's arrays to the checked spline, and its iterations.

    The time is the best of three, so it leaves out compiling.
    """
    best_s = math.inf
    for _ in range(3):
        began = time.perf_counter()
        solution = solve(problem, solver)
        best_s = min(best_s, time.perf_counter() - began)
    return Result(solution.spline, solution.reason, 1e3 * best_s), solution.iterations
