"""Yaw that turns to a heading at a limited rate."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.trajectory.commit import YAW_STEP_S

_GAIN = 4.0  # per second, near the heading
_SPIN_UP_S = 0.3  # from no rate to the greatest


def yaw_of(orientation_xyzw: Array) -> float:
    """Where the nose points, seen from above."""
    x, y, z, w = orientation_xyzw.tolist()
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


@kernel
def turn_between(yaw_rad: float, heading_rad: float) -> float:
    """The shorter turn, in [-pi, pi)."""
    return (heading_rad - yaw_rad + math.pi) % (2 * math.pi) - math.pi


@kernel
def yaw_profile(yaw_rad: float, rate_radps: float, heading_rad: float, rate_max_radps: float) -> Array:
    """Unwrapped yaws (K,), one each YAW_STEP_S, that start from a yaw and rate and end on the heading."""
    yaws = np.empty(40 + int(2 * math.pi / (rate_max_radps * YAW_STEP_S)))
    yaws[0], target = yaw_rad, yaw_rad + turn_between(yaw_rad, heading_rad)
    change = rate_max_radps * YAW_STEP_S / _SPIN_UP_S
    for n in range(1, len(yaws)):
        if abs(target - yaws[n - 1]) < 0.01 and abs(rate_radps) < change:
            return yaws[:n].copy()
        wanted = min(max(_GAIN * (target - yaws[n - 1]), rate_radps - change), rate_radps + change)
        rate_radps = min(max(wanted, -rate_max_radps), rate_max_radps)
        yaws[n] = yaws[n - 1] + rate_radps * YAW_STEP_S
    return yaws
