"""Fly worlds × seeds × settings in parallel, and report the statistics and every failure."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from mighty_planner.errors import InputError
from mighty_planner.sim.builtin import BUILT_IN
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.flight import MOVER_SOURCES
from mighty_planner.sim.scenario import RADIUS, SPEED
from mighty_planner.sim.vehicles import VEHICLE_SETTINGS, WIND_MPS
from mighty_planner.tools.campaign import tables
from mighty_planner.tools.campaign.grid import MAX_FLIGHTS, Grid
from mighty_planner.tools.campaign.result import source_digest
from mighty_planner.tools.campaign.run import fly_campaign, write_outputs
from mighty_planner.tools.cli.options import add_config_options, compiling_bar, finite_number, values_from
from mighty_planner.tools.cli.sim import FAULT_HELP, WORLD_HELP
from mighty_planner.tools.compiling.machine import cores
from mighty_planner.tools.io.parameters import parse_assignment

_LONG_WORLDS = ("people", "paper_forest")  # `crossing` and `forest` are their short forms
_USUAL_WORLDS = [name for name in BUILT_IN if name not in _LONG_WORLDS]
_FAILURES_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    numbers: dict[str, Any] = {"nargs": "+", "type": finite_number}
    add(
        "worlds",
        nargs="*",
        metavar="WORLD",
        help=f"{WORLD_HELP} (by default all of those but {' and '.join(_LONG_WORLDS)})",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="flights that are already in it are not flown again")
    add("--seeds", type=int, default=10, metavar="N", help="flights of each combination (%(default)s)")
    add("--first-seed", type=int, default=0, metavar="N")
    add("--vehicle", nargs="+", choices=list(VEHICLE_SETTINGS), default=["ideal"])
    add("--movers", nargs="+", choices=MOVER_SOURCES, default=["tracked"])
    add("--speed", **numbers, metavar="M/S", help=f"short for --vary {SPEED}")
    add("--radius", **numbers, metavar="M", help=f"short for --vary {RADIUS}")
    add("--density", **numbers, default=[1.0], help="of built-in worlds' obstacles, relative to the usual")
    add("--wind", **numbers, default=[WIND_MPS], metavar="M/S", help="mean wind on the quadrotor")
    add("--vary", nargs="+", action="append", default=[], metavar=("NAME", "VALUE"), help="a parameter's values")
    add("--time-limit", type=finite_number, metavar="S", help="in place of the worlds'")
    add("--fault", action="append", default=[], help=f"in every flight: {FAULT_HELP}")
    add("--random-faults", action="store_true", help="each flight draws up to two faults of its sensors")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, default=cores(), metavar="N", help="local processes (%(default)s)")
    where("--scheduler", metavar="ADDRESS", help="fly on a running Dask cluster, such as tcp://127.0.0.1:8786")
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.workers < 1:
        raise InputError(f"--workers must be at least 1, not {args.workers}")
    jobs = _grid(args).jobs()
    try:
        results = fly_campaign(jobs, args.out, args.workers, args.scheduler, compiling_bar)
    except KeyboardInterrupt:
        print(f"The flights that ended are saved in {args.out}; the same command resumes.", file=sys.stderr)
        raise
    summary = write_outputs(results, args.out)
    failures = summary["failures"]
    print(tables.table(summary["worlds"], summary["all"]))
    if failures:
        print(f"\n{len(failures)} failed{f'; the first {_FAILURES_SHOWN}' if len(failures) > _FAILURES_SHOWN else ''}:")
        print(tables.failure_list(failures[:_FAILURES_SHOWN]))
    if others := len(results) - summary["sources"].get(source_digest(), 0):
        print(f"Note: {others} of the flights were flown by another version of the code.", file=sys.stderr)
    print(f"\n{tables.headline(summary['all'])}\nWrote {args.out / 'summary.md'}")
    return 1 if failures else 0


def _grid(args: argparse.Namespace) -> Grid:
    if not 1 <= args.seeds <= MAX_FLIGHTS:
        raise InputError(f"--seeds must be from 1 to {MAX_FLIGHTS:,}, not {args.seeds}")
    varied = {name: values for name, values in ((SPEED, args.speed), (RADIUS, args.radius)) if values}
    for name, *values in args.vary:
        if not values or "=" in name or "." not in name or name in varied:
            raise InputError(f"--vary takes each parameter once, as in --vary limits.a_max 5 10, not {name!r}")
        varied[name] = [parse_assignment(f"{name}={value}")[1] for value in values]
    return Grid(
        worlds=args.worlds or _USUAL_WORLDS,
        seeds=range(args.first_seed, args.first_seed + args.seeds),
        vehicles=args.vehicle,
        movers=args.movers,
        winds_mps=args.wind,
        densities=args.density,
        varied=varied,
        settings=values_from(args),
        faults=tuple(map(Fault.parse, args.fault)),
        random_faults=args.random_faults,
        time_limit_s=args.time_limit,
    )
