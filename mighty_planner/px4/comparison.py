"""Pairs the odometry with PX4's estimate of the same moment."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.px4.frames import swap_enu_ned, swap_yaw_heading, wrapped
from mighty_planner.px4.link import Px4Position
from mighty_planner.trajectory.yaw import yaw_of
from mighty_planner.types import Odometry

_PERIOD_S = 0.05  # between comparisons
_HISTORY_S = 1.0
_LONGEST_STEP_S = 0.3  # of the odometry, to interpolate across


class Comparison(NamedTuple):
    """One vehicle as the two estimators see it. PX4's values are in its own frame, turned to ENU."""

    time_s: float
    position: Array  # (3,), by odometry
    px4_position: Array  # (3,)
    px4_velocity: Array  # (3,)
    yaw_offset_rad: float  # PX4's yaw less the odometry's
    yaw_rate_radps: float


class Comparer:
    """Keeps the last second of both estimates."""

    def __init__(self) -> None:
        self._odometry: deque[Odometry] = deque()
        self._px4: deque[Px4Position] = deque()
        self._compared_s = -math.inf

    def add_odometry(self, state: Odometry) -> None:
        _remember(self._odometry, state)

    def add_px4(self, state: Px4Position) -> None:
        _remember(self._px4, state)

    def forget_px4(self) -> None:
        self._px4.clear()

    def px4_at(self, time_s: float) -> Px4Position | None:
        """The state that is nearest to a time."""
        return min(self._px4, key=lambda state: abs(state.time_s - time_s), default=None)

    def take(self) -> Comparison | None:
        """The newest comparison, if there is news."""
        if len(self._odometry) < 2:
            return None
        first_s, last_s = self._odometry[0].time_s, self._odometry[-1].time_s
        px4 = next((state for state in reversed(self._px4) if first_s <= state.time_s <= last_s), None)
        if px4 is None or 0 <= px4.time_s - self._compared_s < _PERIOD_S:
            return None
        self._compared_s = px4.time_s
        index = max(int(np.searchsorted([state.time_s for state in self._odometry], px4.time_s)), 1)
        before, after = self._odometry[index - 1], self._odometry[index]
        if (span_s := after.time_s - before.time_s) > _LONGEST_STEP_S:
            return None
        share, yaw_rad = (px4.time_s - before.time_s) / span_s, yaw_of(before.orientation_xyzw)
        turn_rad = wrapped(yaw_of(after.orientation_xyzw) - yaw_rad)
        return Comparison(
            px4.time_s,
            before.position + share * (after.position - before.position),
            swap_enu_ned(px4.position),
            swap_enu_ned(px4.velocity),
            wrapped(swap_yaw_heading(px4.heading_rad) - yaw_rad - share * turn_rad),
            turn_rad / span_s,
        )


def _remember(history: deque, state: Odometry | Px4Position) -> None:
    if history and state.time_s < history[-1].time_s - _HISTORY_S / 4:
        history.clear()  # the clock went back
    if not history or state.time_s > history[-1].time_s:
        history.append(state)
    while state.time_s - history[0].time_s > _HISTORY_S:
        history.popleft()
