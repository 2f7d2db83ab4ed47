"""Run the paper's optimiser experiments, as tables and plots; or with `loop`, see whether this computer keeps up."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from tqdm import tqdm

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.bench.experiments import EXPERIMENTS, ON_GIVEN_PROBLEMS, Setup
from mighty_planner.tools.bench.figures import picture, table
from mighty_planner.tools.cli.options import add_config_options, config_from
from mighty_planner.tools.io.output import output_folder, write_whole
from mighty_planner.tools.io.problems import Result, read_problems, read_results

_LOOP = "loop"
_PEER_NOTE = (
    "A peer's times are those recorded in its file. They compare with ours only if taken on the same machine.\n"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "experiments",
        nargs="*",
        metavar="EXPERIMENT",
        help=f"{', '.join(EXPERIMENTS)}; all by default. Or {_LOOP} alone, which times each stage of a flight",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="for bench.md, bench.json and a plot of each table; or loop.md and loop.json",
    )
    parser.add_argument("--problems", type=Path, metavar="FILE", help=f"your own, for {', '.join(ON_GIVEN_PROBLEMS)}")
    parser.add_argument(
        "--peer", type=Path, action="append", default=[], metavar="FILE", help="another solver's results on --problems"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the generated problems, or of the loop's flight")
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    if _LOOP in args.experiments:
        if set(args.experiments) != {_LOOP} or args.problems or args.peer:
            raise InputError(f"{_LOOP} runs alone, without other experiments, --problems or --peer")
        from mighty_planner.tools.cli.bench_loop import run_loop

        return run_loop(args)
    names = dict.fromkeys(args.experiments or (ON_GIVEN_PROBLEMS if args.problems else EXPERIMENTS))
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(f"unknown experiment {name!r}; choose from {', '.join(EXPERIMENTS)}, or {_LOOP}")
        if args.problems and name not in ON_GIVEN_PROBLEMS:
            raise InputError(f"{name} has problems of its own; --problems serves {', '.join(ON_GIVEN_PROBLEMS)}")
    setup = _setup(args)
    folder = args.out and output_folder(args.out)
    page, tables = ["# Optimiser benchmarks\n"], {}
    if setup.peers:
        page.append(_PEER_NOTE)
        print(_PEER_NOTE)
    for name in names:
        experiment = EXPERIMENTS[name]
        tables[name] = rows = list(tqdm(experiment.rows(setup), desc=name, unit=" rows", disable=None, leave=False))
        section = f"## {experiment.title}\n\n{table(rows)}"
        print(section, flush=True)
        page.append(f"{section}\n![]({name}.png)\n")
        if folder:  # after each experiment, so that an interrupted run keeps what it has
            write_whole(folder / f"{name}.png", picture(experiment, rows))
            write_whole(folder / "bench.md", "\n".join(page))
            write_whole(folder / "bench.json", json.dumps(tables, indent=1))
    return 0


def _setup(args: argparse.Namespace) -> Setup:
    if args.seed < 0:
        raise InputError("--seed must not be negative")
    if args.peer and not args.problems:
        raise InputError("--peer needs --problems, the file that the peer solved")
    problems = read_problems(args.problems) if args.problems else {}
    peers: dict[str, list[Result]] = {}
    for path in args.peer:
        results = read_results(path)
        if results.keys().isdisjoint(problems):
            raise InputError(f"{path} holds no result for any problem in {args.problems}")
        name = str(path) if path.name in peers else path.name
        peers[name] = [results.get(key, Result(None, "no result", 0.0)) for key in problems]
    return Setup(args.seed, config_from(args, Config()).planner.smoothness, list(problems.values()), peers)
