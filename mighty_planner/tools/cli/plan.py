"""Plan once through a whole point-cloud map."""

from __future__ import annotations

import argparse
import json
import math
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.planner import View
from mighty_planner.tools.cli.options import COMPILING, add_config_options, add_point_option, notice, values_from
from mighty_planner.tools.io.local_frame import fenced_config, origin_near, shifted
from mighty_planner.tools.io.output import output_folder, write_whole
from mighty_planner.tools.io.point_files import read_points
from mighty_planner.tools.io.problems import result_of
from mighty_planner.tools.map_planning import MapPlan, plan_through_map
from mighty_planner.tools.report import record
from mighty_planner.tools.report.clearance import clearances
from mighty_planner.tools.report.html import write_report
from mighty_planner.tools.report.record import Frame, Recorder
from mighty_planner.tools.report.story import Story
from mighty_planner.types import State, Status

# How far the fence lies beyond the start and the goal: at first, and if that holds no way. Sideways, down and up.
_DETOURS_M = ((20.0, 1.0, 3.0), (100.0, 20.0, 20.0))
_BEYOND_DATA_M = 2.0
_DRAWN_AROUND_M = 30.0
_UNSEEN_NOTE = "Space with no points in it is taken as free, whether or not the scanner saw it."
_CAPTION = "The trajectory against its limits, and the gap between the vehicle and the nearest point, up to 3 m."

_MARGIN_M = 0.18  # unless one is given, since there is no flight to learn it from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cloud", type=Path, metavar="CLOUD", help="a PCD, PLY, LAS or LAZ file, in metres with z up")
    add_point_option(parser, "--start", "where to start, at rest", required=True)
    add_point_option(parser, "--goal", "where to stop", required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    values = {"vehicle.tracking_margin": _MARGIN_M, **values_from(args)}
    with notice("reading"):
        points, notes = read_points(args.cloud)
    origin = origin_near(np.array(args.start))
    ends = np.array([args.start, args.goal]) - origin
    # Lidars write a miss as zeros or as NaN.
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)] - origin
    configs = _configs(args.cloud, points, ends, values, origin)
    out = output_folder(args.out)

    plan, config, elapsed_ms = _first_plan(points, ends, configs)
    result = result_of(args.cloud.stem, plan.spline and shifted(plan.spline, origin), plan.reason, elapsed_ms)
    write_whole(out / "trajectory.json", json.dumps(result) + "\n")

    if plan.spline and (short_m := math.dist(plan.spline.knots[-1, 0], ends[1])) > 1e-3:
        notes.append(f"The goal is too near an obstacle, so the trajectory ends {short_m:.2f} m from it.")
    recorder = _recording(plan, points, ends, config)
    summary = {"outcome": "planned" if plan.spline else "failed", "reason": plan.reason, "points": len(points)}
    story = Story(args.cloud.name, summary, ends[1:], None, [*notes, _UNSEEN_NOTE], origin, _CAPTION)
    write_report(out / "report.html", recorder, story)
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
    if plan.spline is None:
        print(f"mighty: no trajectory: {plan.reason}", file=sys.stderr)
        return 1
    gap_m = recorder.track[:, record.CLEARANCE].min()
    print(f"{recorder.length_m:.1f} m in {plan.spline.duration:.1f} s, clearance {gap_m:.2f} m; see {out}/report.html")
    return 0


def _configs(cloud: Path, points: Array, ends: Array, values: Mapping[str, Any], origin: Array) -> list[Config]:
    """The settings to try in turn. Unless the user gives one, the fence hugs the data and never dips under it."""
    if not len(points):
        raise InputError(f"{cloud} holds no returns: every point is zero or not finite")
    low, high = ends.min(axis=0), ends.max(axis=0)
    data_low, data_high = points.min(axis=0), points.max(axis=0)
    if (np.maximum(data_low - high, low - data_high) > _DETOURS_M[-1][0]).any():
        span = " to ".join(str(tuple((corner + origin).round(1).tolist())) for corner in (data_low, data_high))
        raise InputError(f"the start and the goal are far from the points, which span {span}; use the same coordinates")
    least = np.minimum(data_low - [_BEYOND_DATA_M, _BEYOND_DATA_M, 0], low - [_BEYOND_DATA_M, _BEYOND_DATA_M, 0.3])
    most = np.maximum(data_high, high) + _BEYOND_DATA_M
    boxes = [np.clip([low - [side, side, down], high + [side, side, up]], least, most) for side, down, up in _DETOURS_M]
    configs = list(dict.fromkeys(fenced_config(values, box, origin) for box in boxes))
    for name, point in zip(("--start", "--goal"), ends):
        if (point < configs[0].fence.min).any() or (point > configs[0].fence.max).any():
            raise InputError(f"{name} is outside the fence; change fence.min and fence.max, or leave them unset")
    return configs


def _first_plan(points: Array, ends: Array, configs: list[Config]) -> tuple[MapPlan, Config, float]:
    """The first plan that reaches the goal, or else the last failure; its settings; and the time taken, in ms."""
    with notice(COMPILING):
        solver_only = Config().with_values({"planner.solver": configs[0].planner.solver})
        plan_through_map(np.array([[1.0, 0, 2]]), np.array([0.0, 0, 2]), np.array([2.0, 0, 2]), solver_only)
    started = time.perf_counter()
    with notice("planning"):
        for config in configs:
            if (plan := plan_through_map(points, ends[0], ends[1], config)).spline is not None:
                break
    return plan, config, 1e3 * (time.perf_counter() - started)


def _recording(plan: MapPlan, points: Array, ends: Array, config: Config) -> Recorder:
    recorder = Recorder(config)
    times_s, states = np.zeros(1), np.concatenate([ends[:1], np.zeros((3, 3))])[None]
    if plan.spline is not None:
        times_s = np.linspace(0, plan.spline.duration, 2 + int(100 * plan.spline.duration))
        states = plan.spline.sample(times_s)
    recorder.add_states(times_s, states[:, 0], states, clearances(states[:, 0], points, config.vehicle.radius))
    status = Status(State.FLYING if plan.spline else State.UNREACHABLE, plan.reason)
    recorder.frames.add(Frame(0.0, status, View(plan.route, tuple(plan.corridor)), None))
    passed = np.concatenate([states[:, 0], ends])
    near = ((points > passed.min(axis=0) - _DRAWN_AROUND_M) & (points < passed.max(axis=0) + _DRAWN_AROUND_M)).all(1)
    recorder.add_map(points[near][:: 1 + near.sum() // 2_000_000], 0.05)
    return recorder
