"""Poses, and the one place where ROS's frames (ENU, FLU, xyzw) meet PX4's (NED, FRD, wxyz)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.config import LidarConfig
from mighty_planner.errors import InputError

_FARTHEST_M = 1e8  # beyond any survey frame


class Pose(NamedTuple):
    """Takes points from a child frame to its parent."""

    rotation: Array  # (3, 3)
    position: Array  # (3,)

    @staticmethod
    def checked(position: Array, orientation_xyzw: Array, what: str) -> Pose:
        """From a message's numbers, which may be anything."""
        if not (np.abs(position).max() < _FARTHEST_M and 0.9 < math.hypot(*orientation_xyzw) < 1.1):
            raise InputError(f"{what} needs a finite position and a unit quaternion")
        return Pose(Rotation.from_quat(orientation_xyzw).as_matrix(), position)

    @property
    def orientation_xyzw(self) -> Array:
        return Rotation.from_matrix(self.rotation).as_quat()

    def apply(self, points: Array) -> Array:
        return points @ self.rotation.T + self.position

    def compose(self, inner: Pose) -> Pose:
        """`inner` first, then this."""
        return Pose(self.rotation @ inner.rotation, self.apply(inner.position))

    def inverse(self) -> Pose:
        return Pose(self.rotation.T, -self.position @ self.rotation)


IDENTITY = Pose(np.eye(3), np.zeros(3))


def lidar_mount(lidar: LidarConfig) -> Pose:
    """From the lidar's frame to the body's."""
    return Pose(lidar.rotation, np.array(lidar.position))


def about_z(angle_rad: float) -> Array:
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def wrapped(angle_rad: float) -> float:
    return math.remainder(angle_rad, math.tau)


def swap_enu_ned(vector: Array) -> Array:
    """A world vector from ENU to NED, or back."""
    return np.array([vector[1], vector[0], -vector[2]], dtype=float)


def swap_yaw_heading(angle_rad: float) -> float:
    """From yaw (anticlockwise from east) to heading (clockwise from north), or back."""
    return wrapped(math.pi / 2 - angle_rad)


def attitude_ned_wxyz(orientation_xyzw: Array) -> Array:
    """From FLU-to-ENU to FRD-to-NED: half a turn about the north-east line on the left, and about x on the right."""
    x, y, z, w = orientation_xyzw
    return np.array([w + z, x + y, x - y, w - z]) / math.sqrt(2)
