"""Reads a world file, and says in one line what is wrong with a bad one."""

from __future__ import annotations

import difflib
import json
import math
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.actors import KINDS, TURN_RADII_M
from mighty_planner.sim.foliage import MAX_DENSITY
from mighty_planner.sim.solids import read_solids
from mighty_planner.sim.world_model import FILE_VERSION, World
from mighty_planner.tools.io.local_frame import origin_near
from mighty_planner.tools.io.text import read_text

MAX_BYTES = 16 * 2**20
MAX_ENTRIES = {"goals": 10_000, "cylinders": 100_000, "boxes": 20_000, "wires": 20_000, "movers": 2_000}
MAX_ENTRIES |= {"foliage": 20_000, "actors": 500}
MAX_TIME_LIMIT_S = 4 * 3600.0
_MAX_NUMBER = 1e12
_MAX_CROWN_M, _MAX_SWAY_M, _MAX_ACTOR_MPS = 20.0, 1.0, 40.0
_REQUIRED = ("start", "goals", "limits", "vehicle_radius", "fence", "time_limit")
_OPTIONAL = ("version", "reachable", "cylinders", "boxes", "wires", "movers", "foliage", "actors", "points")
_LIMITS = ("v_max", "a_max", "j_max")


def read_world(path: str | Path, built_in_names: Sequence[str] = ()) -> World:
    """The names are offered where there is no such file."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file, nor a built-in world ({', '.join(built_in_names)})")
    text = read_text(path, MAX_BYTES)
    try:
        return world_from_dict(json.loads(text, object_pairs_hook=_without_repeats), path.stem, path.parent)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not JSON at line {error.lineno}, column {error.colno}: {_cause(error)}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a world") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _cause(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if not rest or error.msg.startswith("Unterminated"):
        return "the file is cut off" if before else "the file is empty"
    if rest.startswith(("//", "/*", "#")):
        return "comments are not allowed"
    if (before.endswith(",") and rest[0] in "]}") or "trailing comma" in error.msg:
        return "a comma must not come before a closing bracket"
    return f"{error.msg}, found {rest.splitlines()[0][:20]!r}"


def world_from_dict(content: Any, name: str = "world", folder: Path = Path()) -> World:
    """A point file's path counts from the folder."""
    _check_version(content)
    _check_keys(content, "the world", _REQUIRED, _OPTIONAL)
    _check_keys(content["limits"], "limits", _LIMITS)
    if not isinstance(content.get("reachable", True), bool):
        raise InputError(f"reachable must be true or false, not {reprlib.repr(content['reachable'])}")
    if not isinstance(content["fence"], list) or len(content["fence"]) != 2:
        raise InputError("fence must be [[min x, y, z], [max x, y, z]]")
    world = World(
        start=np.array(_numbers(content["start"], "start", 3)),
        goals=_table(content, "goals", lambda entry, where: _numbers(entry, where, 3), 3),
        limits={key: _positive(content["limits"][key], f"limits.{key}") for key in _LIMITS},
        vehicle_radius=_positive(content["vehicle_radius"], "vehicle_radius"),
        fence=np.array([_numbers(corner, f"fence[{i}]", 3) for i, corner in enumerate(content["fence"])]),
        time_limit=_positive(content["time_limit"], "time_limit"),
        reachable=content.get("reachable", True),
        cylinders=_table(content, "cylinders", _cylinder, 4),
        boxes=_table(content, "boxes", _box, 8),
        wires=_table(content, "wires", _wire, 7),
        movers=_table(content, "movers", _mover, 9),
        foliage=_table(content, "foliage", _crown, 6),
        actors=_table(content, "actors", _actor, 10),
        name=name,
    )
    if "points" in content:
        world = _with_points(world, content["points"], folder)
    Config().with_values(world.settings())
    check_flyable(world)
    return world


def _check_version(content: Any) -> None:
    """Before the keys, since a later version may have others."""
    version = content.get("version", 1) if isinstance(content, dict) else 1
    if isinstance(version, bool) or version not in range(1, FILE_VERSION + 1):
        raise InputError(f"this release reads worlds of version 1 to {FILE_VERSION}, not {reprlib.repr(version)}")


