"""The world of a point file: its solids, and a fence and a time limit that suit a route through them."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mighty_planner.common.checks import checked_vector
from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.solids import Solids, far_from, read_solids
from mighty_planner.sim.world_file import MAX_TIME_LIMIT_S, check_flyable, refitted
from mighty_planner.sim.world_model import World
from mighty_planner.tools.io.local_frame import origin_near
from mighty_planner.tools.io.text import encoding_of

_SUFFIXES = (".pcd", ".ply", ".las", ".laz")
_LEAST_ROOM_M, _MOST_ROOM_M = 2.0, 20.0  # between the route and the fence, sideways and upward
_ABOVE_FLOOR_M, _UNDER_ROUTE_M = 0.5, 0.3
_FAR_M = 100.0
_LONGEST_ROUTE_M = 50_000.0


def is_point_file(path: str | Path) -> bool:
    """By its first bytes, or by its name, so that a damaged one is refused as a point file."""
    path = Path(path)
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4096)
    text = start.decode(encoding_of(start), "replace").replace("\r", "\n").lstrip("\ufeff \t\n")
    return not text.startswith("{") and (path.suffix.lower() in _SUFFIXES or _begins_a_point_file(text))


def _begins_a_point_file(text: str) -> bool:
    words = next((line.split() for line in text.upper().split("\n") if line.strip()[:1] not in ("", "#")), [""])
    return text.startswith("LASF") or words[0] in ("PLY", "VERSION", "FIELDS")


def scanned_world(
    path: str | Path, start: Any, goals: Any, *, radius: float | None = None, speed: float | None = None
) -> World:
    """A start (3,) and goals (G, 3) are in the file's coordinates. The limits are the parameters' defaults."""
    route = _route(start, goals)
    origin, usual = origin_near(route[0]), Config()
    solids = read_solids(path, origin)
    world = World(
        start=route[0] - origin,
        goals=route[1:] - origin,
        limits={name: getattr(usual.limits, name) for name in ("v_max", "a_max", "j_max")},
        vehicle_radius=usual.vehicle.radius,
        # Rounded in the file's coordinates, so that a world file gives back the same bits.
        fence=(_fence(solids, route - origin, origin, usual.vehicle.radius) + origin).round(2) - origin,
        time_limit=_time_limit_s(route, usual.limits.v_max),
        name=Path(path).stem,
        solids=solids,
        origin=origin,
    )
    world = refitted(world, radius, speed, 1.0)
    check_flyable(world)
    return world


def rerouted(world: World, start: Any = None, goals: Any = None) -> World:
    """Any world with another start (3,) or other goals (G, 3), in its file's coordinates, and with time for them."""
    if start is None and goals is None:
        return world
    route = _route(
        world.start + world.origin if start is None else start, world.goals + world.origin if goals is None else goals
    )
    return replace(
        world,
        start=route[0] - world.origin,
        goals=route[1:] - world.origin,
        reachable=world.reachable or goals is not None,
        time_limit=max(world.time_limit, _time_limit_s(route, world.limits["v_max"])),
    )


def _route(start: Any, goals: Any) -> Array:
    """The start and the goals, (1 + G, 3)."""
    route = np.array([checked_vector(start, "the start"), *(checked_vector(goal, "a goal") for goal in goals)])
    if np.ptp(route, axis=0).max() > _LONGEST_ROUTE_M:
        raise InputError(f"the start and the goals must lie within {_LONGEST_ROUTE_M / 1e3:g} km of each other")
    return route


def _time_limit_s(route: Array, speed_mps: float) -> float:
    """A minute, and four times as long as the straight lines would take."""
    length_m = np.linalg.norm(np.diff(route, axis=0), axis=1).sum()
    return min(float(np.ceil(60 + 4 * length_m / speed_mps)), MAX_TIME_LIMIT_S)


def _fence(solids: Solids, route: Array, origin: Array, radius_m: float) -> Array:
    """A box (2, 3) round a route (K, 3). Unscanned space is empty, so the box keeps to the points and the floor."""
    low, high, centres = route.min(axis=0), route.max(axis=0), solids.centres
    gaps_m = np.maximum(low - centres, centres - high).max(axis=1)
    if gaps_m.min() > _FAR_M:
        raise far_from(centres + origin)
    near = np.vstack([centres[gaps_m < _FAR_M], low - _LEAST_ROOM_M, high + _LEAST_ROOM_M])
    fence = np.clip([near.min(axis=0), near.max(axis=0)], low - _MOST_ROOM_M, high + _MOST_ROOM_M)
    floor_m = min(solids.floor_below(place, radius_m) for place in route)
    fence[0, 2] = min(floor_m + _ABOVE_FLOOR_M, low[2] - _UNDER_ROUTE_M)
    return np.asarray(fence)
