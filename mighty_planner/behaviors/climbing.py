"""Decides how to take a route that is too steep for the lidar to see along: by a ramp, or after a look."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.common.jit import Array
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.queries import GridView
from mighty_planner.search.global_planner import Route
from mighty_planner.search.path import length_of
from mighty_planner.search.ramps import first_out_of_view, ramp_for, view_slopes
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.yaw import turn_between

_AHEAD_M, _AHEAD_S = 2.5, 0.8  # of the route that is checked
_WORTH_FLYING_M = 0.6  # up to the steep segment
_PROGRESS_M, _PATIENCE_S = 0.15, 5.0  # of height, without which it stops to look; a turn about takes 3 s
_FACING_RAD, _TURNING_MPS = 1.2, 0.5  # it sees little of a ramp until it faces it


class Climber:
    """Remembers whether ramps are gaining height, and keeps to a look once it has asked for one."""

    def __init__(self, lidar: LidarConfig) -> None:
        self._slopes = view_slopes(lidar)
        self.must_look = self._is_on_ramp = False
        self._progress = math.inf, -math.inf  # height and time

    def route(self, space: GridView, route: Route, start: Start, heading_rad: float) -> Route:
        """The same route, or one that ends at its first steep segment, or with a ramp in place of that."""
        path, was_stopping = route.path, self.must_look and not start.resting
        self.must_look = self._is_on_ramp = False
        ahead_m = _AHEAD_M + _AHEAD_S * start.speed_mps
        if path is None or (steep := first_out_of_view(space, path, ahead_m, self._slopes)) < 0:
            self._progress = math.inf, -math.inf
            return route
        if not was_stopping and self._gains_height(start):
            before: Array = path[: steep + 1]
            if (end := ramp_for(space, path, steep, heading_rad, self._slopes)) is not None:
                self._is_on_ramp = True
                return Route(np.vstack([before, end]))
            if length_of(before) > _WORTH_FLYING_M:
                return Route(before)
        self.must_look, self._progress = True, (math.inf, -math.inf)
        return route

    def limits(self, limits: Limits, start: Start, heading_rad: float) -> Limits:
        is_blind = self._is_on_ramp and abs(turn_between(start.yaw_rad, heading_rad)) > _FACING_RAD
        return limits._replace(v_max=min(limits.v_max, _TURNING_MPS)) if is_blind else limits

    def _gains_height(self, start: Start) -> bool:
        if abs(start.position[2] - self._progress[0]) > _PROGRESS_M:
            self._progress = start.position[2], start.time_s
        return start.time_s - self._progress[1] < _PATIENCE_S
