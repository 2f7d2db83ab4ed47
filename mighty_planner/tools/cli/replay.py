"""Plan along a recorded bag, with no ROS."""

from __future__ import annotations

import argparse
import json
import sys
import time
from dataclasses import asdict
from pathlib import Path

from tqdm import tqdm

from mighty_planner.behaviors.sensing_warnings import calibration_advice, calibration_summary
from mighty_planner.errors import InputError
from mighty_planner.tools.cli.options import (
    add_config_options,
    add_point_option,
    compiling_bar,
    finite_number,
    values_from,
)
from mighty_planner.tools.io.bag_reader import Bag, open_bag
from mighty_planner.tools.io.output import output_folder, whole_path, write_whole
from mighty_planner.tools.replay.run import Replay
from mighty_planner.tools.replay.setup import Request, Setup, set_up
from mighty_planner.tools.replay.survey import Survey
from mighty_planner.tools.replay.tracking_advice import tracking_advice, tracking_headline
from mighty_planner.tools.report.html import write_report
from mighty_planner.tools.report.picture import write_tracking_picture
from mighty_planner.tools.report.story import Story, Tracking
from mighty_planner.tools.warm_up import warm_up

_CAPTION = "The extremes of the plan made at each moment. Clearance is to the centres of the map's cells, up to 3 m."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG", help="a ROS 2 bag's folder, or a .db3, .mcap or .bag file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add_point_option(parser, "--goal", "a goal, in place of the bag's; repeat it for more", action="append", default=[])
    parser.add_argument("--cloud", metavar="TOPIC", help="the lidar's topic, where the bag has several")
    motion = parser.add_mutually_exclusive_group()
    motion.add_argument("--odom", metavar="TOPIC", help="the odometry's topic, where the bag has several")
    motion.add_argument(
        "--fixed-pose",
        nargs="*",
        type=finite_number,
        metavar="X Y Z YAW",
        help="use no odometry, and stand still at the origin or at this pose; the yaw, in radians, may be left out",
    )
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    request = Request(args.goal, values_from(args), args.cloud, args.odom, _fixed_pose(args.fixed_pose))
    with open_bag(args.bag) as bag:
        survey = Survey(tqdm(bag.as_stored(), desc="reading", unit=" messages", disable=None, leave=False))
        try:
            setup = set_up(survey, request)
        except InputError as error:
            raise InputError(" ".join([f"{args.bag}: {error}.", *bag.warnings[:1]])) from None
        out = output_folder(args.out)
        with compiling_bar() as progress:
            warm_up(setup.config, progress)
        started = time.perf_counter()
        replay = _replay(bag, survey, setup, out / "trajectories.jsonl")
        elapsed_s = time.perf_counter() - started

    notes = [*bag.warnings, *setup.notes, *replay.feed.notes(), *(replay.tracking.notes() if replay.tracking else ())]
    notes += [f"{advice[0].upper()}{advice[1:]}." for advice in calibration_advice(replay.calibration).values()]
    topics = {"cloud": setup.cloud.name, "odom": setup.odometry and setup.odometry.name}
    summary = replay.summary() | {"topics": topics, "elapsed_s": round(elapsed_s, 3), "warnings": notes}
    summary["calibration"] = asdict(replay.calibration)
    tracking = None
    if (meter := replay.tracking) and meter.figures.whole.time_s:
        advice = tracking_advice(meter.figures, meter.doubts(), setup.config.limits.v_max)
        tracking = Tracking(meter.figures.rows, tracking_headline(meter.figures), advice.lines)
        summary["tracking"] = meter.summary() | {"advice": advice.lines, "suggested": advice.values}
    write_whole(out / "summary.json", json.dumps(summary, indent=2) + "\n")
    succeeded = replay.moving_plans > 0 or summary["outcome"] == "reached"
    headline = {"outcome": "replayed" if succeeded else "failed"} if summary["outcome"] == "timeout" else {}
    title = args.bag.resolve().name
    story = Story(title, summary | headline, replay.goals_drawn, None, notes, setup.origin, _CAPTION, tracking=tracking)
    write_report(out / "report.html", replay.recorder, story)

    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
    print(f"{replay.now_s:.1f} s of {setup.cloud.name} replayed in {elapsed_s:.1f} s; see {out / 'report.html'}")
    print(calibration_summary(replay.calibration))
    if tracking:
        write_tracking_picture(out / "tracking.png", title, tracking)
        print(f"{tracking.headline} See {out / 'tracking.png'}", *tracking.advice, sep="\n")
    print(f"{replay.moving_plans} of {summary['replans']} plans lead on; {summary['reason'] or summary['outcome']}")
    return 0 if succeeded else 1


def _fixed_pose(numbers: list[float] | None) -> list[float] | None:
    if numbers is not None and len(numbers) not in (0, 3, 4):
        raise InputError("--fixed-pose takes nothing, X Y Z, or X Y Z YAW")
    return None if numbers is None else [*numbers, 0.0, 0.0, 0.0, 0.0][:4]


def _replay(bag: Bag, survey: Survey, setup: Setup, results: Path) -> Replay:
    topics = setup.topics
    records = bag.as_stored(topics) if survey.in_time_order else bag.by_time(topics)
    total = sum(survey.counts[topic] for topic in topics)
    with whole_path(results) as draft, draft.open("w") as file:
        replay = Replay(setup, lambda result: print(json.dumps(result), file=file))
        replay.run(tqdm(records, desc="replaying", total=total, unit=" messages", disable=None, leave=False))
    return replay
