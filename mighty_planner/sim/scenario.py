"""A flight as `mighty sim` names it: all that is needed to fly it again, exactly."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.builtin import BUILT_IN
from mighty_planner.sim.flight import Conditions
from mighty_planner.sim.lidar_odometry import new_kiss_icp
from mighty_planner.sim.scanned_world import is_point_file, rerouted, scanned_world
from mighty_planner.sim.vehicles import config_for
from mighty_planner.sim.world import load_world
from mighty_planner.sim.world_file import check_flyable, check_goals
from mighty_planner.sim.world_model import World
from mighty_planner.tools.io.local_frame import fenced_config

RADIUS, SPEED = "vehicle.radius", "limits.v_max"


@dataclass(frozen=True)
class Scenario:
    world: str  # a built-in world's name, or the path of a world file or a point file
    conditions: Conditions = Conditions()
    density: float = 1.0
    settings: Mapping[str, Any] = field(default_factory=dict)  # parameters, over the world's and the vehicle's
    time_limit_s: float | None = None  # in place of the world's
    start: Sequence[float] | None = None  # likewise; a point file needs both
    goals: Sequence[Sequence[float]] | None = None

    def prepare(self) -> tuple[World, Config]:
        """The world as it will be flown, and the configuration. A set speed also shapes a built-in world."""
        if self.conditions.odometry == "kiss-icp":
            new_kiss_icp()  # if it is not installed, say so before anything is written
        sizing = Config().with_values({name: self.settings[name] for name in (RADIUS, SPEED) if name in self.settings})
        radius = sizing.vehicle.radius if RADIUS in self.settings else None
        speed = sizing.limits.v_max if SPEED in self.settings else None
        world = self._world(radius, speed)
        config = config_for(world, self.conditions.vehicle).with_values({**self.settings, **self._fence(world)})
        if self.time_limit_s is not None:
            if not self.time_limit_s > 0:
                raise InputError(f"the time limit must be above 0 s, not {self.time_limit_s:g}")
            world = replace(world, time_limit=self.time_limit_s)
        world = world.as_flown(config)
        check_flyable(world)
        if self.goals is not None:
            check_goals(world)
        return world, config

    def _world(self, radius: float | None, speed: float | None) -> World:
        routed = self.start is not None and self.goals is not None
        if routed and self.world not in BUILT_IN and is_point_file(self.world):
            if self.density != 1:
                raise InputError(f"density applies to built-in worlds only, and {self.world} is a file")
            return scanned_world(self.world, self.start, self.goals, radius=radius, speed=speed)
        world = load_world(self.world, self.conditions.seed, radius=radius, speed=speed, density=self.density)
        return rerouted(world, self.start, self.goals)

    def _fence(self, world: World) -> dict[str, Any]:
        """A fence that the user sets is in the files' coordinates, and the planner's counts from the world's origin."""
        corners = {name: value for name, value in self.settings.items() if name in ("fence.min", "fence.max")}
        if not corners:
            return {}
        fence = fenced_config(corners, world.fence, world.origin).fence
        return {"fence.min": fence.min, "fence.max": fence.max}

    def command(self) -> str:
        """For a shell, without --out. What is at its default is left out."""
        conditions, usual = self.conditions, Conditions()
        words = ["mighty", "sim", self.world, "--seed", str(conditions.seed)]
        words += [] if self.start is None else ["--start", *map(spelled, self.start)]
        for goal in self.goals or ():
            words += ["--goal", *map(spelled, goal)]
        for flag, value, default in (
            ("--vehicle", conditions.vehicle, usual.vehicle),
            ("--movers", conditions.movers, usual.movers),
            ("--odometry", conditions.odometry, usual.odometry),
            ("--wind", conditions.wind_mps, usual.wind_mps),
            ("--density", self.density, 1.0),
            ("--time-limit", self.time_limit_s, None),
        ):
            words += [] if value == default else [flag, spelled(value)]
        words += ["--return"] * conditions.returns
        for fault in conditions.faults:
            words += ["--fault", str(fault)]
        for name in sorted(self.settings):
            words += ["--set", f"{name}={spelled(self.settings[name])}"]
        return shlex.join(words)


def spelled(value: Any) -> str:
    """A value as the command line takes it, with no digit lost."""
    if isinstance(value, list | tuple):
        return ",".join(map(spelled, value))
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)
