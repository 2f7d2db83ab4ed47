"""Learns from the vehicle's motion how PX4's position frame is turned, and how far its estimate lags.

The headings alone cannot tell the turn: a GNSS frame points north whatever the compass says.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.px4.comparison import Comparison
from mighty_planner.px4.frames import about_z

_FIRST_SIGMAS = np.array([0.15, 0.06])  # of the turn in rad, as a compass errs, and of the lag in s
_WALKS = np.array([0.002, 0.003])  # how fast each may change, per root second
_LEAST_WANDER_MPS = 0.05  # of one estimate from the other; more is measured
_WANDER_LASTS_S, _WANDER_MEMORY_S = 1.0, 5.0
_OUTLIER_SIGMAS = 3.0
_LONGEST_STEP_S = 0.5
_GREATEST_LAG_S = 0.2


class FrameFit:
    """A Kalman filter on level steps, in which PX4's step + lag * its change of velocity = the odometry's, turned."""

    def __init__(self, turn_rad: float) -> None:
        self.turn_rad, self.lag_s = turn_rad, 0.0
        self._covariance = np.diag(_FIRST_SIGMAS**2)
        self._wander, self._wander_squared = np.zeros(2), 0.0  # its velocity of late, and the mean square of that

    def add(self, before: Comparison, after: Comparison) -> None:
        if not 0 < (span_s := after.time_s - before.time_s) <= _LONGEST_STEP_S:
            return
        step = (about_z(self.turn_rad) @ (after.position - before.position))[:2]
        velocity_change = (after.px4_velocity - before.px4_velocity)[:2]
        innovation = (after.px4_position - before.px4_position)[:2] + self.lag_s * velocity_change - step
        jacobian = np.column_stack([(-step[1], step[0]), -velocity_change])
        covariance = self._covariance + np.diag(_WALKS**2) * span_s
        information = np.linalg.inv(jacobian @ covariance @ jacobian.T + np.eye(2) * self._noise(innovation, span_s))
        innovation /= max(math.sqrt(innovation @ information @ innovation) / _OUTLIER_SIGMAS, 1.0)
        gain = covariance @ jacobian.T @ information
        turn_rad, lag_s = gain @ innovation
        self.turn_rad += turn_rad
        self.lag_s = min(max(self.lag_s + lag_s, -_GREATEST_LAG_S), _GREATEST_LAG_S)
        self._covariance = covariance - gain @ jacobian @ covariance

    def _noise(self, innovation: Array, span_s: float) -> float:
        """The variance of one step. An estimate that wanders teaches less."""
        self._wander += (innovation - self._wander * span_s) / _LONGEST_STEP_S
        self._wander_squared += (float(self._wander @ self._wander) - self._wander_squared) * span_s / _WANDER_MEMORY_S
        return (_LEAST_WANDER_MPS**2 + 6 * self._wander_squared) * _WANDER_LASTS_S * span_s

    def doubt_turn(self) -> None:
        """Be ready to learn the turn anew."""
        self._covariance[0, 0] = max(self._covariance[0, 0], _FIRST_SIGMAS[0] ** 2)
