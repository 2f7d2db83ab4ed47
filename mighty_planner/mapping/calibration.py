"""Estimates how the lidar's true mount and clock differ from the settings, from how its scans fail to overlap.

A mount that is turned shifts the world as the vehicle travels or turns. A clock that is off does so as it accelerates
or changes its rate of turn. A Kalman filter gathers both from each scan's registration with an earlier one.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.common.rotations import matrix_of_turn, roll_pitch_yaw
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.patches import Patches, normal_equations, patches_of
from mighty_planner.mapping.returns import Returns
from mighty_planner.mapping.scan_filter import FilteredScan
from mighty_planner.types import Calibration

# The errors are a rotation vector in the body frame, and the time to add to the stamps.
_PRIOR = np.array([0.03, 0.03, 0.03, 0.04])
_BOUNDS = np.array([0.1, 0.1, 0.1, 0.1])  # of what is corrected
_WANDER = np.array([1e-4, 1e-4, 1e-4, 1e-4])  # in a scan
_EVERY, _KEYFRAMES_APART = 3, 2  # scans from one keyframe to the next; the odometry errs alike in closer ones
_OUTLIERS_M = (0.3, 0.12, 0.06)  # in the steps of one registration
# The odometry's own error between two scans: a turn, and a shift that grows with the way between them.
_TURN_RAD, _SHIFT_M, _DRIFT = 0.006, 0.03, 0.02
_SIGNIFICANT = 2.0  # standard deviations


class _Keyframe(NamedTuple):
    patches: Patches
    sensitivity: Array  # (6, 4): the twist of the scan's points for each error
    correction: Array  # (4,), with which they were placed


class Calibrator:
    """Keeps the estimate, and the part of it that is sure enough to correct the scans with."""

    def __init__(self, lidar: LidarConfig) -> None:
        self._lidar, self._stated_mount = lidar, lidar.rotation
        self._errors, self._covariance = np.zeros(4), np.diag(_PRIOR**2)
        self._correction = np.zeros(4)
        self._keyframes: deque[_Keyframe] = deque(maxlen=_KEYFRAMES_APART)
        self._scans, self.mount = -1, self._stated_mount  # corrected, from the lidar's frame to the body's
        self.estimate = self._estimate()

    @property
    def time_offset_s(self) -> float:
        """What to add to the scans' stamps."""
        return self._lidar.time_offset + float(self._correction[3])

    def _estimate(self) -> Calibration:
        doubts = np.sqrt(np.diag(self._covariance))
        return Calibration(
            roll_pitch_yaw(self._turned_mount(self._errors[:3])),
            self._lidar.time_offset + float(self._errors[3]),
            mount_error_rad=math.hypot(*self._errors[:3]),
            mount_doubt_rad=float(doubts[:3].max()),
            clock_error_s=float(self._errors[3]),
            clock_doubt_s=float(doubts[3]),
        )

    def pointing_error_rad(self, scan: FilteredScan) -> float:
        """How far off its returns' directions may be. The mount's error turns near scans alike, and is left out."""
        clock_s = abs(self._errors[3] - self._correction[3]) + _SIGNIFICANT * math.sqrt(self._covariance[3, 3])
        return _TURN_RAD + scan.placed_here * math.hypot(*scan.motion.turn_radps) * (clock_s + scan.blur_s)

    def update(self, returns: Returns) -> None:
        self._scans += 1
        if self._scans % _EVERY or not returns.scan.placed_here:
            return
        motion = returns.scan.motion
        sensitivity = np.zeros((6, 4))
        sensitivity[:3, :3], sensitivity[:3, 3], sensitivity[3:, 3] = (
            motion.rotation,
            motion.turn_radps,
            motion.velocity,
        )
        new = _Keyframe(patches_of(returns), sensitivity, self._correction)
        if self._keyframes:
            self._register(new, self._keyframes[0])
        self._keyframes.append(new)
        squares = np.maximum(self._errors**2, 1e-18)
        trust = np.clip(1 - _SIGNIFICANT**2 * np.diag(self._covariance) / squares, 0, 1)
        self._correction = np.clip(trust * self._errors, -_BOUNDS, _BOUNDS)
        self.mount, self.estimate = self._turned_mount(self._correction[:3]), self._estimate()

    def _register(self, new: _Keyframe, old: _Keyframe) -> None:
        """The twist between the two scans is `slopes @ errors - applied`, and the odometry's own error."""
        baseline = new.patches.viewpoint - old.patches.viewpoint
        x, y, z = baseline.tolist()
        old_slopes = old.sensitivity.copy()  # about the new viewpoint
        old_slopes[3:] += np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]]) @ old.sensitivity[:3]
        slopes = new.sensitivity - old_slopes
        applied = new.sensitivity @ new.correction - old_slopes @ old.correction
        covariance = self._covariance + np.diag(_WANDER**2)
        odometry = np.diag(np.repeat([_TURN_RAD, _SHIFT_M + _DRIFT * math.hypot(x, y, z)], 3) ** 2)
        spread = slopes @ covariance @ slopes.T + odometry
        twist = expected = slopes @ self._errors - applied
        for outlier_m in _OUTLIERS_M:
            matrix, vector = normal_equations(new.patches, old.patches, twist, outlier_m)
            # In this form a direction that the scene leaves open needs no inverse.
            solved = np.linalg.solve(np.eye(6) + matrix @ spread, np.column_stack([vector - matrix @ expected, matrix]))
            twist = expected + spread @ solved[:, 0]
        gain = covariance @ slopes.T
        self._errors = self._errors + gain @ solved[:, 0]
        covariance = covariance - gain @ solved[:, 1:] @ gain.T
        self._covariance = (covariance + covariance.T) / 2

    def _turned_mount(self, turn: Array) -> Array:
        return matrix_of_turn(turn) @ self._stated_mount
