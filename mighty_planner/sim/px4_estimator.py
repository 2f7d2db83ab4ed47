"""What the PX4 stand-in believes of its vehicle, with the errors that the firmware's estimator has shown.

It keeps its own frame and its own arithmetic, so that it shares no mistake with the setpoint node.
"""

from __future__ import annotations

import cmath
import math

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.px4.stream import Setpoint

_VISION_LOSS_S, _DEAD_RECKONING_S = 0.4, 5.0  # the second is EKF2_NOAID_TOUT
_NED_FROM_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


class Estimator:
    """North + i east = turn * (y + i x) + origin. Neither is zero, since lidar odometry knows no north."""

    def __init__(self, needs_vision: bool = False) -> None:
        self.needs_vision, self.has_origin = needs_vision, not needs_vision
        self.compass_error_rad = 0.0  # of the heading alone, as on GNSS
        self.compass_turn_rad = 0.0  # by which it turns to its compass while vision is lost; 0 is without one
        self.lag_s, self.wander_ned = 0.0, np.zeros(3)
        self.reset_counters = [0, 0, 0, 0]  # xy, z, heading, level velocity
        self.reset_deltas = np.zeros(4)
        self._turn, self._origin, self._down_m = cmath.rect(1, 0.7), complex(3.0, -2.0), 0.4
        self._false_velocity = 0j
        self._vision_age_s = math.inf
        self._vision_frame: tuple[complex, complex] | None = None  # to go back to, while it is on the compass

    @property
    def is_valid(self) -> bool:
        return not self.needs_vision or self._vision_age_s <= _VISION_LOSS_S + _DEAD_RECKONING_S

    @property
    def dead_reckoning(self) -> bool:
        return self.needs_vision and self._vision_age_s > _VISION_LOSS_S

    @property
    def has_global_position(self) -> bool:
        """From 1.16 on, fusing the odometry's yaw ends it, origin or not."""
        return self.has_origin and not self.needs_vision

    def on_vision(self, age_s: float) -> None:
        self._vision_age_s = age_s

    def step(self, step_s: float, position: Array, velocity: Array) -> None:
        """Go on in time, with the vehicle in a true state."""
        was_aided, self._vision_age_s = not self.dead_reckoning, self._vision_age_s + step_s
        self._origin += self._false_velocity * step_s
        if was_aided and self.dead_reckoning and self.compass_turn_rad:
            # Only the attitude is turned, so the old velocity stays in the new frame.
            self._vision_frame, before = (self._turn, self._origin), self._level(velocity)
            self.reset(position, np.zeros(3), self.compass_turn_rad)
            self._false_velocity = before - self._level(velocity)
        elif self._vision_frame and not self.dead_reckoning:
            (turn, origin), self._vision_frame, self._false_velocity = self._vision_frame, None, 0j
            shift = (turn - self._turn) * complex(position[1], position[0]) + origin - self._origin
            self.reset(position, np.array([shift.real, shift.imag, 0.0]), -self.compass_turn_rad)
            self.reset_counters[3] += 1

    def reset(self, position: Array, shift_ned: Array, turn_rad: float) -> None:
        """Change the estimate of a vehicle at a true position. On GNSS, a new heading leaves the frame as it is."""
        before = self._level(position) + self._origin
        if self.needs_vision:
            self._turn *= cmath.rect(1, turn_rad)
        else:
            self.compass_error_rad += turn_rad
        self._origin = before - self._level(position) + complex(*shift_ned[:2])
        self._down_m += shift_ned[2]
        for counter, part in enumerate((slice(0, 2), slice(2, 3), slice(3, 4))):
            if (delta := np.append(shift_ned, turn_rad)[part]).any():
                self.reset_counters[counter], self.reset_deltas[part] = (self.reset_counters[counter] + 1) % 256, delta

    def set_origin(self) -> None:
        """1.16 reports the way from latitude and longitude zero as a reset, though its position stays."""
        self.has_origin, self.reset_deltas[:3] = True, (5227340.0, 1067200.0, -488.0)
        self.reset_counters[:2] = (count + 1 for count in self.reset_counters[:2])

    def estimate(self, position: Array, velocity: Array) -> Array:
        """A true state -> its position and velocity (2, 3) in NED."""
        position = position - self.lag_s * velocity
        place, velocity_ned = self._level(position) + self._origin, self._level(velocity) + self._false_velocity
        here = self.wander_ned + [place.real, place.imag, self._down_m - position[2]]
        return np.array([here, [velocity_ned.real, velocity_ned.imag, -velocity[2]]])

    def heading_of(self, orientation_xyzw: Array) -> float:
        x, y, z, w = orientation_xyzw
        return cmath.phase(self._compass * complex(2 * (x * y + w * z), 1 - 2 * (y * y + z * z)))

    def attitude_of(self, orientation_xyzw: Array) -> Array:
        """From FRD to NED, as w, x, y, z."""
        body = _NED_FROM_ENU @ Rotation.from_quat(orientation_xyzw).as_matrix() @ np.diag([1.0, -1, -1])
        return np.roll((Rotation.from_euler("z", cmath.phase(self._compass)) * Rotation.from_matrix(body)).as_quat(), 1)

    def to_world(self, setpoint_ned: Setpoint) -> Setpoint:
        """What the vehicle truly does when its estimate is on the setpoint."""
        rows = np.array(setpoint_ned[:4], dtype=float)
        rows[0] -= self.wander_ned
        level = rows[:, 0] + 1j * rows[:, 1] - [self._origin, self._false_velocity, 0, 0]
        level /= [self._turn, self._turn, self._compass, self._compass]
        position, velocity, acceleration, jerk = np.column_stack(
            [level.imag, level.real, [self._down_m, 0, 0, 0] - rows[:, 2]]
        )
        nose = cmath.rect(1, setpoint_ned.yaw_rad) / self._compass
        position = position + self.lag_s * np.nan_to_num(velocity)
        return Setpoint(position, velocity, acceleration, jerk, math.atan2(nose.real, nose.imag), -setpoint_ned[5])

    @property
    def _compass(self) -> complex:
        return self._turn * cmath.rect(1, self.compass_error_rad)

    def _level(self, vector: Array) -> complex:
        return self._turn * complex(vector[1], vector[0])
