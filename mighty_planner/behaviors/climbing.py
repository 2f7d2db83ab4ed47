"""Decides how to take a route that is too steep for the lidar to see along: by a ramp, or after a look."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.common.jit import Array
from mighty_planner.common.vectors import point_of
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.queries import OCCUPIED, GridView, is_clear
from mighty_planner.search.global_planner import Route
from mighty_planner.search.path import length_of
from mighty_planner.search.ramps import first_out_of_view, ramp_for, view_of
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.yaw import turn_between

_AHEAD_M, _AHEAD_S = 2.5, 0.8  # of the route that is checked
_WORTH_FLYING_M, _RESERVE_M = 0.6, 0.05
_LOOK_M = 2.0  # from a steep segment, since from nearer it sees less of it
_PROGRESS_M, _PATIENCE_S = 0.15, 5.0  # of height, without which it stops to look; a turn about takes 3 s
_FACING_RAD, _TURNING_MPS = 1.2, 0.5  # it sees little of a ramp until it faces it


class Climber:
    """Keeps to a ramp until its end and to a look until it has begun, since the route may turn back with each scan."""

    def __init__(self, lidar: LidarConfig) -> None:
        self._view = view_of(lidar, 0.0)
        self.must_look = self._is_stopping = False
        self._ramp_end: Array | None = None
        self._progress = math.inf, -math.inf  # height and time

    def set_room(self, radius_m: float) -> None:
        """The swept radius at a walking pace."""
        self._view = self._view._replace(edge_m=radius_m + _RESERVE_M)

    def route(self, space: GridView, route: Route, start: Start, heading_rad: float) -> Route:
        """The same route, or one that ends at its first steep segment, or with a ramp in place of that."""
        path, was_stopping, ramp_end = route.path, self._is_stopping, self._ramp_end
        self.must_look, self._is_stopping, self._ramp_end = False, False, None
        ahead_m = _AHEAD_M + _AHEAD_S * start.speed_mps
        if path is None or route.gives_way or (steep := first_out_of_view(space, path, ahead_m, self._view)) < 0:
            self._progress = math.inf, -math.inf
            return route
        if not was_stopping and self._gains_height(start, path[steep + 1, 2] - path[steep, 2]):
            if ramp_end is not None and self._goes_on(space, start, ramp_end):
                self._ramp_end = ramp_end
                return Route(np.array([start.position, ramp_end]))
            before: Array = path[: steep + 1]
            is_there = length_of(before) <= _WORTH_FLYING_M
            if (end := ramp_for(space, path, steep, heading_rad, self._view)) is not None:
                self._ramp_end = end if is_there else None
                return Route(np.vstack([before, end]), passes=route.passes)
            if length_of(before) > _LOOK_M:
                return Route(before, passes=route.passes)
        self.must_look, self._is_stopping, self._progress = True, not start.resting, (math.inf, -math.inf)
        return route

    def limits(self, limits: Limits, start: Start, heading_rad: float) -> Limits:
        is_blind = self._ramp_end is not None and abs(turn_between(start.yaw_rad, heading_rad)) > _FACING_RAD
        return limits._replace(v_max=min(limits.v_max, _TURNING_MPS)) if is_blind else limits

    def _goes_on(self, space: GridView, start: Start, end: Array) -> bool:
        if math.dist(start.position, end) < _WORTH_FLYING_M + _AHEAD_S * start.speed_mps:
            return False
        is_open = is_clear(space, OCCUPIED, point_of(start.position), point_of(end), space.radius_m)
        return is_open and first_out_of_view(space, np.array([start.position, end]), _AHEAD_M, self._view) < 0

    def _gains_height(self, start: Start, rise_m: float) -> bool:
        gain_m = (start.position[2] - self._progress[0]) * math.copysign(1.0, rise_m)
        if gain_m > _PROGRESS_M or math.isinf(gain_m):
            self._progress = start.position[2], start.time_s
        return start.time_s - self._progress[1] < _PATIENCE_S
