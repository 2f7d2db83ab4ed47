"""The height above which too little returns. A lidar odometry would fail there, so the vehicle does not climb on."""

from __future__ import annotations

import math
from collections import deque

_FEW, _PLENTY = 800, 1600  # returns in a scan
_SCANS = 5  # over which the most count, since tilting takes the ground out of view for a moment


class ClimbCeiling:
    """Notes the height at which the returns ran low, until they are plenty again."""

    def __init__(self, open_sky: bool) -> None:
        self._open_sky, self.height_m = open_sky, math.inf
        self._recent: deque[tuple[float, int]] = deque(maxlen=_SCANS)

    def update(self, height_m: float, returns: int) -> None:
        self._recent.append((height_m, returns))
        counts = [count for _, count in self._recent]
        if min(counts) >= _PLENTY:
            self.height_m = math.inf
        elif max(counts) < _FEW and not self._open_sky and self.height_m == math.inf:
            self.height_m = self._recent[0][0]
