"""The height above which too little returns. A lidar odometry would fail there, so the vehicle does not climb on."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.scan_filter import FilteredScan
from mighty_planner.mapping.view import sectors_in_view

_FEW, _PLENTY = 400, 1000  # returns in a scan
_SCANS = 5  # over which the most count, since tilting takes the ground out of view for a moment


class ClimbCeiling:
    """Notes the height at which the returns ran low, until they are plenty again."""

    def __init__(self, lidar: LidarConfig) -> None:
        self._lidar, self._mount, self.height_m = lidar, lidar.rotation, math.inf
        self._recent: deque[tuple[float, int]] = deque(maxlen=_SCANS)

    def update(self, scan: FilteredScan, counts: Array) -> None:
        """Counts (AZIMUTHS, ELEVATIONS) are of its real returns."""
        if self._lidar.open_sky:
            return
        self._recent.append((float(scan.origin[2]), self._returns_in_a_hover(scan, counts)))
        returns = [count for _, count in self._recent]
        if min(returns) >= _PLENTY:
            self.height_m = math.inf
        elif len(returns) == _SCANS and max(returns) < _FEW and self.height_m == math.inf:
            self.height_m = self._recent[0][0]

    def _returns_in_a_hover(self, scan: FilteredScan, counts: Array) -> int:
        """A vehicle that leans into its flight sees more of the ground than it will once it stops."""
        if counts.sum() > 4 * _PLENTY:
            return _PLENTY
        yaw_rad = math.atan2(scan.motion.rotation[1, 0], scan.motion.rotation[0, 0])
        cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
        level = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ self._mount
        return int(counts[sectors_in_view(level[None], self._lidar) >= 0].sum())