def _with_points(world: World, path: Any, folder: Path) -> World:
    if not isinstance(path, str) or not path:
        raise InputError(f"points must be the path of a point file, not {reprlib.repr(path)}")
    if len(world.cylinders):
        raise InputError("cylinders stand on the ground, which a world with points lacks; use wires or boxes")
    origin = origin_near(world.start)
    return replace(world.counted_from(origin), solids=read_solids(folder / path, origin))


def check_flyable(world: World) -> None:
    """Refuse a world in which no flight can begin."""
    if not len(world.goals):
        raise InputError("goals must hold at least one goal")
    if world.time_limit > MAX_TIME_LIMIT_S:
        raise InputError(f"time_limit must be at most {MAX_TIME_LIMIT_S:g} s, not {world.time_limit:g}")
    _check_place(
        world, "start", world.start, min(world.static_distance(world.start)[0], world.mover_distance(world.start)[0])
    )


def check_goals(world: World) -> None:
    """Refuse goals at which the vehicle cannot be. A world file may hold such goals, to see what the planner does."""
    # A box that comes or goes does not rule a goal out.
    distances_m = np.maximum(world.static_distance(world.goals), world.static_distance(world.goals, world.time_limit))
    for goal, distance_m in zip(world.goals, distances_m):
        _check_place(world, "goal", goal, distance_m)


def _check_place(world: World, name: str, place: Array, distance_m: float) -> None:
    where = f"{name} {(place + world.origin).tolist()}"
    if (place < world.fence[0]).any() or (place > world.fence[1]).any():
        raise InputError(f"{where} is outside the fence {(world.fence + world.origin).tolist()}")
    if distance_m <= world.vehicle_radius:
        what = "the ground or an obstacle" if world.solids is None else "the scanned points or an obstacle"
        raise InputError(f"at {where} a vehicle of radius {world.vehicle_radius:g} m touches {what}")


def refitted(world: World, radius: float | None, speed: float | None, density: float) -> World:
    """A file's world for another vehicle. A slower one gets more time."""
    if density != 1:
        raise InputError(f"density applies to built-in worlds only, and {world.name} is a file")
    limits = {**world.limits, "v_max": world.limits["v_max"] if speed is None else speed}
    fitted = replace(world, limits=limits, vehicle_radius=world.vehicle_radius if radius is None else radius)
    Config().with_values(fitted.settings())
    time_limit = world.time_limit * max(1.0, world.limits["v_max"] / limits["v_max"])
    return replace(fitted, time_limit=min(time_limit, MAX_TIME_LIMIT_S))


def _cylinder(entry: Any, where: str) -> list[float]:
    x, y, radius, height = _numbers(entry, where, 4)
    return [x, y, _positive(radius, f"the radius of {where}"), _positive(height, f"the height of {where}")]


def _box(entry: Any, where: str) -> list[float]:
    _check_keys(entry, where, ("min", "max"), ("present",))
    low, high = _numbers(entry["min"], f"{where}.min", 3), _numbers(entry["max"], f"{where}.max", 3)
    present = _numbers(entry["present"], f"{where}.present", 2) if "present" in entry else [-math.inf, math.inf]
    if any(a > b for a, b in zip(low, high)):
        raise InputError(f"{where}.min {low} must not be above its max {high}")
    if present[0] > present[1]:
        raise InputError(f"{where}.present must be [from, until] in that order, not {present}")
    return low + high + present


def _wire(entry: Any, where: str) -> list[float]:
    _check_keys(entry, where, ("from", "to", "radius"))
    first, last = _numbers(entry["from"], f"{where}.from", 3), _numbers(entry["to"], f"{where}.to", 3)
    if math.dist(first, last) < 1e-6:
        raise InputError(f"{where} has no length: from and to are the same point")
    return [*first, *last, _positive(entry["radius"], f"{where}.radius")]


def _mover(entry: Any, where: str) -> list[float]:
    _check_keys(entry, where, ("center", "scale", "phase", "slowness", "radius"))
    return [
        *_numbers(entry["center"], f"{where}.center", 3),
        *_numbers(entry["scale"], f"{where}.scale", 3),
        _number(entry["phase"], f"{where}.phase"),
        _positive(entry["slowness"], f"{where}.slowness"),
        _positive(entry["radius"], f"{where}.radius"),
    ]


