"""A real lidar odometry on the simulated scans: KISS-ICP registers them, and an IMU carries the pose between them."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.config import LidarConfig
from mighty_planner.errors import InputError
from mighty_planner.sim.drift import NO_DRIFT, Drift
from mighty_planner.sim.imu import GRAVITY_MPS2, Imu
from mighty_planner.sim.lidar import RANGE_M
from mighty_planner.types import Odometry, Scan

_NEAREST_M = 0.5  # leaves out the airframe
_VOXEL_M = 0.4
_FIRST_THRESHOLD_M = 0.2
_LEAST_POINTS = 200  # with fewer, the IMU goes on alone
_HISTORY = 60  # poses at 100 Hz, which span the longest scan and its delay
# How fast the error that a scan reveals is taken out: of position, velocity and the force's bias for each metre,
# and of attitude and the rate's bias for each radian.
_POSITION_GAIN, _VELOCITY_GAIN, _FORCE_BIAS_GAIN = 3.0, 3.0, 1.0
_ATTITUDE_GAIN, _RATE_BIAS_GAIN = 2.0, 0.5


def new_kiss_icp() -> Any:
    """On one thread, so that a flight can be repeated. Scans come to it deskewed."""
    try:
        from kiss_icp.config import KISSConfig
        from kiss_icp.kiss_icp import KissICP
    except ImportError as error:
        raise InputError(f"the kiss-icp odometry needs 'pip install kiss-icp' ({error})") from None
    settings = KISSConfig(
        data={"min_range": _NEAREST_M, "max_range": RANGE_M, "deskew": False},
        mapping={"voxel_size": _VOXEL_M},
        registration={"max_num_threads": 1},
        adaptive_threshold={"initial_threshold": _FIRST_THRESHOLD_M},
    )
    return KissICP(settings)


class LidarOdometry:
    """Estimates the body's state from scans and an IMU. Of the truth it knows only the state in which it starts.

    The IMU is inside the lidar, as in a Mid-360. So where the true mount is off by a rotation (3, 3) in the body's
    frame, the map is level and the attitude that is reported for the body is wrong.
    """

    def __init__(self, start: Odometry, mount: LidarConfig, mount_error: Array, seed: int) -> None:
        self._icp = new_kiss_icp()
        self._mount_rotation, self._mount_position = mount.rotation, np.array(mount.position)
        self._mount_error = mount_error
        self._time_s, self._position, self._velocity = start.time_s, start.position, start.velocity
        self._rotation = self._imu_rotation(start)
        self._imu = Imu(start.velocity, self._rotation, seed)
        self._force_bias, self._rate_bias = np.zeros(3), np.zeros(3)
        self._poses = deque([(self._time_s, self._position, self._rotation)], maxlen=_HISTORY)
        self.drift = NO_DRIFT  # for the referee; nothing here reads it

    def advance(self, truth: Odometry) -> Odometry:
        """Let the IMU feel the motion up to a true state, and return the estimate for that time."""
        step_s, true_rotation = truth.time_s - self._time_s, self._imu_rotation(truth)
        force, rate = self._imu.sample(truth.velocity, true_rotation, step_s)
        self._rotation = self._rotation @ _turn((rate - self._rate_bias) * step_s)
        velocity = self._velocity + (self._rotation @ (force - self._force_bias) + GRAVITY_MPS2) * step_s
        self._position = self._position + (self._velocity + velocity) * (step_s / 2)
        self._time_s, self._velocity = truth.time_s, velocity
        self._poses.append((self._time_s, self._position, self._rotation))
        off = self._rotation @ true_rotation.T
        self.drift = Drift.between(truth.position, self._position, math.atan2(off[1, 0], off[0, 0]))
        return Odometry(self._time_s, self._position, Rotation.from_matrix(self._rotation).as_quat(), self._velocity)

    def add_scan(self, scan: Scan) -> None:
        """Deskew a scan by the IMU's poses, register it from the last of them, and correct the state."""
        assert scan.offsets_s is not None
        returned = scan.points.any(axis=1)
        if returned.sum() < _LEAST_POINTS:
            return
        positions, turns = self._poses_at(scan.time_s + scan.offsets_s[returned])
        in_body = scan.points[returned] @ self._mount_rotation.T + self._mount_position
        guess = np.eye(4)
        guess[:3, :3], guess[:3, 3] = turns[-1].as_matrix(), positions[-1]
        deskewed = (turns.apply(in_body) + positions - guess[:3, 3]) @ guess[:3, :3]
        # KISS-ICP starts from its last pose and its last motion. The IMU's pose takes the place of both.
        self._icp.last_pose, self._icp.last_delta = guess, np.eye(4)
        self._icp.register_frame(deskewed, np.empty(0))
        found = self._icp.last_pose
        error_rad = Rotation.from_matrix(found[:3, :3] @ guess[:3, :3].T).as_rotvec()
        self._correct(found[:3, 3] - guess[:3, 3], error_rad, float(scan.offsets_s[-1]))

    def _correct(self, error_m: Array, error_rad: Array, period_s: float) -> None:
        """Take out part of the errors (3,), which are in the odometry's frame. The past poses move with the state."""
        shift, turn = _POSITION_GAIN * period_s * error_m, _turn(_ATTITUDE_GAIN * period_s * error_rad)
        self._velocity = self._velocity + _VELOCITY_GAIN * period_s * error_m
        self._force_bias -= _FORCE_BIAS_GAIN * period_s * error_m @ self._rotation
        self._rate_bias -= _RATE_BIAS_GAIN * period_s * error_rad @ self._rotation
        self._poses = deque([(t, p + shift, turn @ r) for t, p, r in self._poses], maxlen=_HISTORY)
        _, self._position, self._rotation = self._poses[-1]

    def _poses_at(self, times_s: Array) -> tuple[Array, Rotation]:
        """Times (N,) -> positions (N, 3) and rotations. Beyond the history, its nearest end."""
        known_s, positions, rotations = (np.array(column) for column in zip(*self._poses))
        quaternions = Rotation.from_matrix(rotations).as_quat()
        quaternions *= np.where(quaternions @ quaternions[-1] < 0, -1.0, 1.0)[:, None]
        poses = np.column_stack([np.interp(times_s, known_s, x) for x in np.hstack([positions, quaternions]).T])
        return poses[:, :3], Rotation.from_quat(poses[:, 3:])

    def _imu_rotation(self, truth: Odometry) -> Array:
        return Rotation.from_quat(truth.orientation_xyzw).as_matrix() @ self._mount_error


def _turn(vector_rad: Array) -> Array:
    return Rotation.from_rotvec(vector_rad).as_matrix()
