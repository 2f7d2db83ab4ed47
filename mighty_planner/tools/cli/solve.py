"""Solve corridor problems, and write one result a line."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from statistics import mean

from tqdm import tqdm

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.optimization.solve import SOLVERS
from mighty_planner.tools.bench.timing import timed_solve
from mighty_planner.tools.cli.options import add_config_options, config_from
from mighty_planner.tools.io.output import whole_path
from mighty_planner.tools.io.problems import as_lines, read_problems, result_of

_FAILURES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problems", type=Path, metavar="PROBLEMS", help="one JSON problem a line, with its own limits")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="where the results go")
    parser.add_argument("--solver", choices=list(SOLVERS), help="the default is the parameter planner.solver")
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    settings = config_from(args, Config()).planner
    problems, solver = read_problems(args.problems), args.solver or settings.solver
    if args.out.is_file() and args.out.samefile(args.problems):
        raise InputError(f"the results would overwrite the problems in {args.out}")
    with whole_path(args.out) as draft:
        results = {
            name: timed_solve(replace(problem, smoothness=settings.smoothness), solver)[0]
            for name, problem in tqdm(problems.items(), desc=solver, disable=None, leave=False)
        }
        draft.write_text(as_lines(result_of(name, *result) for name, result in results.items()), encoding="utf-8")
    failed = [name for name, result in results.items() if result.spline is None]
    for name in failed[:_FAILURES_SHOWN]:
        print(f"{name!r}: {results[name].reason}", file=sys.stderr)
    solve_ms = mean(result.solve_ms for result in results.values())
    print(f"solved {len(results) - len(failed)} of {len(results)}, in {solve_ms:.2f} ms each", file=sys.stderr)
    return 1 if failed else 0
