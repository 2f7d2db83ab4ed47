"""The recent odometry, and the lidar's pose at any moment of it."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from mighty_planner.common.checks import checked_time, checked_vector
from mighty_planner.common.jit import Array
from mighty_planner.common.rotations import matrices_of
from mighty_planner.config import LidarConfig
from mighty_planner.errors import InputError
from mighty_planner.types import Odometry

_KEPT_S = 2.0
_EXTRAPOLATION_S, _SURE_S = 0.25, 0.12


class Motion(NamedTuple):
    """The body's attitude, and its mean motion through a scan, in the odometry frame."""

    rotation: Array  # (3, 3)
    velocity: Array  # (3,), of the lidar
    turn_radps: Array  # (3,)


class PoseHistory:
    """Holds the last seconds of odometry, and interpolates between its samples."""

    def __init__(self, lidar: LidarConfig) -> None:
        self.mount = lidar.rotation  # from the lidar's frame to the body's
        self._lever_m = np.array(lidar.position)
        self.absence = "no odometry yet"  # why there may be no latest
        self._times_s: list[float] = []
        self._samples: list[Odometry] = []

    @property
    def latest(self) -> Odometry | None:
        return self._samples[-1] if self._samples else None

    def since(self, time_s: float) -> list[Odometry]:
        return self._samples[bisect_left(self._times_s, time_s) :]

    def add(self, odometry: Odometry) -> None:
        """A stamp that does not advance is ignored, so frozen odometry goes stale."""
        odometry = Odometry(
            checked_time(odometry.time_s, "the odometry's stamp"),
            checked_vector(odometry.position, "the odometry's position"),
            checked_vector(odometry.orientation_xyzw, "the odometry's quaternion", 4),
            checked_vector(odometry.velocity, "the odometry's velocity"),
        )
        if not 0.5 < math.hypot(*odometry.orientation_xyzw.tolist()) < 2:
            raise InputError(f"the odometry's quaternion must be of unit length, not {odometry.orientation_xyzw}")
        if self._times_s and odometry.time_s <= self._times_s[-1]:
            return
        self._times_s.append(odometry.time_s)
        self._samples.append(odometry)
        if odometry.time_s - self._times_s[0] > 2 * _KEPT_S:
            old = bisect_left(self._times_s, odometry.time_s - _KEPT_S)
            del self._times_s[:old], self._samples[:old]

    def drop_after(self, time_s: float) -> None:
        """One stamp from the future would otherwise shut out every true one."""
        kept = bisect_left(self._times_s, time_s)
        self.absence = "the odometry is stamped in the future" if kept < len(self._times_s) else self.absence
        del self._times_s[kept:], self._samples[kept:]

    def covers(self, time_s: float) -> bool:
        times = self._times_s
        return bool(times) and times[0] - _EXTRAPOLATION_S <= time_s <= times[-1] + _EXTRAPOLATION_S

    def is_sure_of(self, time_s: float) -> bool:
        """Whether the pose then is more than a guess."""
        return time_s <= self._times_s[-1] + _SURE_S

    def lidar_poses(self, times_s: Array) -> tuple[Array, Array]:
        """Times (K,) -> rotations (K, 3, 3) and origins (K, 3) of the lidar in the odometry frame."""
        positions, quaternions = zip(*(self._body_pose(time) for time in times_s.tolist()))
        body = matrices_of(np.array(quaternions))
        return body @ self.mount, np.array(positions) + body @ self._lever_m

    def motion(self, rotations: Array, origins: Array, span_s: float) -> Motion:
        """From the lidar's poses (K, 3, 3) and (K, 3) through a time."""
        turn = rotations[-1] @ rotations[0].T
        sines = np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]]) / 2
        body = rotations[len(rotations) // 2] @ self.mount.T
        return Motion(body, (origins[-1] - origins[0]) / span_s, sines / span_s)

    def _body_pose(self, time_s: float) -> tuple[Array, Array]:
        index = min(max(bisect_left(self._times_s, time_s), 1), len(self._samples) - 1)
        after = self._samples[index]
        # Two close samples say little of the turn far beyond them, so it looks as far back as ahead.
        earlier = min(index - 1, bisect_left(self._times_s, 2 * after.time_s - time_s))
        before = self._samples[max(earlier, 0)]
        if time_s <= before.time_s or before is after:
            return before.position + before.velocity * (time_s - before.time_s), before.orientation_xyzw
        share = (time_s - before.time_s) / (after.time_s - before.time_s)
        first, second = before.orientation_xyzw, after.orientation_xyzw
        turn = (second if first @ second >= 0 else -second) - first
        quaternion = first + min(share, 4.0) * turn
        if share > 1:
            return after.position + after.velocity * (time_s - after.time_s), quaternion
        return before.position + share * (after.position - before.position), quaternion
