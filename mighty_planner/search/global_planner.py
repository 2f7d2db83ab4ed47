"""Keeps a route to the goal, repairs it as the map changes, and searches anew when it is blocked or stale."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.plain import plain_point
from mighty_planner.common.vectors import Point, minus, norm, point_of, set_point
from mighty_planner.mapping.columns import HEIGHT, SIDE
from mighty_planner.mapping.global_map import block_of
from mighty_planner.mapping.inflation import BLOCK
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.mapping.queries import GridView
from mighty_planner.search.block_lines import blocks_along
from mighty_planner.search.detour import spot_in
from mighty_planner.search.narrow_gap import Gap, gap_in_the_way
from mighty_planner.search.path import from_position, length_of, shorten, split
from mighty_planner.search.repair import join, repair
from mighty_planner.search.staged_search import StagedSearch
from mighty_planner.search.theta_star import FOUND, NO_WAY, OVER_BUDGET

_REVIEW_S = 0.19  # between searches for a better route
_DECIDED_S = 0.6  # of flight ahead, in which a review changes nothing
_RETRY_S = 1.0  # between searches once there is no way
_GAPS_TRIED = 8  # in one replan
_MOST_BLOCKS = 400  # that become points in one replan
_NEIGHBOURS = sorted(np.ndindex(3, 3, 3), key=lambda shift: sum((k - 1) ** 2 for k in shift))


class Route(NamedTuple):
    path: Array | None  # (L + 1, 3) from the start, or None
    at_goal: bool = False  # whether the last segment ends there, and not at the horizon
    reason: str = ""  # why there is no path
    no_way: bool = False  # the map has no way to the goal, as against none from this very spot
    gives_way: bool = False  # it leads to a refuge from a moving obstacle, through space that was seen
    passes: tuple[Array, ...] = ()  # the vertices (3,) that are waypoints, whose corners must not be cut

    @property
    def wants_to_move(self) -> bool:
        return self.path is not None or (bool(self.reason) and not self.no_way)


class GlobalPlanner:
    """The near part of the route is points checked against the grid; the far part is blocks of the global map."""

    def __init__(self, mapper: Mapper) -> None:
        self._mapper, self._grid, self._global_map = mapper, mapper.grid, mapper.global_map
        self._search = StagedSearch()
        self._barred_at = np.zeros(3)  # where the last repair failed
        self._end = np.full(3, np.nan)
        self._near: Array | None = None
        self._far = np.empty((0, 3), np.int64)
        self._complete = False  # whether the far part leads to the goal
        self._searched_s = -math.inf
        self._failure = Route(None)

    def drop_route(self) -> None:
        self._near, self._searched_s = None, -math.inf

    def route(self, start: Array, speed_mps: float, end: Array, horizon_m: float, now_s: float) -> Route:
        """Segments toward an end at which the vehicle fits."""
        space = self._grid.view()
        if end.tolist() != self._end.tolist():
            if math.dist(end, self._end) > 1.0:
                self._mapper.reopen_gaps()
            self._end, self._near, self._searched_s = end, None, -math.inf
        if self._near is not None:
            self._near = from_position(self._near, plain_point(start))
            if now_s - self._searched_s >= _REVIEW_S:
                self._review(space, self._near, end, speed_mps * _DECIDED_S, now_s)
        elif self._failure.no_way and now_s - self._searched_s < _RETRY_S:
            return self._failure
        route = self._path(space, end, horizon_m)
        return route or self._new_route(space, start, end, horizon_m, now_s)

    def _new_route(self, space: GridView, start: Array, end: Array, horizon_m: float, now_s: float) -> Route:
        """The search takes any gap that might fit. Each one that does not is closed, and it searches again."""
        if self._failure.no_way:
            self._mapper.reopen_gaps()  # the margin or the map may have changed
        for _ in range(_GAPS_TRIED):
            self._failure = self._search_from(space, start[None], end, True, now_s)
            if self._near is None:
                break
            if route := self._path(space, end, horizon_m):
                return route
            if min(math.dist(self._barred_at, place) for place in (start, end)) < space.radius_m / 2:
                break
            self._mapper.close_gap(self._barred_at)
        return self._failure

    def closest(self, start: Array, target: Array) -> Array:
        """About the nearest place to a target that the map has a way to."""
        space, bounds = self._grid.view(), self._global_map.bounds(self._grid)
        first, size = _anchor(space, start), space.window.cell_m
        if first is None:
            return start
        last = np.clip(block_of(target, size), *bounds)
        blocks = blocks_along(self._search.toward(self._global_map.flags, bounds, first, last))
        return np.array(spot_in(space, *blocks[max(len(blocks) - 3, 0)].tolist()))

    def gap_in_the_way(self, start: Array, goal: Array) -> Gap | None:
        """It takes tens of milliseconds."""
        return gap_in_the_way(self._grid, self._search, start, goal)

    def _review(self, space: GridView, near: Array, end: Array, decided_m: float, now_s: float) -> None:
        """Search again from a little way ahead."""
        if len(self._far) or not self._complete or length_of(near) > decided_m + 2:
            kept = 1 + int(decided_m / (0.75 * BLOCK * space.window.cell_m))
            self._search_from(space, near[:kept], end, not self._complete and not len(self._far), now_s)

    def _search_from(self, space: GridView, kept: Array, end: Array, must: bool, now_s: float) -> Route:
        """Continue the points `kept` to the end. Unless it must, it leaves the old route where that is hard."""
        self._searched_s = now_s
        self._near = None if must else self._near
        start, goal = _anchor(space, kept[-1]), _anchor(space, end)
        if start is None:
            return Route(None, reason="no room to move from here")
        # A goal out of the grid's reach is known only coarsely.
        near = 0 if goal is not None and _in_window(space, plain_point(end), 1.0) else 1
        goal = block_of(end, space.window.cell_m) if goal is None else goal
        bounds = self._global_map.bounds(self._grid)
        target = _within(bounds, start, goal)
        outcome, corners = self._search.find(self._global_map.flags, bounds, start, target, near, must)
        if outcome == NO_WAY or (outcome == OVER_BUDGET and must and len(corners) == 1):
            self._near = None
            return Route(None, reason="there is no way to the goal", no_way=True)
        if outcome == FOUND or must:
            self._near, self._far = kept, blocks_along(corners)
            self._complete = outcome == FOUND and np.array_equal(target, goal)
        return Route(None, reason="the route does not fit the latest scan")

    def _path(self, space: GridView, end: Array, horizon_m: float) -> Route | None:
        if self._near is None:
            return None
        points, taken = _lengthened(space, self._near, self._far, plain_point(end), self._complete, horizon_m)
        self._far = self._far[taken:]
        at_goal = self._complete and not len(self._far)
        joined, chain = repair(space, points, at_goal)
        if not joined:
            self._near, self._barred_at = None, chain[-1, :3]
            return None
        path = shorten(space, chain)
        self._near = split(path, BLOCK * space.window.cell_m)
        return Route(path, at_goal)


def _within(bounds: Array, start: Array, goal: Array) -> Array:
    """The last block on the line to the goal that is inside the bounds (2, 3), so that a long climb starts at once."""
    way = goal - start
    share = np.min(np.abs(np.clip(goal, *bounds) - start)[way != 0] / np.abs(way[way != 0]), initial=1.0)
    return np.clip(start + np.rint(share * way).astype(np.int64), *bounds)


def _anchor(space: GridView, position: Array) -> Array | None:
    """The nearest block whose main piece can be reached from a position."""
    home, point, scratch = block_of(position, space.window.cell_m), plain_point(position), np.empty((60, 4))
    for shift in _NEIGHBOURS:
        block = home + shift - 1
        if (block < space.fence_cells[0] // BLOCK).any() or (block > space.fence_cells[1] // BLOCK).any():
            continue
        if join(space, point, spot_in(space, *block.tolist()), space.radius_m, scratch)[0]:
            return block
    return None


@lean_kernel
def _in_window(space: GridView, point: Point, margin_m: float) -> bool:
    """Whether a point is that far inside the window's sides, and between its floor and its top."""
    size, x, y, z = space.window
    half = SIDE * size / 2
    level = max(abs(point[0] - x * size - half), abs(point[1] - y * size - half)) <= half - margin_m
    return level and z * size <= point[2] <= (z + HEIGHT) * size


@kernel
def _lengthened(
    space: GridView, near: Array, blocks: Array, end: Point, is_complete: bool, horizon_m: float
) -> tuple[Array, int]:
    """Points (N, 3), and a point in each of the first blocks (M, 3) up to the horizon; and how many blocks it took.

    The end follows the last block of a complete route.
    """
    out = np.empty((len(near) + min(len(blocks), _MOST_BLOCKS) + 1, 3))
    for n in range(len(near)):
        set_point(out[n], point_of(near[n]))
    gone_m, last, taken = length_of(near), point_of(near[-1]), 0
    while taken < min(len(blocks), _MOST_BLOCKS):
        spot = spot_in(space, blocks[taken, 0], blocks[taken, 1], blocks[taken, 2])
        if gone_m + norm(minus(spot, last)) > horizon_m or not _in_window(space, spot, 1.0):
            break
        set_point(out[len(near) + taken], spot)
        taken += 1
        if taken % 6 == 0:  # measured by chords, since the blocks are a staircase
            gone_m, last = gone_m + norm(minus(spot, last)), spot
    set_point(out[len(near) + taken], end)
    return out[: len(near) + taken + (is_complete and taken == len(blocks))], taken
