"""Looks again before a goal is given up.

A map that shows no way may be stale, or seen from too far. So the vehicle first goes as near as it can, forgets
the obstacles that are not right beside it, and looks at them all again.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.behaviors.mission import MOVED_M
from mighty_planner.common.jit import Array
from mighty_planner.common.plain import plain_distance
from mighty_planner.common.vectors import point_of
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.mapping.queries import in_fence
from mighty_planner.search.global_planner import GlobalPlanner, Route
from mighty_planner.search.goal_placement import stopping_place

_KEPT_M = 2.5  # around the vehicle, when it forgets
_ARRIVED_M = 1.0
_AT_REST_MPS, _EXPLAIN_S = 0.5, 10.0  # finding the gap holds a replan up, so it is done seldom, and not at speed
_SIDES = (0.0, 1.0, -1.0)  # of the goal, from which a barrier is looked at


class Reinspection:
    """Asks the global planner for a route to the goal, or to a viewpoint from which to look again."""

    def __init__(self, mapper: Mapper) -> None:
        self._mapper, self._grid = mapper, mapper.grid
        self._global_planner = GlobalPlanner(mapper)
        self._goal: Array | None = None
        self._viewpoint: Array | None = None  # a place from which to look again
        self._looks = 0
        self._set_out = self._last = np.zeros(3)
        self._flown_m = 0.0
        self._explained_s, self._explanation = -math.inf, ""

    def route(self, start: Array, speed_mps: float, goal: Array, horizon_m: float, now_s: float) -> Route:
        """Its `no_way` is final, until the map changes."""
        if self._goal is None or plain_distance(goal, self._goal) > MOVED_M:
            self._goal, self._viewpoint, self._looks = goal, None, 0
            self._set_out, self._last, self._flown_m, self._explained_s = start, start, 0.0, -math.inf
        self._last, self._flown_m = start, self._flown_m + plain_distance(start, self._last)
        if self._viewpoint is not None:
            route = self._route_to(start, speed_mps, self._viewpoint, horizon_m, now_s)
            if not route.no_way and plain_distance(start, self._viewpoint) > _ARRIVED_M:
                return route._replace(at_goal=False)
            self._viewpoint = None
            self._mapper.forget_beyond(start, _KEPT_M)
            self._global_planner.drop_route()
        route = self._route_to(start, speed_mps, goal, horizon_m, now_s)
        if route.no_way and self._is_worth_a_look(goal):
            east, north, _ = goal - self._set_out
            self._viewpoint = self._global_planner.closest(
                start, goal + _SIDES[self._looks] * np.array([-north, east, 0])
            )
            self._looks += 1
            return Route(None, reason="no way is known; it will look again from nearer")
        if route.no_way and speed_mps < _AT_REST_MPS:
            return route._replace(reason=route.reason + self._what_bars(start, goal, now_s))
        return route

    def _what_bars(self, start: Array, goal: Array, now_s: float) -> str:
        """A clause on the gap that is too narrow, if there is one."""
        if abs(now_s - self._explained_s) > _EXPLAIN_S:
            self._explained_s, self._explanation = now_s, ""
            if self._in_fence(goal) and (gap := self._global_planner.gap_in_the_way(start, goal)):
                x, y, z = gap.centre.tolist()
                self._explanation = (
                    f"; a gap at ({x:.1f}, {y:.1f}, {z:.1f}) measures {gap.width_m:.2f} m, "
                    f"and {2 * self._grid.radius_m:.2f} m is needed"
                )
        return self._explanation

    def _route_to(self, start: Array, speed_mps: float, goal: Array, horizon_m: float, now_s: float) -> Route:
        end = stopping_place(self._grid.view(), goal)
        if end is None:
            where = "inside an obstacle, or too near one" if self._in_fence(goal) else "outside the fence"
            return Route(None, reason=f"the goal is {where}", no_way=True)
        return self._global_planner.route(start, speed_mps, end, horizon_m, now_s)

    def _is_worth_a_look(self, goal: Array) -> bool:
        """Once, and again from either side while it has spent less than the trip itself would have taken."""
        cheap = self._looks == 0 or self._flown_m < 1.1 * plain_distance(goal, self._set_out)
        return self._in_fence(goal) and self._looks < len(_SIDES) and cheap

    def _in_fence(self, goal: Array) -> bool:
        return in_fence(self._grid.view(), point_of(goal))
