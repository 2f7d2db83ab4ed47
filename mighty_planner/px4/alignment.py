"""Takes setpoints from the odometry frame to PX4's, so that the vehicle flies its plan as the odometry sees it.

With external vision the two frames are nearly one. They are still compared, since PX4 may not fuse what it is sent.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.px4.comparison import Comparer, Comparison
from mighty_planner.px4.drift import DriftWatchdog
from mighty_planner.px4.frame_fit import FrameFit
from mighty_planner.px4.frames import about_z, swap_enu_ned, swap_yaw_heading, wrapped
from mighty_planner.px4.link import Px4Position
from mighty_planner.px4.stream import Setpoint
from mighty_planner.types import Odometry

_FOLLOW_S = 0.5  # time constant of corrections in flight
_FOLLOW_MPS = 0.25  # at most, which bounds how far a diverging odometry drags the vehicle before it is caught
_SKEW_S = 0.01  # the two clocks may differ by this, so a difference within the motion of that time says nothing
_NOISE_M, _NOISE_RAD = 0.01, 0.005
_SETTLE_S, _LONGEST_GAP_S = 2.0, 5.0  # of comparisons before a flight, and between two of them
# For this long after it has reset its velocity, PX4's estimate overshoots, and is followed so much faster.
_RECOVERY_S, _HASTE = 1.5, 4.0
_AT_REST_MPS = 0.1
_STEP_NOISE, _STEP_MPS2, _STEP_RADPS = 0.1, 10.0, 6.0  # bound what a step of the estimate may owe to motion
_FUSION_DELAY_S = 0.2  # EKF2_DELAY_MAX: PX4 makes a reset this far in its past


class Alignment:
    """In ENU, PX4's position is the odometry's of `lag` ago, turned by `turn` and then shifted.

    Yaw and acceleration turn by `yaw_offset` instead, since PX4 tilts by its heading. A compass error parts the two.
    """

    def __init__(self, drift_max_m: float) -> None:
        self.drift = DriftWatchdog(drift_max_m)
        self._comparer, self._fit = Comparer(), FrameFit(0.0)
        self._turn_rad = self._yaw_offset_rad = self._lag_s = 0.0
        self._shift = np.zeros(3)
        self._velocity_offset = np.zeros(3)  # what PX4 believes of a vehicle at rest
        self._last: Comparison | None = None
        self._px4: Px4Position | None = None
        self._has_global_position = False
        self._first_s, self._velocity_reset_s = math.inf, -math.inf

    def to_ned(self, setpoint: Setpoint) -> Setpoint:
        """The setpoint in PX4's frame, with heading for yaw."""
        vectors = np.array(setpoint[:4])
        vectors[:2] = (vectors[:2] - self._lag_s * vectors[1:3]) @ about_z(self._turn_rad).T
        vectors[:2] += self._shift, self._velocity_offset
        vectors[2:] = vectors[2:] @ about_z(self._yaw_offset_rad).T
        position, velocity, acceleration, jerk = swap_enu_ned(vectors.T).T
        heading_rad = swap_yaw_heading(setpoint.yaw_rad + self._yaw_offset_rad)
        return Setpoint(position, velocity, acceleration, jerk, heading_rad, -setpoint.yaw_rate_radps)

    def add_odometry(self, state: Odometry) -> None:
        self._comparer.add_odometry(state)

    def add_px4(self, state: Px4Position, has_global_position: bool = False) -> None:
        if self._px4 and state.reset_counters != self._px4.reset_counters:
            self._follow_reset(self._px4, state, has_global_position)
            self._comparer.forget_px4()
        self._px4, self._has_global_position = state, has_global_position
        if self._px4_is_adrift:
            self.drift.forget()
        if state.valid:
            self._comparer.add_px4(state)

    def compare(self, on_ground: bool = False) -> None:
        """Learn from the two estimates, if there is news."""
        if (new := self._comparer.take()) is None:
            return
        last, self._last = self._last, new
        if last is None or not 0 <= new.time_s - last.time_s <= _LONGEST_GAP_S:
            self._first_s, self._fit = new.time_s, FrameFit(new.yaw_offset_rad)
        elif self._px4_is_adrift:
            if self._is_recovering and not self._has_global_position:  # its heading may have crept while it was unaided
                self._fit.turn_rad += wrapped(new.yaw_offset_rad - self._fit.turn_rad)
            return
        elif on_ground and math.hypot(*new.px4_velocity) < _AT_REST_MPS:
            self._fit.turn_rad += wrapped(new.yaw_offset_rad - last.yaw_offset_rad)
            self._fit.doubt_turn()
        else:
            self._fit.add(last, new)
        self.drift.add(new, self._fit, on_ground)

    def start_anew(self) -> None:
        """The odometry has a new frame. The setpoints keep their place in PX4's until `snap`."""
        self._last, self._comparer = None, Comparer()

    def snap(self) -> None:
        """Take what was learnt whole. Setpoints would jump, so this is for when none are sent."""
        if self._last:
            self._turn_rad, self._lag_s = self._fit.turn_rad, self._fit.lag_s
            self._yaw_offset_rad = self._last.yaw_offset_rad
            self._shift = self._shift + self._residual(self._last)

    def follow(self, step_s: float) -> None:
        """Move a little toward what was learnt, but not for a difference that lies within its own error."""
        if (last := self._last) is None:
            return
        share, yaw_noise_rad = step_s / _FOLLOW_S, _NOISE_RAD + 2 * _SKEW_S * abs(last.yaw_rate_radps)
        self._yaw_offset_rad += share * _beyond(wrapped(last.yaw_offset_rad - self._yaw_offset_rad), yaw_noise_rad)
        self._lag_s += share * _beyond(self._fit.lag_s - self._lag_s, _SKEW_S)
        if turn_rad := share * _beyond(wrapped(self._fit.turn_rad - self._turn_rad), _NOISE_RAD):
            self._turn_about(about_z(self._turn_rad) @ last.position + self._shift, turn_rad)
        residual = self._residual(last)
        if gap_m := _beyond(size_m := math.hypot(*residual), _NOISE_M + _SKEW_S * math.hypot(*last.px4_velocity)):
            step_m = _HASTE * share * gap_m if self._is_recovering else min(share * gap_m, _FOLLOW_MPS * step_s)
            self._shift = self._shift + residual / size_m * step_m

    def advance(self, step_s: float) -> None:
        """PX4's position runs on with its false velocity until something aids it again."""
        if not self._velocity_offset.any():
            return
        if self._is_dead_reckoning:
            self._shift = self._shift + (run := self._velocity_offset * step_s)
            self._last = self._last and self._last._replace(px4_position=self._last.px4_position + run)
        else:
            self._velocity_offset = self._velocity_offset * (1 - step_s / _FOLLOW_S)

    @property
    def settled(self) -> bool:
        return self._last is not None and self._last.time_s - self._first_s >= _SETTLE_S

    def distance_from_px4_m(self, state: Array, time_s: float) -> float:
        """How far a state (3, 3) lies from where PX4 believes that the vehicle is at that time."""
        if self._px4 is None or not self._px4.valid:
            return math.inf
        position = about_z(self._turn_rad) @ (state[0] - self._lag_s * state[1]) + self._shift
        return math.dist(swap_enu_ned(position), self._px4.position + self._px4.velocity * (time_s - self._px4.time_s))

    def speed_from_px4_mps(self, state: Odometry) -> float:
        """How far a velocity lies from the one that PX4 has for its time."""
        if (px4 := self._comparer.px4_at(state.time_s + self._lag_s)) is None:
            return math.inf
        return math.dist(swap_enu_ned(about_z(self._turn_rad) @ state.velocity + self._velocity_offset), px4.velocity)

    @property
    def _is_dead_reckoning(self) -> bool:
        return self._px4 is not None and self._px4.dead_reckoning

    @property
    def _is_recovering(self) -> bool:
        if self._px4 is None or self._px4.dead_reckoning:
            return False
        return abs(self._px4.time_s - self._velocity_reset_s) < _RECOVERY_S

    @property
    def _px4_is_adrift(self) -> bool:
        """Then a difference says nothing of the odometry."""
        return self._is_recovering or self._is_dead_reckoning

    def _residual(self, comparison: Comparison) -> Array:
        now = comparison.px4_position + self._lag_s * (comparison.px4_velocity - self._velocity_offset)
        return now - about_z(self._turn_rad) @ comparison.position - self._shift

    def _turn_about(self, pivot: Array, turn_rad: float) -> None:
        self._shift = pivot + about_z(turn_rad) @ (self._shift - pivot)
        self._turn_rad += turn_rad

    def _follow_reset(self, before: Px4Position, after: Px4Position, has_global_position: bool) -> None:
        """Keep the physical target where it was."""
        deltas, pivot = _reset_deltas(before, after), swap_enu_ned(after.position)
        if not (np.isfinite(deltas).all() and np.isfinite(pivot).all()):
            return
        shift, yaw_rad, unaided = swap_enu_ned(deltas), -float(deltas[3]), before.dead_reckoning or after.dead_reckoning
        # GNSS pins the position frame to north. Any other frame is the one that the heading defines.
        turn_rad = 0.0 if has_global_position and not unaided else yaw_rad
        rotation = about_z(turn_rad)
        self._shift = self._shift + shift
        self._turn_about(pivot, turn_rad)
        self._yaw_offset_rad += yaw_rad
        self._fit.turn_rad += turn_rad
        if yaw_rad:
            self.drift.on_heading_reset(after.time_s)
        if has_global_position:  # that may have been the wrong guess
            self._fit.doubt_turn()

        if after.reset_counters[3] != before.reset_counters[3]:
            self._velocity_offset, self._velocity_reset_s = np.zeros(3), after.time_s
        elif unaided:  # PX4 leaves its velocity as it was, and adds all later accelerations in the new frame
            earlier = self._comparer.px4_at(after.time_s - _FUSION_DELAY_S) or before
            velocity = swap_enu_ned(earlier.velocity) - self._velocity_offset
            self._velocity_offset = np.nan_to_num(self._velocity_offset + velocity - rotation @ velocity)

        def moved(old: Comparison) -> Comparison:
            return old._replace(
                px4_position=pivot + rotation @ (old.px4_position + shift - pivot),
                px4_velocity=rotation @ old.px4_velocity,
                yaw_offset_rad=old.yaw_offset_rad + yaw_rad,
            )

        self._last = self._last and moved(self._last)
        self.drift.follow_reset(moved)


def _reset_deltas(before: Px4Position, after: Px4Position) -> Array:
    """In NED and heading (4,). The estimate's own step stands in where a reset was missed, or its report is false.

    PX4 1.16 reports a reset of thousands of kilometres when it is given a global origin, and its position stays.
    """
    counts = np.repeat(np.subtract(after.reset_counters, before.reset_counters)[:3] % 256, (2, 1, 1))
    span_s = max(after.time_s - before.time_s, 0.0)
    moved = (before.velocity + after.velocity) / 2 * min(span_s, 1.0)
    stepped = np.append(after.position - before.position - moved, wrapped(after.heading_rad - before.heading_rad))
    errors = after.reset_deltas - stepped
    errors[3] = wrapped(errors[3])
    allowed = _STEP_NOISE + np.repeat([_STEP_MPS2 * min(span_s, 1.0) ** 2 / 2, _STEP_RADPS * span_s], (3, 1))
    return np.select([(counts == 1) & (np.abs(errors) <= allowed), counts > 0], [after.reset_deltas, stepped])


def _beyond(value: float, band: float) -> float:
    """The part of a value that lies outside a band around zero."""
    return math.copysign(max(abs(value) - band, 0.0), value)