def _crown(entry: Any, where: str) -> list[float]:
    _check_keys(entry, where, ("center", "radius", "density"), ("sway",))
    return [
        *_numbers(entry["center"], f"{where}.center", 3),
        _up_to(_positive(entry["radius"], f"{where}.radius"), f"{where}.radius", _MAX_CROWN_M),
        _up_to(_positive(entry["density"], f"{where}.density"), f"{where}.density", MAX_DENSITY),
        _up_to(entry.get("sway", 0), f"{where}.sway", _MAX_SWAY_M),
    ]


def _actor(entry: Any, where: str) -> list[float]:
    _check_keys(entry, where, ("kind", "from", "to", "speed"), ("phase", "turn_radius"))
    if entry["kind"] not in KINDS:
        raise InputError(f"{where}.kind must be one of {', '.join(KINDS)}, not {reprlib.repr(entry['kind'])}")
    kind = KINDS.index(entry["kind"])
    first, last = _numbers(entry["from"], f"{where}.from", 3), _numbers(entry["to"], f"{where}.to", 3)
    if math.dist(first[:2], last[:2]) < 1e-6:
        raise InputError(f"{where} has no heading: from and to have the same x and y")
    return [
        *first,
        *last,
        _up_to(entry["speed"], f"{where}.speed", _MAX_ACTOR_MPS),
        _up_to(entry.get("phase", 0), f"{where}.phase", 1),
        _positive(entry.get("turn_radius", TURN_RADII_M[kind]), f"{where}.turn_radius"),
        kind,
    ]


def _table(content: dict[str, Any], key: str, row: Callable[[Any, str], list[float]], width: int) -> Array:
    entries = content.get(key, [])
    if not isinstance(entries, list):
        raise InputError(f"{key} must be a list, not {reprlib.repr(entries)}")
    if len(entries) > MAX_ENTRIES[key]:
        raise InputError(f"{key} has {len(entries):,} entries; the limit is {MAX_ENTRIES[key]:,}")
    return np.array([row(entry, f"{key}[{i}]") for i, entry in enumerate(entries)], dtype=float).reshape(-1, width)


def _check_keys(entry: Any, where: str, required: Sequence[str], optional: Sequence[str] = ()) -> None:
    if not isinstance(entry, dict):
        raise InputError(f"{where} must be an object with {', '.join(required)}, not {reprlib.repr(entry)}")
    known = [*required, *optional]
    for key in entry:
        if key not in known:
            nearest = difflib.get_close_matches(str(key)[:100].lower(), known, 1, 0)[0]
            raise InputError(f"unknown key {reprlib.repr(key)} in {where}; the nearest is {nearest!r}")
    for key in required:
        if key not in entry:
            raise InputError(f"{where} lacks the key {key!r}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON readers keep the last of a repeated key, which would silently drop obstacles."""
    entry: dict[str, Any] = {}
    for key, value in pairs:
        if key in entry:
            raise InputError(f"the key {reprlib.repr(key)} appears twice")
        entry[key] = value
    return entry


def _numbers(value: Any, where: str, count: int) -> list[float]:
    if not isinstance(value, list | tuple) or len(value) != count:
        raise InputError(f"{where} must be a list of {count} numbers, not {reprlib.repr(value)}")
    return [_number(entry, f"{where}[{i}]") for i, entry in enumerate(value)]


def _number(value: Any, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= _MAX_NUMBER:
        wanted = "without quotes" if isinstance(value, str) else f"within ±{_MAX_NUMBER:g}"
        raise InputError(f"{where} must be a number {wanted}, not {'null' if value is None else reprlib.repr(value)}")
    return float(value)


def _up_to(value: Any, where: str, most: float) -> float:
    if not 0 <= _number(value, where) <= most:
        raise InputError(f"{where} must be from 0 to {most:g}, not {value}")
    return float(value)


def _positive(value: Any, where: str) -> float:
    if _number(value, where) <= 0:
        raise InputError(f"{where} must be above 0, not {value}")
    return float(value)
