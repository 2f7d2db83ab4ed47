"""Which flights a campaign holds: worlds × seeds × settings."""

from __future__ import annotations

import hashlib
import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mighty_planner.errors import InputError
from mighty_planner.sim.builtin import BUILT_IN
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.flight import Conditions
from mighty_planner.sim.scenario import Scenario, spelled
from mighty_planner.sim.vehicles import WIND_MPS
from mighty_planner.sim.world import load_world
from mighty_planner.sim.world_model import World

MAX_FLIGHTS = 200_000


class Job(NamedTuple):
    key: str  # the same for the same flight, in any campaign
    group: str  # the same for flights that differ in their seed alone
    scenario: Scenario


@dataclass(frozen=True)
class Grid:
    """Every combination is flown, but for those that could make no difference."""

    worlds: Sequence[str]
    seeds: Sequence[int] = range(10)
    vehicles: Sequence[str] = ("ideal",)
    movers: Sequence[str] = ("tracked",)
    winds_mps: Sequence[float] = (WIND_MPS,)
    densities: Sequence[float] = (1.0,)
    varied: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # parameters, and the values of each
    settings: Mapping[str, Any] = field(default_factory=dict)  # the same in every flight
    faults: tuple[Fault, ...] = ()  # in every flight
    random_faults: bool = False  # each flight also draws up to two
    time_limit_s: float | None = None

    def jobs(self) -> list[Job]:
        """Seed by seed, so that an unfinished campaign is a fair sample. Bad input is refused before any flight."""
        axes = (self.worlds, self.seeds, self.vehicles, self.movers, self.winds_mps, self.densities)
        count = math.prod(map(len, (*axes, *self.varied.values())))
        if not 0 < count <= MAX_FLIGHTS:
            raise InputError(f"a campaign must hold from 1 to {MAX_FLIGHTS:,} flights, not {count:,}")
        groups = []
        for name in self.worlds:
            world = load_world(name)
            # A file's flights are new ones once it is edited.
            content = "" if name in BUILT_IN else json.dumps(world.to_dict())
            for label, scenario in self._variants(name, world):
                scenario.prepare()
                groups.append((label, scenario, world, content))
        jobs = {}
        for seed, (label, scenario, world, content) in product(self.seeds, groups):
            drawn = _drawn_faults(seed, scenario, world) if self.random_faults else ()
            seeded = replace(scenario, conditions=replace(scenario.conditions, seed=seed, faults=self.faults + drawn))
            key = hashlib.sha256((seeded.command() + content).encode(errors="replace")).hexdigest()[:20]
            jobs[key] = Job(key, label, seeded)
        return list(jobs.values())

    def _variants(self, name: str, world: World) -> Iterator[tuple[str, Scenario]]:
        """Each with a label that names the world and whatever the campaign varies."""
        source = name if name in BUILT_IN else str(Path(name).resolve())
        alike = sum(Path(other).stem == world.name for other in self.worlds) > 1
        for vehicle in self.vehicles:
            axes: dict[str, Sequence[Any]] = {
                "movers": self.movers if world.has_movers or len(self.movers) == 1 else ("tracked",),
                "wind": self.winds_mps if vehicle != "ideal" else (WIND_MPS,),
                "density": self.densities if name in BUILT_IN else (1.0,),
                **self.varied,
            }
            for values in product(*axes.values()):
                movers, wind_mps, density, *varied = values
                words = [name if alike else world.name] + [vehicle] * (len(self.vehicles) > 1)
                words += [f"{axis}={spelled(value)}" for axis, value in zip(axes, values) if len(axes[axis]) > 1]
                conditions = Conditions(vehicle, self.seeds[0], movers, wind_mps, self.faults)
                settings = {**self.settings, **dict(zip(self.varied, varied))}
                yield " ".join(words), Scenario(source, conditions, density, settings, self.time_limit_s)


def _drawn_faults(seed: int, scenario: Scenario, world: World) -> tuple[Fault, ...]:
    """Up to two: one that takes returns away, and one that makes the sensors say what is not so."""
    flight = replace(scenario, world=world.name, conditions=replace(scenario.conditions, seed=seed)).command()
    random = np.random.default_rng(zlib.crc32(flight.encode(errors="replace")))
    drawn = (_drawn_loss(random, world), _drawn_error(random, scenario.conditions.vehicle))
    return tuple(Fault.parse(text) for text in drawn if text)


def _drawn_loss(random: np.random.Generator, world: World) -> str:
    """Within the safety rule's assumptions: a vehicle among movers is never left blind."""
    begin_s = random.uniform(1, 8)
    when = f"@{begin_s:.1f}:{begin_s + random.uniform(0.5, 3):.1f}"
    choices = ["", "airframe", f"loss={random.uniform(0.1, 0.3):.2f}"]
    if not world.has_movers:
        choices += [f"silence{when}", f"empty{when}", f"sparse{when}", f"covered={random.integers(-90, 91)},60{when}"]
    if len(world.boxes):
        choices.append("dark")
    return choices[random.integers(len(choices))]


def _drawn_error(random: np.random.Generator, vehicle: str) -> str:
    choices = [
        "",
        f"dust={10 ** random.uniform(-2, 0):.2g},{random.uniform(1, 4):.1f}",
        f"glare={10 ** random.uniform(-2, 0):.2g}",
        f"trails={random.uniform(0.2, 0.8):.2f}",
        f"reflectivity={random.uniform(0.08, 0.2):.2f}",
        f"mount={random.uniform(1, 3):.1f}",
        f"clock={random.choice([-1, 1]) * random.uniform(0.01, 0.05):.3f}",
        f"rate={random.choice([5, 20, 50, 100])}",
    ]
    if vehicle != "ideal":
        choices.append(f"drift={random.uniform(0.5, 1.5):.1f},{random.uniform(0.005, 0.03):.3f}")
    return choices[random.integers(len(choices))]
