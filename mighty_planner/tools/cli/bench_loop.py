"""`mighty bench loop`."""

from __future__ import annotations

import argparse
import json
import platform
import time

import numba
from tqdm import tqdm

from mighty_planner import __version__
from mighty_planner.sim.flight import Flight
from mighty_planner.sim.warm_up import warm_up_flight
from mighty_planner.tools.bench.figures import table
from mighty_planner.tools.bench.loop import Figures, loop_figures, loop_scenario, time_calls, verdict
from mighty_planner.tools.bench.processor import processor_name
from mighty_planner.tools.bench.recorded_flight import record_flight
from mighty_planner.tools.cli.options import compiling_bar, values_from
from mighty_planner.tools.compiling.machine import cores
from mighty_planner.tools.io.output import output_folder, write_whole

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
_DISTURBED = 0.9  # the share of the time in which it had a core, below which the figures say little of the processor


def run_loop(args: argparse.Namespace) -> int:
    scenario = loop_scenario(args.seed, values_from(args))
    world, config = scenario.prepare()
    folder = args.out and output_folder(args.out)
    with compiling_bar() as progress:
        warm_up_flight(world, config, scenario.conditions, progress)
    with tqdm(desc="recording", total=1.0, bar_format=_BAR, disable=None, leave=False) as bar:

        def show(flight: Flight) -> None:
            bar.update(max(flight.referee.progress(flight.vehicle.truth.position) - bar.n, 0.0))

        calls, flight = record_flight(world, config, scenario.conditions, None if bar.disable else show)
    began_s, used_s = time.perf_counter(), time.thread_time()
    times_ms = time_calls(tqdm(calls, desc="timing", bar_format=_BAR, disable=None, leave=False), config)
    figures = loop_figures(times_ms, config) | {
        "had_a_core": round(min((time.thread_time() - used_s) / (time.perf_counter() - began_s), 1.0), 3),
        "processor": processor_name(),
        "cores": cores(),
        "software": f"mighty {__version__}, Python {platform.python_version()}, numba {numba.__version__}",
        "flight": scenario.command(),
        "flight_s": flight.time_s,
    }
    page = _page(figures)
    print(page, end="")
    if folder:
        write_whole(folder / "loop.md", page)
        write_whole(folder / "loop.json", json.dumps(figures, indent=1) + "\n")
    return 0 if figures["keeps_up"] else 1


def _page(figures: Figures) -> str:
    lines = [
        "## The planning loop\n",
        f"Processor: {figures['processor']}, {figures['cores']} core{'s' * (figures['cores'] > 1)}."
        f" Software: {figures['software']}.",
        f"Flight: {figures['flight_s']:.0f} s of `{figures['flight']}`.\n",
        table(figures["stages"]),
        verdict(figures),
    ]
    if figures["had_a_core"] < _DISTURBED:
        lines.append(f"Other programs had the core for {1 - figures['had_a_core']:.0%} of the time, which is included.")
    return "\n".join(lines) + "\n"
