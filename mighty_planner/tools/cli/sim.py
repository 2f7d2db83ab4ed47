"""Fly a built-in world, a world file or a scanned place in the simulator."""

from __future__ import annotations

import argparse
import json
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mighty_planner import __version__
from mighty_planner.sim.builtin import BUILT_IN
from mighty_planner.sim.faults import KINDS, Fault
from mighty_planner.sim.flight import MOVER_SOURCES, ODOMETRIES, Conditions, Flight, Hooks, fly
from mighty_planner.sim.scenario import RADIUS, SPEED, Scenario
from mighty_planner.sim.vehicles import VEHICLE_SETTINGS, WIND_MPS
from mighty_planner.sim.warm_up import warm_up_flight
from mighty_planner.tools.cli.options import (
    add_config_options,
    add_point_option,
    compiling_bar,
    finite_number,
    notice,
    values_from,
)
from mighty_planner.tools.io.output import output_folder, write_whole
from mighty_planner.tools.report.html import write_report
from mighty_planner.tools.report.picture import write_picture
from mighty_planner.tools.report.record import Recorder
from mighty_planner.tools.report.story import Story, Tracking

WORLD_HELP = f"a world file, or one of: {', '.join(BUILT_IN)}"
FAULT_HELP = f"KIND[=VALUES][@FROM[:UNTIL]], as in silence@5:8; the kinds are {', '.join(KINDS)}"
_CHART_ROWS = 1000
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("world", help=f"a PCD, PLY, LAS or LAZ file with --start and --goal; or {WORLD_HELP}")
    add_point_option(parser, "--start", "where to start, in place of the world's start")
    add_point_option(parser, "--goal", "where to go, in place of the world's goals; may be repeated", action="append")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the log, summary, picture and report")
    add("--seed", type=int, default=0, metavar="N", help="sets the noise, the scan pattern and a built-in layout")
    add("--vehicle", choices=list(VEHICLE_SETTINGS), default="ideal")
    add("--movers", choices=MOVER_SOURCES, default="tracked", help="tell the planner their paths, or let it find them")
    add("--odometry", choices=ODOMETRIES, default="model", help="the quadrotor's: modelled, or KISS-ICP on the scans")
    add("--speed", type=finite_number, metavar="M/S", help=f"short for --set {SPEED}")
    add("--radius", type=finite_number, metavar="M", help=f"short for --set {RADIUS}")
    add("--density", type=finite_number, default=1.0, help="of a built-in world's obstacles, relative to the usual")
    add("--time-limit", type=finite_number, metavar="S", help="in place of the world's")
    add("--wind", type=finite_number, default=WIND_MPS, metavar="M/S", help="mean wind on the quadrotor (%(default)s)")
    add("--return", dest="returns", action="store_true", help="then fly back to the start, along the same way")
    add("--fault", action="append", default=[], help=FAULT_HELP)
    add(
        "--record",
        nargs="?",
        const="",
        metavar="BAG",
        help="record a bag: a .mcap or .db3 file, or a folder (DIR/flight.mcap if none is named)",
    )
    add("--no-report", action="store_true", help="leave out flight.png and report.html")
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario = _scenario(args)
    with notice("reading"):
        world, config = scenario.prepare()
    out = output_folder(args.out)
    warnings = world.solids.warnings if world.solids else ()
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    recorder = None if args.no_report else Recorder(config)
    with ExitStack() as stack:
        bag = None
        if args.record is not None:
            from mighty_planner.tools.io.bag_writer import record_bag

            bag = stack.enter_context(record_bag(args.record or out / "flight.mcap", config))
        with compiling_bar() as progress:
            warm_up_flight(world, config, scenario.conditions, progress)
        bar = stack.enter_context(tqdm(desc="flying", total=1.0, bar_format=_BAR, disable=None, leave=False))
        hooks = Hooks(on_step=None if bar.disable else lambda flight: _show(bar, flight), recorder=recorder, bag=bag)
        flight = fly(world, config, scenario.conditions, hooks)
    summary = {"world": world.name, **flight.summary, "command": scenario.command(), "version": __version__}
    if world.origin.any():
        summary["origin"] = world.origin.tolist()
    flight.log.write_csv(out / "flight.csv", world.origin)
    write_whole(out / "world.json", json.dumps(world.to_dict()) + "\n")
    write_whole(out / "summary.json", json.dumps(summary, indent=2) + "\n")
    if recorder:
        notes, scanned = [*summary["failures"], *warnings], world.solids.grid.balls if world.solids else None
        story = Story(world.name, summary, world.goals, world.to_local_dict(), notes, world.origin, scanned=scanned)
        story = story if args.vehicle == "ideal" else replace(story, tracking=_tracking(flight))
        write_picture(out / "flight.png", recorder, story)
        write_report(out / "report.html", recorder, story)
    print(f"{_headline(summary)}\nWrote {out / ('report.html' if recorder else 'summary.json')}")
    for failure in summary["failures"]:
        print(f"Failed: {failure}", file=sys.stderr)
    return 0 if summary["success"] else 1


def _scenario(args: argparse.Namespace) -> Scenario:
    shorthands = {name: value for name, value in ((SPEED, args.speed), (RADIUS, args.radius)) if value is not None}
    faults = tuple(map(Fault.parse, args.fault))
    conditions = Conditions(args.vehicle, args.seed, args.movers, args.wind, faults, args.odometry, args.returns)
    settings = {**values_from(args), **shorthands}
    return Scenario(args.world, conditions, args.density, settings, args.time_limit, args.start, args.goal)


def _show(bar: Any, flight: Flight) -> None:
    if flight.time_s % 0.25 == 0:
        bar.set_postfix_str(f"{flight.time_s:.0f} s flown, {flight.planner.status.state.value}", refresh=False)
        bar.update(max(flight.referee.progress(flight.vehicle.truth.position) - bar.n, 0.0))


def _tracking(flight: Flight) -> Tracking:
    """Of each stretch of the flight, the moment at which it used most of its margin."""
    log, summary = flight.log, flight.summary
    rows = np.column_stack([log.times_s, np.linalg.norm(log.setpoints[:, 1], axis=1), log.errors_m, log.margins_m])
    stretches = np.array_split(rows, min(len(rows), _CHART_ROWS))
    kept = np.array([stretch[(stretch[:, 2] / stretch[:, 3]).argmax()] for stretch in stretches])
    return Tracking(
        kept, f"Greatest error {summary['tracking_error_m']:.2f} m; {summary['margin_used']:.0%} of the margin used"
    )


def _headline(summary: dict[str, Any]) -> str:
    seconds = summary["duration_s"] if summary["travel_s"] is None else summary["travel_s"]
    clearance_m = min(gap for gap in (summary["clearance_m"], summary["mover_clearance_m"]) if gap is not None)
    return (
        f"{summary['outcome']} after {seconds:.1f} s and {summary['length_m']:.1f} m;"
        f" clearance {clearance_m:.2f} m; median replan {summary['replan_ms']['median']:.1f} ms"
    )
