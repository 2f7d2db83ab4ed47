"""Sorts returns into bins of direction. The bins are level with the world, so each is a wedge of columns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel

AZIMUTHS = 128
ELEVATIONS = 64
BIN_RAD = 2 * math.pi / AZIMUTHS  # a Mid-360 sends about eight rays a scan through a bin
_RAY_SPACING = 0.3  # in bins
_FINE_M = 4.0  # within this, rays are under a cell apart


class Bins(NamedTuple):
    """Each field is (AZIMUTHS, ELEVATIONS)."""

    depths_m: Array  # the least level distance; infinite without a return
    counts: Array
    rows: Array  # of one of the returns, where there are any


def binned(points: Array, viewpoint: Array) -> Bins:
    return Bins(*_binned(points, viewpoint))


@kernel
def quick_atan2(y: float, x: float) -> float:
    """Within 1e-4 rad."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-30)
    square = ratio * ratio
    angle = ratio * (0.9992138 + square * (-0.3211750 + square * (0.1462644 - square * 0.0389865)))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


@kernel
def _binned(points: Array, viewpoint: Array) -> tuple[Array, Array, Array]:
    """Points (N, 3) -> the fields of Bins."""
    depths = np.full((AZIMUTHS, ELEVATIONS), np.inf)
    counts, rows = np.zeros((AZIMUTHS, ELEVATIONS), np.int32), np.zeros((AZIMUTHS, ELEVATIONS), np.int32)
    for n in range(len(points)):
        x, y, z = points[n, 0] - viewpoint[0], points[n, 1] - viewpoint[1], points[n, 2] - viewpoint[2]
        level = math.sqrt(x * x + y * y)
        around, up = (quick_atan2(y, x) + math.pi) / BIN_RAD, (quick_atan2(z, level) + math.pi / 2) / BIN_RAD
        a, e = min(int(around), AZIMUTHS - 1), min(max(int(up), 1), ELEVATIONS - 2)
        depths[a, e], rows[a, e] = min(depths[a, e], level), n
        counts[a, e] += 1
        # A surface may reach as far as the next ray. Far off that is cells wide, so the bin beside it counts it too.
        beside = (a + (around - a > 1 - _RAY_SPACING) - (around - a < _RAY_SPACING)) % AZIMUTHS
        above = e + (up - e > 1 - _RAY_SPACING) - (up - e < _RAY_SPACING)
        depths[beside, e] = min(depths[beside, e], max(level, _FINE_M))
        depths[a, above] = min(depths[a, above], max(level, _FINE_M))
    return depths, counts, rows


@kernel
def least_around(depths: Array, bins: int) -> Array:
    """The least of depths (AZIMUTHS, ELEVATIONS) within so many bins of each."""
    across, out = depths.copy(), np.zeros_like(depths)
    for a in range(AZIMUTHS):
        for shift in range(-bins, bins + 1):
            for e in range(ELEVATIONS):
                across[a, e] = min(across[a, e], depths[(a + shift) % AZIMUTHS, e])
        for e in range(bins, ELEVATIONS - bins):
            out[a, e] = across[a, e]
            for shift in range(-bins, bins + 1):
                out[a, e] = min(out[a, e], across[a, e + shift])
    return out
