"""Finds the returns that lie where an earlier scan saw past, by more than the pose's error explains.

This is M-detector's test (Wu et al., Nature Communications 2024). Rays both hit and pass foliage, so it fails there.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import minus, point_of
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, ELEVATIONS, polar_of
from mighty_planner.mapping.range_image import RangeImage

_AGES = (2, 5, 10, 20)  # in scans: the young ones cover the most of the view, and the old ones show slow things
POSE_ERROR_M = 0.06
_FEWEST_BINS, _MOST_BINS = 0.6, 8.0  # either way; the fewest hold about forty rays
_DEPTH_M = 0.2  # by which the earlier scan must have seen farther, beyond the errors


class ArrivalDetector:
    """Keeps the range images of the last two seconds, each with the error of its directions."""

    def __init__(self) -> None:
        self._images: deque[tuple[RangeImage, float]] = deque(maxlen=_AGES[-1])

    def add(self, image: RangeImage, pointing_error_rad: float) -> None:
        self._images.appendleft((image, pointing_error_rad))

    def arrivals(self, points: Array, ranges_m: Array, pointing_error_rad: float) -> Array:
        """For points (N, 3) seen from ranges (N,): 0, or the chance that the scan which saw past would have hit.

        A few leaves return many rays from near by, and none from afar.
        """
        chances = np.zeros(len(points))
        for age in sorted({min(age, len(self._images)) for age in _AGES} - {0}):
            image, error_rad = self._images[age - 1]
            _note_arrivals(points, ranges_m, image.weak_m, image.viewpoint, error_rad + pointing_error_rad, chances)
        return chances

    def share_left(self, points: Array, pointing_error_rad: float) -> float:
        """Of earlier points (N, 3), the share that the last scan saw past. What recedes arrives only in its shadow."""
        (image, error_rad), chances = self._images[0], np.zeros(len(points))
        ranges_m = np.ones(len(points), np.float32)
        _note_arrivals(points, ranges_m, image.weak_m, image.viewpoint, error_rad + pointing_error_rad, chances)
        return np.count_nonzero(chances) / len(points)


@kernel
def _note_arrivals(
    points: Array, ranges_m: Array, depths_m: Array, viewpoint: Array, error_rad: float, chances: Array
) -> None:
    """Set chances (N,) that are still 0, where all bins (AZIMUTHS, ELEVATIONS) that a point may lie in saw past it."""
    for n in range(len(points)):
        if chances[n]:
            continue
        around, up, level_m, range_m = polar_of(minus(point_of(points[n]), point_of(viewpoint)))
        bins = min(max((error_rad + POSE_ERROR_M / range_m) / BIN_RAD, _FEWEST_BINS), _MOST_BINS)
        needed_m = level_m + _DEPTH_M + error_rad * range_m
        past = depths_m[int(around), int(up)] > needed_m
        for a in range(math.floor(around - bins), math.floor(around + bins) + 1):
            if not past:
                break
            for e in range(max(int(up - bins), 0), min(int(up + bins) + 1, ELEVATIONS)):
                past &= depths_m[a % AZIMUTHS, e] > needed_m
        chances[n] = past * min((ranges_m[n] / range_m) ** 2, 1.0)
