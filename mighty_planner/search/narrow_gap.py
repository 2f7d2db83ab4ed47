"""Finds the gap that keeps the vehicle from its goal, so that the status can say how much is lacking."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.common.vectors import point_of
from mighty_planner.mapping.columns import HEIGHT, SIDE
from mighty_planner.mapping.global_map import NARROW, SHAPE, SHUT, block_of, take_in
from mighty_planner.mapping.inflation import BLOCK, Inflation
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.queries import OCCUPIED, GridView, nearest
from mighty_planner.search.block_lines import blocks_along
from mighty_planner.search.detour import spot_in
from mighty_planner.search.path import split
from mighty_planner.search.repair import repair
from mighty_planner.search.staged_search import StagedSearch

_PROBE_CELLS = 1.4  # the radius of a ball that passes any gap of three cells
_STEP_M = 0.02


class Gap(NamedTuple):
    centre: Array
    width_m: float


def gap_in_the_way(grid: OccupancyGrid, search: StagedSearch, start: Array, goal: Array) -> Gap | None:
    """A small ball goes toward the goal through seen space. This is the first place that it alone gets through."""
    space, size = grid.view(), grid.window.cell_m
    flags, barred = _map_for_a_small_ball(grid)
    corner = np.array(grid.window[1:])
    bounds = np.clip(grid.fence_cells, corner, corner + (SIDE - 1, SIDE - 1, HEIGHT - 1)) // BLOCK
    ends = (np.clip(block_of(place, size), *bounds) for place in (start, goal))
    blocks = blocks_along(search.toward(flags, bounds, *ends))
    small = space._replace(inflated=barred, impassable=barred, radius_m=min(size, space.radius_m))
    chain = repair(small, np.vstack([start, *(spot_in(small, *block) for block in blocks.tolist())]), False)[1]
    gap = None
    for point in split(np.ascontiguousarray(chain[:, :3]), size / 2):
        here = _across(space, point)
        if here.width_m < (gap.width_m if gap else 2 * space.radius_m):
            gap = here
        elif gap and here.width_m >= 2 * (space.radius_m + size):
            return gap
    return None


def _map_for_a_small_ball(grid: OccupancyGrid) -> tuple[Array, Array]:
    """Its flags, in which what is shut to the vehicle is narrow, and its inflation."""
    flags, small = np.zeros(SHAPE, np.uint8), Inflation(~grid.free, min(_PROBE_CELLS, grid.passable_cells))
    small.add(grid.window, grid.levels, grid.occupied_words())
    for inflation, kind in ((small, SHUT), (Inflation(grid.impassable.layer, 1.0), NARROW)):
        inflation.closed_blocks.fill(grid.levels)
        take_in(flags, grid, inflation, kind)
    return flags, small.layer


def _across(space: GridView, point: Array) -> Gap:
    """Walk away from the nearest obstacle until another is as near, or until there is ample room."""
    ample_m = space.radius_m + space.window.cell_m
    room_m, toward = nearest(space, OCCUPIED, point_of(point), point_of(point), ample_m, 0.0)
    while 0 < room_m < ample_m:
        moved = point - np.multiply(toward, _STEP_M / np.linalg.norm(toward))
        if (wider_m := nearest(space, OCCUPIED, point_of(moved), point_of(moved), ample_m, 0.0)[0]) <= room_m:
            break
        point, room_m = moved, wider_m
    return Gap(point, 2 * room_m)
