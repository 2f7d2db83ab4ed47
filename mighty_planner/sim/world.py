"""Finds a world by its name or its path."""

from __future__ import annotations

from typing import Any

from mighty_planner.errors import InputError
from mighty_planner.sim.builtin import BUILT_IN, build
from mighty_planner.sim.scanned_world import is_point_file
from mighty_planner.sim.world_file import read_world, refitted
from mighty_planner.sim.world_model import World


def load_world(
    name_or_path: Any,
    seed: int = 0,
    *,
    radius: float | None = None,
    speed: float | None = None,
    density: float = 1.0,
) -> World:
    """A built-in world laid out by the seed, or a world file.

    The radius never changes a layout. The speed sets the length of a built-in course, and a file's time limit.
    """
    if str(name_or_path) in BUILT_IN:
        return build(str(name_or_path), seed, radius, speed, density)
    if is_point_file(name_or_path):
        raise InputError(
            f"{name_or_path} is a point file, with no start or goals: give them to 'mighty sim' as --start X Y Z"
            " and --goal X Y Z, which also writes a world file"
        )
    return refitted(read_world(name_or_path, list(BUILT_IN)), radius, speed, density)
