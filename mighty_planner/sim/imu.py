"""A small MEMS IMU on a vibrating airframe."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.trajectory.limits import GRAVITY

GRAVITY_MPS2 = np.array([0.0, 0.0, -GRAVITY])
# Standard deviations on each axis: of the bias that calibration leaves, and of the noise in a sample at 100 Hz.
_BIAS_MPS2, _NOISE_MPS2 = 0.05, 0.2
_BIAS_RADPS, _NOISE_RADPS = 0.002, 0.005


class Imu:
    """Measures the mean specific force and turn rate since its last sample, in its own frame, with bias and noise."""

    def __init__(self, velocity: Array, rotation: Array, seed: int) -> None:
        self._random = np.random.default_rng([seed, 5])
        self._force_bias, self._rate_bias = self._random.normal(0, [[_BIAS_MPS2], [_BIAS_RADPS]], (2, 3))
        self._velocity, self._rotation = velocity, rotation

    def sample(self, velocity: Array, rotation: Array, step_s: float) -> tuple[Array, Array]:
        """Its true velocity (3,) and rotation (3, 3) in the world's frame -> force in m/s² and rate in rad/s (3,)."""
        force = ((velocity - self._velocity) / step_s - GRAVITY_MPS2) @ rotation
        rate = Rotation.from_matrix(self._rotation.T @ rotation).as_rotvec() / step_s
        self._velocity, self._rotation = velocity, rotation
        force_noise, rate_noise = self._random.normal(0, [[_NOISE_MPS2], [_NOISE_RADPS]], (2, 3))
        return force + self._force_bias + force_noise, rate + self._rate_bias + rate_noise
