"""The shift and turn from the odometry frame to PX4's, found by comparing the two estimates of one vehicle.

With external vision it comes out near zero. It is measured all the same, since PX4 may not be fusing what it is sent.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.flight.frames import about_z, swap_enu_ned, swap_yaw_heading, wrapped
from mighty_planner.flight.px4 import Px4Position
from mighty_planner.flight.stream import Setpoint
from mighty_planner.inputs import Odometry
from mighty_planner.trajectory.yaw import yaw_of

_PERIOD_S = 0.05  # between comparisons
_HISTORY_S = 1.0
_WINDOW_S, _SHORTEST_WINDOW_S = 5.0, 2.0
_FOLLOW_S = 2.0  # time constant of corrections in flight
_SKEW_S = 0.02  # the two clocks may differ by this, so a difference within the motion of that time says nothing
_STILL_M, _TURN_MAX_RAD = 0.1, 0.3


class _Comparison(NamedTuple):
    time_s: float
    drift: Array  # (4,): how far the frames have parted in all, resets aside, in x, y, z and yaw
    position: Array  # (3,), by odometry


class Alignment:
    """PX4's position, turned to ENU, is `rotation @ odometry's + shift`."""

    def __init__(self, drift_max_m: float) -> None:
        self._drift_max_m = drift_max_m
        self._yaw_rad, self._shift = 0.0, np.zeros(3)
        self._corrected, self._residual = np.zeros(4), np.zeros(4)
        self._pivot = np.zeros(3)  # where the vehicle was at the last comparison, in PX4's frame
        self._deadband = 0.0, 0.0  # the error of the last comparison itself, in m and rad
        self._odometry: deque[Odometry] = deque()
        self._px4: deque[Px4Position] = deque()
        self._last_px4: Px4Position | None = None
        self._window: deque[_Comparison] = deque()

    def to_ned(self, setpoint: Setpoint) -> Setpoint:
        """The setpoint in PX4's frame, with heading for yaw."""
        vectors = np.array(setpoint[:4]) @ about_z(self._yaw_rad).T
        vectors[0] += self._shift
        position, velocity, acceleration, jerk = swap_enu_ned(vectors.T).T
        heading_rad = swap_yaw_heading(setpoint.yaw_rad + self._yaw_rad)
        return Setpoint(position, velocity, acceleration, jerk, heading_rad, -setpoint.yaw_rate_radps)

    def add_odometry(self, state: Odometry) -> None:
        _remember(self._odometry, state)

    def add_px4(self, state: Px4Position) -> None:
        if self._last_px4 and state.reset_counters != self._last_px4.reset_counters:
            self._follow_reset(self._last_px4, state)
            self._px4.clear()
        self._last_px4 = state
        if state.valid:
            _remember(self._px4, state)

    def compare(self) -> None:
        """Measure what is left between the estimates, if there is news."""
        times = [state.time_s for state in self._odometry]
        px4 = next((s for s in reversed(self._px4) if len(times) > 1 and times[0] <= s.time_s <= times[-1]), None)
        if px4 is None:
            return
        step_s = px4.time_s - self._window[-1].time_s if self._window else math.inf
        if 0 <= step_s < _PERIOD_S:
            return
        if not 0 <= step_s <= _WINDOW_S:
            self._window.clear()
        index = max(int(np.searchsorted(times, px4.time_s)), 1)
        position, yaw_rad, turning_radps = _between(self._odometry[index - 1], self._odometry[index], px4.time_s)
        self._pivot = swap_enu_ned(px4.position)
        self._residual = np.append(
            self._pivot - about_z(self._yaw_rad) @ position - self._shift,
            wrapped(swap_yaw_heading(px4.heading_rad) - yaw_rad - self._yaw_rad),
        )
        self._deadband = 0.01 + _SKEW_S * math.hypot(*px4.velocity), 0.005 + _SKEW_S * abs(turning_radps)
        if not self._window:
            self._corrected = -self._residual
        self._window.append(_Comparison(px4.time_s, self._corrected + self._residual, position))
        while px4.time_s - self._window[0].time_s > _WINDOW_S:
            self._window.popleft()

    def snap(self) -> None:
        """Take the last measurement whole. Setpoints would jump, so this is for when none are sent."""
        if self._residual.any():
            self._correct(self._residual)

    def follow(self, step_s: float) -> None:
        """Take a small part of the last measurement, and none while it lies within its own error."""
        sizes = math.hypot(*self._residual[:3]), abs(self._residual[3])
        shift, turn = (max(1 - band / size, 0.0) if size else 0.0 for band, size in zip(self._deadband, sizes))
        if shift or turn:
            self._correct(self._residual * [shift, shift, shift, turn] * step_s / _FOLLOW_S)

    @property
    def settled(self) -> bool:
        return bool(self._window) and self._window[-1].time_s - self._window[0].time_s >= _SHORTEST_WINDOW_S

    @property
    def gap_m(self) -> float:
        """How far apart the estimates are now, beyond the error of the comparison."""
        return max(math.hypot(*self._residual[:3]) - self._deadband[0], 0.0)

    def disagreement(self, on_ground: bool) -> str:
        """How the estimates have parted of late, where that is more than drift."""
        if not self._window:
            return ""
        first, last = self._window[0], self._window[-1]
        parted, span_s = last.drift - first.drift, last.time_s - first.time_s
        parted_m, moved_m = math.hypot(*parted[:3]), math.dist(last.position, first.position)
        # On the ground, PX4's wandering alone is no fault: it is the odometry that must stand still.
        allowed_m = _STILL_M if on_ground and moved_m > _STILL_M else self._drift_max_m
        if parted_m > allowed_m + 0.05 * moved_m + 2 * self._deadband[0]:
            way = "sideways" if abs(parted[2]) < parted_m / 2 else "down" if parted[2] > 0 else "up"
            return f"odometry disagrees with PX4: it drifted {parted_m:.2f} m {way} in {span_s:.1f} s"
        if abs(parted[3]) > _TURN_MAX_RAD:
            return f"odometry disagrees with PX4: it turned {abs(parted[3]):.2f} rad more or less in {span_s:.1f} s"
        return ""

    def _correct(self, change: Array) -> None:
        self._move(change[:3], float(change[3]), self._pivot - self._residual[:3] + change[:3])
        self._corrected, self._residual = self._corrected + change, self._residual - change

    def _move(self, shift: Array, turn_rad: float, pivot: Array) -> None:
        """Shift, then turn about the vehicle, so that a turn does not move it."""
        self._shift = pivot + about_z(turn_rad) @ (self._shift + shift - pivot)
        self._yaw_rad += turn_rad

    def _follow_reset(self, before: Px4Position, after: Px4Position) -> None:
        """PX4 tells the size of its last reset only; where one was missed, the step in its estimate stands in."""
        counts = np.repeat(np.subtract(after.reset_counters, before.reset_counters) % 256, (2, 1, 1))
        moved = (before.velocity + after.velocity) / 2 * np.clip(after.time_s - before.time_s, 0, _HISTORY_S)
        stepped = np.append(after.position - before.position - moved, wrapped(after.heading_rad - before.heading_rad))
        deltas = np.select([counts == 1, counts > 1], [after.reset_deltas, stepped])
        pivot = swap_enu_ned(after.position)
        if np.isfinite(deltas).all() and np.isfinite(pivot).all():
            self._move(swap_enu_ned(deltas), -float(deltas[3]), pivot)
            self._residual = np.append(about_z(-deltas[3]) @ self._residual[:3], self._residual[3])
            self._pivot = pivot


def _remember(history: deque, state: Odometry | Px4Position) -> None:
    if history and state.time_s < history[-1].time_s - _HISTORY_S / 4:
        history.clear()  # the clock went back
    if not history or state.time_s > history[-1].time_s:
        history.append(state)
    while state.time_s - history[0].time_s > _HISTORY_S:
        history.popleft()


def _between(before: Odometry, after: Odometry, time_s: float) -> tuple[Array, float, float]:
    """Position, yaw and yaw rate."""
    span_s, yaw_rad = after.time_s - before.time_s, yaw_of(before.orientation_xyzw)
    share, turn_rad = (time_s - before.time_s) / span_s, wrapped(yaw_of(after.orientation_xyzw) - yaw_rad)
    return before.position + share * (after.position - before.position), yaw_rad + share * turn_rad, turn_rad / span_s
