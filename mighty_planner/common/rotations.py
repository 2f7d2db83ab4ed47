"""Rotations for the path of a scan, where scipy's cost a tenth of a millisecond a call."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import Point


@kernel
def cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def matrices_of(quaternions_xyzw: Array) -> Array:
    """(K, 4), of any length but zero -> (K, 3, 3)."""
    out = np.empty((len(quaternions_xyzw), 3, 3))
    for n in range(len(out)):
        x, y, z, w = quaternions_xyzw[n]
        s = 2 / (x * x + y * y + z * z + w * w)
        out[n, 0, 0], out[n, 0, 1], out[n, 0, 2] = 1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)
        out[n, 1, 0], out[n, 1, 1], out[n, 1, 2] = s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)
        out[n, 2, 0], out[n, 2, 1], out[n, 2, 2] = s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)
    return out


def matrix_of_turn(turn_rad: Array) -> Array:
    """A rotation vector (3,) of less than half a turn -> (3, 3)."""
    angle_rad = math.hypot(*turn_rad)
    scale = math.tan(angle_rad / 2) / angle_rad if angle_rad else 0.0
    return matrices_of(np.array([[*(scale * turn_rad), 1.0]]))[0]


def roll_pitch_yaw(matrix: Array) -> tuple[float, float, float]:
    """About the fixed axes x, y and z, in that order."""
    pitch = math.atan2(-matrix[2, 0], math.hypot(matrix[2, 1], matrix[2, 2]))
    roll = math.atan2(matrix[2, 1], matrix[2, 2])
    # From the roll, so that the three still agree where the pitch is a right angle.
    sine, cosine = math.sin(roll), math.cos(roll)
    yaw = math.atan2(sine * matrix[0, 2] - cosine * matrix[0, 1], cosine * matrix[1, 1] - sine * matrix[1, 2])
    return roll, pitch, yaw
