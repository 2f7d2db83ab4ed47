"""Compile the planner ahead of time, so that the nodes start at once. Run it after each build."""

from __future__ import annotations

import argparse
import sys
import time

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.cli.options import add_config_options, compiling_bar, config_from
from mighty_planner.tools.compiling.ahead import Rehearsal
from mighty_planner.tools.compiling.inventory import NO_CACHE, cache_folder, unsaved_kernels
from mighty_planner.tools.warm_up import warm_up


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sim", action="store_true", help="compile the simulator too")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes (by default one for each core, as far as the memory goes)"
    )
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    config = config_from(args, Config())
    if args.workers is not None and args.workers < 1:
        raise InputError(f"--workers must be at least 1, not {args.workers}")
    if (folder := cache_folder()) is not None:
        began_s = time.perf_counter()
        with compiling_bar(in_logs=True) as progress:
            compiled = warm_up(config, progress, _simulator() if args.sim else (), args.workers)
        if not unsaved_kernels():
            done = f"Compiled in {time.perf_counter() - began_s:.0f} s" if compiled else "Already compiled"
            print(f"{done}; the kernels are kept under {folder}")
            return 0
    print(f"mighty: {'; '.join(NO_CACHE)}", file=sys.stderr)
    return 1


def _simulator() -> list[Rehearsal]:
    from mighty_planner.sim.flight import Conditions
    from mighty_planner.sim.vehicles import config_for
    from mighty_planner.sim.warm_up import simulator_rehearsal
    from mighty_planner.sim.world import load_world

    flights = (("forest", "ideal"), ("crossing", "quadrotor"), ("leafy_forest", "quadrotor"), ("movers", "ideal"))
    worlds = [(load_world(name), vehicle) for name, vehicle in flights]
    return [simulator_rehearsal(world, config_for(world, vehicle), Conditions(vehicle)) for world, vehicle in worlds]
