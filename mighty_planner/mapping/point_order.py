"""Finds out whether a cloud without point times still has its points in the order in which they were measured.

If it has, its later half lies apart from its earlier half by what the lidar moved in half a frame.
"""

from __future__ import annotations

import numpy as np

from mighty_planner.mapping.patches import normal_equations, patches_of
from mighty_planner.mapping.returns import STRAY, Returns

_DOUBT = 0.3  # of one scan's finding, beyond the noise of its returns; the odometry's velocity errs too
_ENOUGH = 300.0  # of information, after which the verdict stands
_OUTLIER_M = 0.3


class PointOrder:
    """Estimates the share of a frame's period that the order spans: 1 for a sweep, 0 for a shuffle or a snapshot."""

    def __init__(self) -> None:
        self.is_in_time = False
        self._information, self._weighted_sum = 4.0, 0.0  # a prior of 0 ± 0.5

    def update(self, returns: Returns) -> None:
        scan = returns.scan
        if scan.untimed is None or self._information > _ENOUGH:
            return
        early, late = (
            patches_of(returns._replace(kinds=np.where(half, returns.kinds, np.uint8(STRAY))))
            for half in (~scan.untimed.is_late, scan.untimed.is_late)
        )
        twist = np.concatenate([scan.motion.turn_radps, scan.motion.velocity]) * scan.untimed.period_s / 2
        matrix, vector = normal_equations(late, early, np.zeros(6), _OUTLIER_M)
        information = float(twist @ matrix @ twist)
        weight = 1 / (1 + _DOUBT**2 * information)
        self._information += weight * information
        self._weighted_sum += weight * (self.is_in_time * information + float(twist @ vector))
        self.is_in_time = self._weighted_sum > self._information / 2
