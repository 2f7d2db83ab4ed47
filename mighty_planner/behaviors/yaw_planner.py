"""Chooses the yaw: along the path, or toward something that must be seen."""

from __future__ import annotations

import math

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.common.jit import Array
from mighty_planner.search.path import point_along
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.yaw import turn_between, yaw_profile

_FACING_RAD = 0.5
_WORTH_A_COMMIT_RAD = 0.03


class YawPlanner:
    """Holds the wanted heading, and gives each commit a turn toward it."""

    def __init__(self, swept_radius_m: float, rate_max_radps: float) -> None:
        self._swept_radius_m, self.rate_max_radps = swept_radius_m, rate_max_radps
        self.heading_rad = 0.0

    def face_along(self, path: Array | None, start: Start) -> None:
        """Unless the path (L + 1, 3) is steep or nearly over, and so has no steady heading."""
        if path is None:
            return
        ahead = point_along(path, max(2.0 + 2 * self._swept_radius_m, 0.8 * start.speed_mps))
        east, north, up = (there - here for there, here in zip(ahead, start.position.tolist()))
        if math.hypot(east, north) > max(0.6, abs(up)):
            self.heading_rad = math.atan2(north, east)

    def yaws_rad(self, start: Start) -> Array:
        """For a commit."""
        return yaw_profile(start.yaw_rad, start.yaw_rate_radps, self.heading_rad, float(self.rate_max_radps))

    def turning_time_s(self, start: Start) -> float:
        return abs(turn_between(start.yaw_rad, self.heading_rad)) / self.rate_max_radps

    def is_turning(self, start: Start) -> bool:
        return abs(turn_between(start.yaw_rad, self.heading_rad)) > _FACING_RAD

    def is_served_by(self, commit: Commit) -> bool:
        """Whether that ends near enough to the wanted heading."""
        return abs(turn_between(float(commit.yaws_rad[-1]), self.heading_rad)) <= _WORTH_A_COMMIT_RAD
