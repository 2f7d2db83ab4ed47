"""A world as SDF, with the parameters that suit it and its vehicle."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.gazebo import quadrotor, x500
from mighty_planner.sim.gazebo.elements import FORTRESS, HARMONIC, RELEASES, STEP_S, WORLD_NAME, Release, named, tag
from mighty_planner.sim.gazebo.obstacles import obstacle_models
from mighty_planner.sim.gazebo.sensors import SENSOR_SETTINGS
from mighty_planner.sim.world import load_world
from mighty_planner.sim.world_model import World
from mighty_planner.tools.io.output import write_whole
from mighty_planner.tools.io.parameters import format_parameters

_FASTEST_MPS = 10.0  # up to which the tracking margin was measured


class Export(NamedTuple):
    config: Config
    sdf_file: Path
    parameter_file: Path


def release_for(name: str | None, px4: bool) -> Release:
    """The release of that name. With no name, Harmonic for PX4's x500 and Fortress for our quadrotor."""
    if name is None:
        return HARMONIC if px4 else FORTRESS
    if name not in RELEASES:
        raise InputError(f"Gazebo's release must be {' or '.join(RELEASES)}, not {name!r}")
    if px4 and RELEASES[name] is not HARMONIC:
        raise InputError(f"PX4 needs Gazebo's release harmonic, not {name}")
    return RELEASES[name]


def export_world(
    name_or_path: str, seed: int, px4: bool, values: Mapping[str, Any], folder: Path, release: str | None = None
) -> Export:
    """Write `world.sdf` and `parameters.yaml`. `values` are the user's parameters, which win."""
    if seed < 0:
        raise InputError(f"the seed must not be negative, as {seed} is")
    settings = x500.SETTINGS if px4 else quadrotor.SETTINGS
    world = load_world(name_or_path, seed)
    if world.solids is not None:
        raise InputError(
            f"{name_or_path} is a scanned place, which cannot be exported to Gazebo; fly it with mighty sim"
        )
    if world.vehicle_radius < settings["vehicle.radius"]:
        world = load_world(name_or_path, seed, radius=settings["vehicle.radius"])
    takeoff = x500.takeoff_settings(world.start) if px4 else {}
    speed = {"limits.v_max": min(world.limits["v_max"], _FASTEST_MPS)}
    config = Config().with_values({**SENSOR_SETTINGS, **settings, **takeoff, **world.settings(), **speed, **values})
    if config.vehicle.radius < settings["vehicle.radius"]:
        raise InputError(
            f"vehicle.radius must be at least {settings['vehicle.radius']} m, the size of Gazebo's vehicle"
        )
    if config.odometry.source != SENSOR_SETTINGS["odometry.source"]:
        raise InputError(f"odometry.source must be ros in Gazebo, not {config.odometry.source}")
    export = Export(config, folder / "world.sdf", folder / "parameters.yaml")
    write_whole(export.sdf_file, world_sdf(world, config, px4, release))
    write_whole(export.parameter_file, format_parameters(config))
    return export


def world_sdf(world: World, config: Config, px4: bool, release_name: str | None = None) -> str:
    """The world with our quadrotor in it, or with PX4's x500."""
    release = release_for(release_name, px4)
    if px4:
        vehicle = [*x500.px4_world_parts(), x500.x500_model(world.start, config.lidar)]
    else:
        vehicle = [quadrotor.quadrotor_model(world.start, config.lidar, release)]
    content = named(
        "world",
        WORLD_NAME,
        tag("physics", {"name": "steady", "type": "dart"}, max_step_size=STEP_S, real_time_factor=1),
        *(release.system(name) for name in ("Physics", "UserCommands", "SceneBroadcaster", "Sensors")),
        tag("light", {"name": "sun", "type": "directional"}, direction=(-0.5, 0.3, -0.8), diffuse=(0.9, 0.9, 0.9, 1)),
        *obstacle_models(world, release),
        *vehicle,
    )
    root = tag("sdf", {"version": "1.9"}, content)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n"
