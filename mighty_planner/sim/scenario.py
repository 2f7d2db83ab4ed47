"""A flight as `mighty sim` names it: all that is needed to fly it again, exactly."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.flight import Conditions
from mighty_planner.sim.vehicles import config_for
from mighty_planner.sim.world import World, load_world
from mighty_planner.sim.world_file import check_flyable

RADIUS, SPEED = "vehicle.radius", "limits.v_max"


@dataclass(frozen=True)
class Scenario:
    world: str  # a built-in world's name, or a file's path
    conditions: Conditions = Conditions()
    density: float = 1.0
    settings: Mapping[str, Any] = field(default_factory=dict)  # parameters, over the world's and the vehicle's
    time_limit_s: float | None = None  # in place of the world's

    def prepare(self) -> tuple[World, Config]:
        """The world as it will be flown, and the configuration. A set radius or speed also shapes the world."""
        sizing = Config().with_values({name: self.settings[name] for name in (RADIUS, SPEED) if name in self.settings})
        radius = sizing.vehicle.radius if RADIUS in self.settings else None
        speed = sizing.limits.v_max if SPEED in self.settings else None
        world = load_world(self.world, self.conditions.seed, radius=radius, speed=speed, density=self.density)
        config = config_for(world, self.conditions.vehicle).with_values(self.settings)
        if self.time_limit_s is not None:
            if not self.time_limit_s > 0:
                raise InputError(f"the time limit must be above 0 s, not {self.time_limit_s:g}")
            world = replace(world, time_limit=self.time_limit_s)
        world = world.as_flown(config)
        check_flyable(world)
        return world, config

    def command(self) -> str:
        """For a shell, without --out. What is at its default is left out."""
        conditions, usual = self.conditions, Conditions()
        words = ["mighty", "sim", self.world, "--seed", str(conditions.seed)]
        for flag, value, default in (
            ("--vehicle", conditions.vehicle, usual.vehicle),
            ("--movers", conditions.movers, usual.movers),
            ("--wind", conditions.wind_mps, usual.wind_mps),
            ("--density", self.density, 1.0),
            ("--time-limit", self.time_limit_s, None),
        ):
            words += [] if value == default else [flag, spelled(value)]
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
