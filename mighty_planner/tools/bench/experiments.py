"""Each experiment yields the rows of one table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mighty_planner.optimization.problem import Problem, Reference
from mighty_planner.tools.bench import problems as made
from mighty_planner.tools.bench.score import score
from mighty_planner.tools.bench.timing import timed_solve
from mighty_planner.tools.io.problems import Result

Row = dict[str, Any]
SOLVERS = ("newton", "lbfgs")


class Setup(NamedTuple):
    """What the experiments run on. Given problems replace the seeded ones of `compare`, `speeds` and `variants`."""

    seed: int = 0
    smoothness: float = 1.0
    given: Sequence[Problem] = ()
    peers: Mapping[str, Sequence[Result]] = {}  # each in the order of the given problems


class Experiment(NamedTuple):
    title: str
    rows: Callable[[Setup], Iterator[Row]]
    along: str = ""  # the column that a plot runs along; with none, it has bars
    log: bool = False


def _compare(setup: Setup) -> Iterator[Row]:
    rng = np.random.default_rng(setup.seed)
    problems = setup.given or [made.replan(rng, int(rng.integers(3, 10))) for _ in range(100)]
    for solver in SOLVERS:
        yield _run(setup, problems, solver)
    for name, results in setup.peers.items():
        yield _summary(name, problems, results)


def _corner(setup: Setup) -> Iterator[Row]:
    for v_max in (1.0, 2.0):
        for solver in SOLVERS:
            yield {"v_max": v_max} | _run(setup, [made.corner(v_max)], solver)


def _smoothness(setup: Setup) -> Iterator[Row]:
    for smoothness in 10.0 ** np.arange(-4, 5):
        for solver in SOLVERS:
            yield {"smoothness": smoothness} | _run(setup._replace(smoothness=smoothness), [made.corner(1.0)], solver)


def _references(setup: Setup) -> Iterator[Row]:
    corner = replace(made.corner(2.0), smoothness=setup.smoothness)
    goal = corner.path[-1]
    longer = replace(corner, path=np.vstack([corner.path, goal]), corridor=[*corner.corridor, corner.corridor[-1]])
    cases = {
        "at rest on the goal": replace(longer, references=[Reference(3, goal, np.zeros(3))]),
        "flying through the corner": replace(corner, references=[Reference(2, corner.path[2], np.array([0, 1.5, 0]))]),
    }
    for case, problem in cases.items():
        for solver in SOLVERS:
            result = timed_solve(problem, solver)[0]
            row = {"case": case} | _summary(solver, [problem], [result])
            if result.spline:
                errors = np.linalg.norm(result.spline.knots[1:-1, :2] - np.array(problem.references[0][1:]), axis=2)
                row["position error, m"], row["velocity error, m/s"] = errors[errors[:, 0].argmin()]
            yield row


def _speeds(setup: Setup) -> Iterator[Row]:
    problems = setup.given or made.goals_at_speeds(setup.seed)
    for v_max in sorted({problem.limits.v_max for problem in problems}):
        chosen = [i for i, problem in enumerate(problems) if problem.limits.v_max == v_max]
        peers = {name: [results[i] for i in chosen] for name, results in setup.peers.items()}
        for row in _compare(setup._replace(given=[problems[i] for i in chosen], peers=peers)):
            yield {"v_max": v_max} | row


def _variants(setup: Setup) -> Iterator[Row]:
    problems = setup.given or made.goals_at_speeds(setup.seed)
    for solver in ("lbfgs", "lbfgs-exact", "lbfgs-plain", "lbfgs-unscaled"):
        yield _run(setup, problems, solver)


def _segments(setup: Setup) -> Iterator[Row]:
    for path_segments in (3, 8, 18, 48, 98, 198):
        problem = made.replan(np.random.default_rng(setup.seed), path_segments)
        for solver in SOLVERS:
            result, iterations = timed_solve(replace(problem, smoothness=setup.smoothness), solver)
            if result.spline:
                segments = len(result.spline.durations)
                row = {"segments": segments, "solver": solver, "solve, ms": result.solve_ms, "iterations": iterations}
                yield row | {"µs an iteration and segment": 1e3 * result.solve_ms / iterations / segments}


def _run(setup: Setup, problems: Sequence[Problem], solver: str) -> Row:
    results, iterations = zip(*(timed_solve(replace(one, smoothness=setup.smoothness), solver) for one in problems))
    return _summary(solver, problems, results) | {"iterations": float(np.mean(iterations))}


def _summary(solver: str, problems: Sequence[Problem], results: Sequence[Result]) -> Row:
    """Means are over the problems that have a spline, valid or not."""
    solved = [(score(problem, spline), ms) for problem, (spline, _, ms) in zip(problems, results) if spline]
    row: Row = {"solver": solver, "valid": f"{sum(one.valid for one, _ in solved)} of {len(problems)}"}
    if solved:
        means = np.mean([(ms, one.travel_s, one.length_m, one.jerk_integral) for one, ms in solved], axis=0)
        row |= zip(("solve, ms", "travel, s", "length, m", "jerk integral, m/s²"), means.tolist())
    return row


EXPERIMENTS = {
    "compare": Experiment("Moving starts, or the given problems", _compare),
    "corner": Experiment("One corner", _corner, "v_max"),
    "smoothness": Experiment("The weight of smoothness, on the corner at 1 m/s", _smoothness, "smoothness", log=True),
    "references": Experiment("Reference tracking, on the corner at 2 m/s", _references),
    "speeds": Experiment("24 goals, or the given problems, by speed limit", _speeds, "v_max"),
    "variants": Experiment("L-BFGS: exact jerk cost, and scaled (plain) against unscaled variables", _variants),
    "segments": Experiment("Time against the number of segments", _segments, "segments", log=True),
}
ON_GIVEN_PROBLEMS = ("compare", "speeds", "variants")
