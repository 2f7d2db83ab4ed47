"""Takes the range noise out of near surfaces. The nearest of a thousand returns would narrow a door by 14 cm."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.mapping.bins import AROUND, AZIMUTHS, ELEVATIONS, RANGE, UP, bin_of
from mighty_planner.mapping.returns import Returns

_REACH_M = 3.0  # beyond it a bin is too wide to hold one patch of a surface, and few returns meet in a cell
_PATCH_M = 0.12  # of range behind a bin's nearest return, which six standard deviations of a Mid-360 span
_FEWEST, _ENOUGH = 3, 5  # returns in a patch
_NOISE_M, _MOST_SHIFT_M = 0.1, 0.04  # in front of the patch: what noise can explain, and how far a return is moved


def remove_range_noise(returns: Returns) -> None:
    """Each of the scan's points that lies a little in front of its patch of surface is moved back toward it."""
    _move_back(returns.scan.points, returns.polar, returns.viewpoint, _mean_ranges(returns.polar, returns.surfaces_m))


@kernel
def _mean_ranges(polar: Array, surfaces_m: Array) -> Array:
    """(AZIMUTHS, ELEVATIONS), of the patch at each bin's nearest surface; 0 where there is none."""
    sums, counts = np.zeros((AZIMUTHS, ELEVATIONS)), np.zeros((AZIMUTHS, ELEVATIONS))
    for n in range(polar.shape[1]):
        range_m = polar[RANGE, n]
        if range_m < _REACH_M:
            a, e = bin_of(polar[AROUND, n], polar[UP, n])
            in_patch = (surfaces_m[a, e] <= range_m) & (range_m < surfaces_m[a, e] + _PATCH_M)
            sums[a, e] += in_patch * range_m
            counts[a, e] += in_patch
    means_m = np.zeros((AZIMUTHS, ELEVATIONS))
    for a in range(AZIMUTHS):
        for e in range(1, ELEVATIONS - 1):
            total_m, count = sums[a, e], counts[a, e]
            if 0 < count < _ENOUGH:  # as at the edge of the view; the bins beside it help
                for u, v in ((a - 1, e), ((a + 1) % AZIMUTHS, e), (a, e - 1), (a, e + 1)):
                    if abs(sums[u, v] - counts[u, v] * sums[a, e] / counts[a, e]) < counts[u, v] * _PATCH_M / 1.5:
                        total_m, count = total_m + sums[u, v], count + counts[u, v]
            means_m[a, e] = total_m / count if count >= _FEWEST else 0.0
    return means_m


@kernel
def _move_back(points: Array, polar: Array, viewpoint: Array, means_m: Array) -> None:
    """Points (N, 3) change in place."""
    for n in range(len(points)):
        range_m = polar[RANGE, n]
        if range_m < _REACH_M:
            early_m = means_m[bin_of(polar[AROUND, n], polar[UP, n])] - range_m
            # Without a branch, which noise would make a toss-up.
            share = ((early_m > 0) & (early_m < _NOISE_M)) * min(early_m, _MOST_SHIFT_M) / range_m
            for axis in range(3):
                points[n, axis] += share * (points[n, axis] - viewpoint[axis])
