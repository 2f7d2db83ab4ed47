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
_DEPTH_M = 0.2  # by which the earlier scan must have seen farther, beyond the errors


class ArrivalDetector:
    """Keeps the range images of the last two seconds, each with the error of its directions."""

    def __init__(self) -> None:
        self._images: deque[tuple[RangeImage, float]] = deque(maxlen=_AGES[-1])

    def add(self, image: RangeImage, pointing_error_rad: float) -> None:
        self._images.appendleft((image, pointing_error_rad))

    def have_arrived(self, points: Array, pointing_error_rad: float) -> Array:
        """Points (N, 3) -> (N,) bool."""
        arrived = np.zeros(len(points), bool)
        for age in _AGES if self._images else ():
            image, error_rad = self._images[min(age, len(self._images)) - 1]
            _note_arrivals(points, image.through_m, image.viewpoint, error_rad + pointing_error_rad, arrived)
        return arrived

    def have_left(self, points: Array, pointing_error_rad: float) -> Array:
        """Whether the last scan saw past earlier points (N, 3). What recedes arrives only in its own shadow."""
        left = np.zeros(len(points), bool)
        image, error_rad = self._images[0]
        _note_arrivals(points, image.through_m, image.viewpoint, error_rad + pointing_error_rad, left)
        return left


@kernel
def _note_arrivals(points: Array, depths_m: Array, viewpoint: Array, error_rad: float, arrived: Array) -> None:
    """Set arrived (N,) where all bins (AZIMUTHS, ELEVATIONS) in which a point may have lain saw past it."""
    for n in range(len(points)):
        if arrived[n]:
            continue
        around, up, level_m, range_m = polar_of(minus(point_of(points[n]), point_of(viewpoint)))
        bins = min(0.5 + (error_rad + POSE_ERROR_M / range_m) / BIN_RAD, 8.0)
        needed_m, past = level_m + _DEPTH_M + error_rad * range_m, True
        for a in range(math.floor(around - bins), math.floor(around + bins) + 1):
            for e in range(max(int(up - bins), 0), min(int(up + bins) + 1, ELEVATIONS)):
                past &= depths_m[a % AZIMUTHS, e] > needed_m
            if not past:
                break
        arrived[n] = past
