"""Tells a real divergence of the odometry and PX4's estimate from the wandering that any two estimators show."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from mighty_planner.px4.comparison import Comparison
from mighty_planner.px4.frame_fit import FrameFit
from mighty_planner.px4.frames import about_z, wrapped

_WINDOW_S, _SHORT_WINDOW_S = 15.0, 5.0  # the second is for turns, for the ground, and for how long a verdict stands
_WANDER_M = 0.2  # per root second: a barometer or GNSS wanders as a random walk, and a divergence outruns that
_SHARE_OF_TRAVEL = 0.05  # for an error in scale or tilt
_SKEW_S = 0.04  # of the two clocks, beyond the lag that was learnt
_HEADING_SETTLES_S = 1.5  # PX4 may reset its heading to one bad reading of the compass, and then creep back
_STILL_M, _TURN_MAX_RAD, _COMPASS_ERROR_MAX_RAD = 0.1, 0.3, 0.6


class DriftWatchdog:
    """Compares the newest offset between the estimates with each earlier one in a window."""

    def __init__(self, drift_max_m: float) -> None:
        self._drift_max_m = drift_max_m
        self._window: deque[Comparison] = deque()
        self.divergence, self._found_s = "", -math.inf
        self._heading_reset_s, self._on_ground = -math.inf, True

    def add(self, comparison: Comparison, fit: FrameFit, on_ground: bool) -> None:
        window, now_s = self._window, comparison.time_s
        if on_ground != self._on_ground:  # or the landing would count as motion on the ground
            self._on_ground = on_ground
            window.clear()
        while window and not 0 <= now_s - window[0].time_s <= (_SHORT_WINDOW_S if on_ground else _WINDOW_S):
            window.popleft()
        window.append(comparison)
        if found := self._parting(fit, on_ground) or self._turning(fit):
            self.divergence, self._found_s = f"odometry disagrees with PX4: {found}", now_s
            window.clear()
        elif abs(now_s - self._found_s) > _SHORT_WINDOW_S:
            self.divergence = ""

    def forget(self) -> None:
        self._window.clear()

    def follow_reset(self, moved: Callable[[Comparison], Comparison]) -> None:
        self._window = deque(map(moved, self._window))

    def on_heading_reset(self, time_s: float) -> None:
        self._heading_reset_s = time_s

    def _parting(self, fit: FrameFit, on_ground: bool) -> str:
        times_s, positions, px4_positions, px4_velocities = map(np.array, list(zip(*self._window))[:4])
        offsets = px4_positions + fit.lag_s * px4_velocities - positions @ about_z(fit.turn_rad).T
        parted, spans_s = offsets[-1] - offsets, times_s[-1] - times_s
        parted_m, moved_m, speed_change_mps = np.linalg.norm(
            [parted, positions[-1] - positions, px4_velocities[-1] - px4_velocities], axis=2
        )
        allowed_m = self._drift_max_m + _WANDER_M * np.sqrt(spans_s)
        if on_ground:  # PX4 may wander there as anywhere, but the odometry must stand still
            allowed_m[moved_m > _STILL_M] = _STILL_M
        excess_m = parted_m - allowed_m - _SHARE_OF_TRAVEL * moved_m - _SKEW_S * speed_change_mps
        if excess_m[worst := excess_m.argmax()] <= 0:
            return ""
        way = "sideways" if abs(parted[worst, 2]) < parted_m[worst] / 2 else "down" if parted[worst, 2] > 0 else "up"
        return f"it drifted {parted_m[worst]:.2f} m {way} in {spans_s[worst]:.1f} s"

    def _turning(self, fit: FrameFit) -> str:
        last = self._window[-1]
        since_reset_s = abs(last.time_s - self._heading_reset_s)
        if (span_s := min(since_reset_s - _HEADING_SETTLES_S, _SHORT_WINDOW_S)) < 0:
            return ""
        first = next(entry for entry in self._window if last.time_s - entry.time_s <= span_s)
        skew_rad = _SKEW_S * abs(last.yaw_rate_radps - first.yaw_rate_radps)
        if (turned_rad := abs(wrapped(last.yaw_offset_rad - first.yaw_offset_rad))) > _TURN_MAX_RAD + skew_rad:
            return f"it turned {turned_rad:.2f} rad more or less in {last.time_s - first.time_s:.1f} s"
        if (error_rad := abs(wrapped(last.yaw_offset_rad - fit.turn_rad))) > _COMPASS_ERROR_MAX_RAD:
            return f"PX4's heading is {error_rad:.2f} rad off its own motion; check the compass"
        return ""
