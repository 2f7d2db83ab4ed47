"""One plan through a whole point-cloud map. What the map does not hold is taken as free."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config, FenceConfig
from mighty_planner.errors import InputError
from mighty_planner.mapping.columns import HEIGHT, SIDE
from mighty_planner.mapping.global_map import SHAPE
from mighty_planner.mapping.inflation import BLOCK
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.mapping.queries import OCCUPIED, is_clear
from mighty_planner.optimization.problem import Problem
from mighty_planner.optimization.solve import solve
from mighty_planner.search.corridor import decompose
from mighty_planner.search.global_planner import GlobalPlanner
from mighty_planner.search.goal_placement import stopping_place
from mighty_planner.search.path import split
from mighty_planner.trajectory.flight_limits import MAP_SLACK_M, flight_limits
from mighty_planner.trajectory.spline import Spline, rest_knot

_HORIZON_M = 18.0
_LONGEST_SEGMENT_M = 5.0
_MOST_STEPS = 1000


class MapPlan(NamedTuple):
    """A spline that has passed the exact check; or None and the reason."""

    spline: Spline | None
    route: Array  # (K, 3)
    corridor: tuple[Array, ...]
    reason: str = ""


def plan_through_map(points: Array, start: Array, goal: Array, config: Config) -> MapPlan:
    """Points (N, 3) may have survey coordinates: the work is done relative to the start."""
    start, goal = np.asarray(start, float), np.asarray(goal, float)
    fence = np.array([config.fence.min, config.fence.max])
    for name, place in (("start", start), ("goal", goal)):
        if not ((fence[0] <= place) & (place <= fence[1])).all():
            raise InputError(f"the {name} {place.tolist()} is outside the fence {fence.tolist()}")
    walk = _MapWalk(points - start, fence - start, goal - start, config)
    route, corridor, reason = walk.to_goal()
    spline = None
    if not reason:
        ends, settings = (rest_knot(route[0]), rest_knot(route[-1])), config.planner
        problem = Problem(*ends, route, corridor, flight_limits(config), settings.smoothness)
        spline, reason, _ = solve(problem, settings.solver)
    moved = tuple(np.column_stack([faces[:, :3], faces[:, 3] + faces[:, :3] @ start]) for faces in corridor)
    return MapPlan(spline and Spline(spline.knots + rest_knot(start), spline.durations), route + start, moved, reason)


class _MapWalk:
    """Slides the rolling grid over the map, from the origin to the goal."""

    def __init__(self, points: Array, fence: Array, goal: Array, config: Config) -> None:
        radius_m = config.vehicle.radius + config.vehicle.tracking_margin + MAP_SLACK_M
        self._mapper = Mapper(replace(config, fence=FenceConfig(*map(tuple, fence))))
        self._mapper.set_room(radius_m, radius_m, config.limits.v_max)
        self._grid, self._goal, self._cell_m = self._mapper.grid, goal, self._mapper.grid.window.cell_m
        self._global_planner = GlobalPlanner(self._mapper)
        reach = np.array(SHAPE) * BLOCK * self._cell_m * 0.45
        if (np.abs(goal) > 2 * reach).any():
            raise InputError(
                f"the goal is farther than the limit of {2 * reach[0]:.0f} m, or {2 * reach[2]:.0f} m in height"
            )
        low, high = np.maximum(fence[0], -reach) - 2 * radius_m, np.minimum(fence[1], reach) + 2 * radius_m
        kept = points[((fence[0] - 2 * radius_m <= points) & (points <= fence[1] + 2 * radius_m)).all(axis=1)]
        self._points = np.ascontiguousarray(kept[np.argsort(kept[:, 0])])
        strides = np.array([SIDE, SIDE, HEIGHT]) * self._cell_m * 0.7
        tiles = np.unique(np.floor(kept[((low <= kept) & (kept <= high)).all(axis=1)] / strides), axis=0)
        for tile in (tiles + 0.5) * strides:
            self._look_from(tile)

    def to_goal(self) -> tuple[Array, tuple[Array, ...], str]:
        """The route, its corridor, and why it does not reach the goal."""
        route, corridor = [np.zeros(3)], list[Array]()
        for step in range(_MOST_STEPS):
            self._look_from(route[-1])
            if step == 0 and not self._fits_at_origin():
                return np.array(route), (), "the start is inside an obstacle, or too near one"
            end = stopping_place(self._grid.view(), self._goal)
            if end is None:
                return np.array(route), tuple(corridor), "the goal is inside an obstacle, or too near one"
            found = self._global_planner.route(route[-1], 0.0, end, _HORIZON_M, float(step))
            if found.path is None:
                return np.array(route), tuple(corridor), found.reason
            path = self._first_segments(found.path)
            corridor += decompose(self._grid.view(), path, np.empty((0, 3)))
            route += list(path[1:])
            if found.at_goal and np.array_equal(path[-1], end):
                return np.array(route), tuple(corridor), ""
        return np.array(route), tuple(corridor), f"the route has more than {_MOST_STEPS} segments"

    def _fits_at_origin(self) -> bool:
        grid, origin = self._grid, (0.0, 0.0, 0.0)
        return is_clear(grid.view(), OCCUPIED, origin, origin, grid.radius_m)

    def _first_segments(self, path: Array) -> Array:
        """Enough to make headway, and so few that their polytopes lie in the window."""
        rise_m = HEIGHT * self._cell_m / 8
        steep = (np.abs(np.diff(path[:, 2])) > rise_m).any()
        path = split(path, rise_m if steep else _LONGEST_SEGMENT_M)
        gone_m = np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))
        return path[: np.searchsorted(gone_m, rise_m / 2) + 2]

    def _look_from(self, position: Array) -> None:
        reach_m = (SIDE / 2 + 32) * self._cell_m  # the window's middle may lie some cells off
        first, last = np.searchsorted(self._points[:, 0], [position[0] - reach_m, position[0] + reach_m])
        self._mapper.add_obstacle_points(self._points[first:last], centre=position)
