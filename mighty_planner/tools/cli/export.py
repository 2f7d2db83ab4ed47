"""Write a world as SDF for Gazebo, with a vehicle and the parameters that suit it."""

from __future__ import annotations

import argparse
from pathlib import Path

from mighty_planner.sim.gazebo.elements import RELEASES
from mighty_planner.sim.gazebo.export import export_world
from mighty_planner.tools.cli.options import add_config_options, values_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("world", metavar="WORLD", help="a world file, or the name of a built-in world")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for world.sdf and parameters.yaml")
    parser.add_argument("--seed", type=int, default=0, help="the layout of a built-in world")
    parser.add_argument("--px4", action="store_true", help="PX4's x500 in place of our quadrotor; needs Harmonic")
    parser.add_argument(
        "--gazebo", choices=RELEASES, help="the release to write for (default: fortress, or harmonic with --px4)"
    )
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    export = export_world(args.world, args.seed, args.px4, values_from(args), args.out, args.gazebo)
    print(f"wrote {export.sdf_file} and {export.parameter_file}")
    return 0
