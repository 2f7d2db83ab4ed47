"""Notices that the vehicle has come to a stand short of its goal."""

from __future__ import annotations

import math

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.trajectory.limits import Limits

_STALL_S = 0.4
_PROGRESS_M = 0.05


class ProgressChecker:
    """Remembers where and when the setpoint last made progress."""

    def __init__(self) -> None:
        self._position, self._time_s = [math.inf] * 3, 0.0

    def reset(self) -> None:
        self._position = [math.inf] * 3

    def restart_clock(self, time_s: float) -> None:
        self._time_s = time_s

    def is_stalled(self, start: Start, limits: Limits, is_turning: bool) -> bool:
        """Turning counts as progress, and gentle limits get more time."""
        position = start.position.tolist()
        if math.dist(position, self._position) > _PROGRESS_M * min(limits.v_max, 1) or is_turning:
            self._position, self._time_s = position, start.time_s
        patience_s = max(
            _STALL_S, math.sqrt(6 * _PROGRESS_M / limits.a_max), (30 * _PROGRESS_M / limits.j_max) ** (1 / 3)
        )
        return start.time_s - self._time_s > patience_s
