"""Which directions a scan looked in, and through which part of the lens."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, ELEVATIONS, ELEVATIONS_RAD, quick_atan2

SECTORS = 36  # of the lidar's own azimuth

_azimuth, _elevation = np.meshgrid((np.arange(AZIMUTHS) + 0.5) * BIN_RAD - math.pi, ELEVATIONS_RAD, indexing="ij")
_DIRECTIONS = np.stack(
    [np.cos(_elevation) * np.cos(_azimuth), np.cos(_elevation) * np.sin(_azimuth), np.sin(_elevation)], axis=-1
)


def sectors_in_view(rotations: Array, lidar: LidarConfig) -> Array:
    """For each bin, the lidar's sector that it lay in, or -1 unless it was in view at all rotations (K, 3, 3)."""
    lowest = math.sin(math.radians(lidar.elevation_min) + BIN_RAD / 2)
    highest = math.sin(math.radians(lidar.elevation_max) - BIN_RAD / 2)
    return _sectors_in_view(_DIRECTIONS, rotations, lowest, highest)


@kernel
def _sectors_in_view(directions: Array, rotations: Array, lowest: float, highest: float) -> Array:
    sectors = np.full((AZIMUTHS, ELEVATIONS), -1, np.int32)
    middle = rotations[len(rotations) // 2]
    for a in range(AZIMUTHS):
        for e in range(ELEVATIONS):
            x, y, z = directions[a, e, 0], directions[a, e, 1], directions[a, e, 2]
            in_view = True
            for k in (0, len(rotations) - 1):
                in_view &= lowest <= rotations[k, 0, 2] * x + rotations[k, 1, 2] * y + rotations[k, 2, 2] * z <= highest
            if in_view:
                ahead = middle[0, 0] * x + middle[1, 0] * y + middle[2, 0] * z
                left = middle[0, 1] * x + middle[1, 1] * y + middle[2, 1] * z
                sectors[a, e] = int((quick_atan2(left, ahead) / (2 * math.pi) + 0.5) * SECTORS) % SECTORS
    return sectors
