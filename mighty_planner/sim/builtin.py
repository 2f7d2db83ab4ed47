"""The built-in worlds. A seed lays one out, and its openings are the same whatever the vehicle's size."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim import layouts
from mighty_planner.sim.layouts import Layout, Order, Row
from mighty_planner.sim.world_file import MAX_TIME_LIMIT_S
from mighty_planner.sim.world_model import World

DENSITY_RANGE = (0.1, 4.0)
_FAST_MPS = 8.0


class Kind(NamedTuple):
    lay_out: Callable[[Order], Layout]
    speed: float  # the usual limit, m/s
    length: float  # of the course at that speed, m
    radius: float = 0.25
    cruise: float = 4.0  # the most that the time limit counts on, m/s
    gap: float = 1.21  # the least between things that are placed at random, m


BUILT_IN = {
    "forest": Kind(layouts.forest, 4, 100),
    "paper_forest": Kind(layouts.paper_forest, 4, 305, radius=0.1),
    "fast_forest": Kind(layouts.fast_forest, 10, 140, cruise=7),
    "corners": Kind(layouts.corners, 7, 54, cruise=3),
    "dead_end": Kind(layouts.dead_end, 4, 40),
    "rooms": Kind(layouts.rooms, 3, 30, cruise=1.5),
    "wires": Kind(layouts.wires, 3, 45, cruise=2),
    "gate": Kind(layouts.gate, 4, 40),
    "patrol": Kind(layouts.patrol, 4, 72, cruise=3),
    "sealed": Kind(layouts.sealed, 4, 16),
    "maze": Kind(layouts.maze, 3, 22, cruise=2),
    "over_under": Kind(layouts.over_under, 3, 40, cruise=1.5),
    "movers": Kind(layouts.movers, 2, 40, radius=0.1, cruise=2),
    "forest_movers": Kind(layouts.forest_movers, 2, 40, radius=0.1, cruise=2, gap=0.91),
    "crowd": Kind(layouts.crowd, 3, 45, cruise=2),
    "crossing": Kind(layouts.crossing, 2, 16, cruise=2),
    "people": Kind(layouts.people, 2, 16, cruise=2),
    "leafy_forest": Kind(layouts.leafy_forest, 3, 50, cruise=2),
    "hall": Kind(layouts.hall, 2, 30, cruise=1.5),
    "road": Kind(layouts.road, 3, 30, cruise=1.5),
}


def least_gap_m(radius_m: float) -> float:
    """An opening that a vehicle passes with 0.18 m of tracking margin and room to spare. No world is fitted to it."""
    return 2 * (radius_m + 0.18) + 0.35


def build(name: str, seed: int, radius: float | None, speed: float | None, density: float) -> World:
    """A slower vehicle gets a shorter course and slower balls, and a faster one a course up to half as long again."""
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    kind = BUILT_IN[name]
    radius, speed = float(kind.radius if radius is None else radius), float(kind.speed if speed is None else speed)
    Config().with_values({"vehicle.radius": radius, "limits.v_max": speed})
    if not DENSITY_RANGE[0] <= density <= DENSITY_RANGE[1]:
        raise InputError(f"density must be from {DENSITY_RANGE[0]:g} to {DENSITY_RANGE[1]:g}, not {density:g}")
    length = max(kind.length * min(speed / kind.speed, 1.5), 12.0)
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    layout = kind.lay_out(Order(random, length, kind.gap, speed, density))
    movers = _table(layout.movers, 9)
    movers[:, 7] *= max(kind.speed / speed, 1.0)
    acceleration, jerk = (15.0, 60.0) if speed >= _FAST_MPS else (5.0 if speed <= 2 else 10.0, 30.0)
    time_limit = 30 + 2.5 * layout.way_m / min(speed, kind.cruise)
    return World(
        start=np.array(layout.start, dtype=float),
        goals=np.array(layout.goals, dtype=float),
        limits={"v_max": speed, "a_max": acceleration, "j_max": jerk},
        vehicle_radius=radius,
        fence=np.array(layout.fence, dtype=float),
        time_limit=min(float(math.ceil(time_limit)), MAX_TIME_LIMIT_S),
        reachable=layout.reachable,
        cylinders=_table(layout.cylinders, 4),
        boxes=_table(layout.boxes, 8),
        wires=_table(layout.wires, 7),
        movers=movers,
        foliage=_table(layout.foliage, 6),
        actors=_table(layout.actors, 10),
        name=name,
    )


def _table(rows: Sequence[Row], width: int) -> Array:
    return np.array(rows, dtype=float).reshape(-1, width)
