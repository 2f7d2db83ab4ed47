"""Measures against gravity how far the odometry's frame is tilted."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.config import Config

_TILT_MAX_RAD = 0.06  # PX4's own level is good to about half of this
_LEAN_MAX_RAD = 0.2  # of a vehicle on the ground
_PERIOD_S, _SHARE = 0.05, 0.1  # between the samples that count, and the weight of each in the mean
_FRESH_S = 2.0
_UP = np.array([0.0, 0.0, 1.0])


class _Gravity:
    """One source's mean direction of up, in the odometry's frame."""

    def __init__(self) -> None:
        self.up, self.heard_s = _UP, -math.inf

    def add(self, up_in_body: Array, orientation_xyzw: Array, now_s: float) -> None:
        if now_s - self.heard_s >= _PERIOD_S and 0 < (size := math.hypot(*up_in_body)) < math.inf:
            up = Rotation.from_quat(orientation_xyzw).apply(up_in_body / size)
            self.up, self.heard_s = self.up + (_SHARE if self.is_fresh(now_s) else 1.0) * (up - self.up), now_s

    def is_fresh(self, now_s: float) -> bool:
        return now_s - self.heard_s <= _FRESH_S

    @property
    def tilt_rad(self) -> float:
        return math.atan2(math.hypot(*self.up[:2]), self.up[2])


class TiltCheck:
    """PX4's attitude shows a start on a slope. FAST-LIO's frame is levelled by the stated mount, and an error in that
    leaves the body looking level, so only the lidar's own IMU shows it. Times are on a clock that never steps.
    """

    def __init__(self, config: Config) -> None:
        self.needs_imu = config.odometry.source == "fast_lio"
        self._mount = config.lidar.rotation
        self._by_px4, self._by_imu = _Gravity(), _Gravity()

    def on_attitude(self, px4_wxyz: Array, orientation_xyzw: Array, now_s: float) -> None:
        w, x, y, z = px4_wxyz
        up_in_body = np.array([2 * (w * y - x * z), 2 * (y * z + w * x), w * w - x * x - y * y + z * z])
        self._by_px4.add(up_in_body, orientation_xyzw, now_s)

    def on_imu(self, acceleration: Array, orientation_xyzw: Array, now_s: float) -> None:
        """In the lidar's frame, and in any unit."""
        self._by_imu.add(self._mount @ acceleration, orientation_xyzw, now_s)

    def problem(self, orientation_xyzw: Array, on_ground: bool, now_s: float) -> str:
        if self._by_px4.is_fresh(now_s) and (tilt_rad := self._by_px4.tilt_rad) > _TILT_MAX_RAD:
            return (
                f"the odometry's frame is tilted by {tilt_rad:.2f} rad against PX4's level; "
                "start it again on level ground, and check that it tracks the body and not the lidar"
            )
        if not on_ground:  # in flight an IMU feels the thrust, and not gravity
            return ""
        rotation = Rotation.from_quat(orientation_xyzw)
        if (lean_rad := math.acos(min(max(rotation.apply(_UP)[2], -1), 1))) > _LEAN_MAX_RAD:
            return f"odometry says that the vehicle leans by {lean_rad:.2f} rad; does it track the body, not the lidar?"
        if self.needs_imu and not self._by_imu.is_fresh(now_s):
            return "FAST-LIO's frame cannot be checked against gravity: name the lidar's IMU topic with imu:="
        if self.needs_imu and (tilt_rad := self._by_imu.tilt_rad) > _TILT_MAX_RAD:
            x, y, z = self._mount.T @ rotation.apply(self._by_imu.up, inverse=True)
            return (
                f"FAST-LIO's frame is tilted by {tilt_rad:.2f} rad against gravity; on level ground, set lidar.pitch "
                f"to {math.atan2(-x, math.hypot(y, z)):.2f} and lidar.roll to {math.atan2(y, z):.2f}"
            )
        return ""
