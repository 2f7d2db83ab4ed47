"""Sorts returns into bins of direction. The bins are level with the world, so each is a wedge of columns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel
from mighty_planner.common.vectors import Point, point_of

AZIMUTHS = 128
ELEVATIONS = 64
BIN_RAD = 2 * math.pi / AZIMUTHS  # a Mid-360 sends about eight rays a scan through a bin
ELEVATIONS_RAD = (np.arange(ELEVATIONS) + 0.5) * BIN_RAD - math.pi / 2  # of the bins' middles
BIN_SR = BIN_RAD**2 * np.cos(ELEVATIONS_RAD)  # the solid angle of a bin at each
AROUND, UP, LEVEL, RANGE = range(4)  # polar coordinates: two angles in bins, the level distance, and the distance
_RAY_SPACING = 0.3  # in bins
_FINE_M = 4.0  # within this, rays are under a cell apart


class Bins(NamedTuple):
    """Each field is (AZIMUTHS, ELEVATIONS)."""

    depths_m: Array  # the least level distance; infinite without a return
    counts: Array
    rows: Array  # of one of the returns, where there are any


def binned(polar: Array, chosen: Array | None = None) -> Bins:
    """Returns in polar coordinates (4, N), or those that a mask (N,) chooses."""
    shape = AZIMUTHS, ELEVATIONS
    bins = Bins(np.full(shape, np.inf), np.zeros(shape, np.int32), np.zeros(shape, np.int32))
    _add_to_bins(polar, np.ones(polar.shape[1], bool) if chosen is None else chosen, *bins)
    return bins


@kernel
def quick_atan2(y: float, x: float) -> float:
    """Within 1e-4 rad. It has no branches, so that loops over it use vector instructions."""
    steep = abs(y) > abs(x)
    ratio = (abs(x) if steep else abs(y)) / ((abs(y) if steep else abs(x)) + 1e-30)
    square = ratio * ratio
    angle = ratio * (0.9992138 + square * (-0.3211750 + square * (0.1462644 - square * 0.0389865)))
    angle = math.pi / 2 - angle if steep else angle
    angle = math.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


@kernel
def polar_of(offset: Point) -> tuple[float, float, float, float]:
    """The polar coordinates of an offset from the viewpoint. Their whole parts name a bin off the poles."""
    x, y, z = offset
    level = math.sqrt(x * x + y * y)
    around = quick_atan2(y, x) * ((AZIMUTHS - 1e-3) / (2 * math.pi)) + AZIMUTHS / 2
    up = quick_atan2(z, level) * (1 / BIN_RAD) + ELEVATIONS / 2
    up = 1.0 if up < 1 else up
    return around, ELEVATIONS - 1.001 if up > ELEVATIONS - 1.001 else up, level, math.sqrt(level * level + z * z)


@kernel
def bin_of(around: float, up: float) -> tuple[int, int]:
    """Of polar angles. The masks change nothing, but spare each lookup a test for a negative index."""
    return int(np.int32(around)) & (AZIMUTHS - 1), int(np.int32(up)) & (ELEVATIONS - 1)


@kernel
def to_polar(points: Array, viewpoint: Array) -> Array:
    """Points (N, 3) -> polar coordinates (4, N)."""
    polar, (x, y, z), flat = np.empty((4, len(points)), np.float32), point_of(viewpoint), points.ravel()
    around, up, level, distance = polar[AROUND], polar[UP], polar[LEVEL], polar[RANGE]
    for n in range(len(points)):
        around[n], up[n], level[n], distance[n] = polar_of((flat[3 * n] - x, flat[3 * n + 1] - y, flat[3 * n + 2] - z))
    return polar


@kernel
def _add_to_bins(polar: Array, chosen: Array, depths: Array, counts: Array, rows: Array) -> None:
    for n in range(polar.shape[1]):
        if not chosen[n]:
            continue
        around, up, level = polar[AROUND, n], polar[UP, n], polar[LEVEL, n]
        a, e = bin_of(around, up)
        rows[a, e] = n
        counts[a, e] += 1
        # A surface may reach as far as the next ray. Far off that is cells wide, so the bin beside it counts it too.
        beside, above = _neighbours(around, up)
        spread = max(level, np.float32(_FINE_M))
        if level < depths[a, e] or spread < max(depths[beside, e], depths[a, above]):  # seldom, after a bin's first few
            depths[a, e] = min(depths[a, e], level)
            depths[beside, e] = min(depths[beside, e], spread)
            depths[a, above] = min(depths[a, above], spread)


@kernel
def _neighbours(around: float, up: float) -> tuple[int, int]:
    """The azimuth and the elevation of the bins within a ray's spacing; or else the return's own."""
    a, e = bin_of(around, up)
    across, upward = around - np.float32(a), up - np.float32(e)
    beside = a + (across > np.float32(1 - _RAY_SPACING)) - (across < np.float32(_RAY_SPACING))
    above = e + (upward > np.float32(1 - _RAY_SPACING)) - (upward < np.float32(_RAY_SPACING))
    return int(beside) & (AZIMUTHS - 1), int(above) & (ELEVATIONS - 1)


@kernel
def least_around(depths: Array, bins: int) -> Array:
    """The least of depths (AZIMUTHS, ELEVATIONS) within so many bins of each."""
    across, out = np.empty(ELEVATIONS), np.zeros_like(depths)
    for a in range(AZIMUTHS):
        for e in range(ELEVATIONS):
            across[e] = depths[a, e]
        for shift in range(-bins, bins + 1):
            _lower_to(across, depths[(a + shift) % AZIMUTHS])
        inner = out[a, bins : ELEVATIONS - bins]
        inner.fill(np.inf)
        for shift in range(2 * bins + 1):
            _lower_to(inner, across[shift:])
    return out


@inline_kernel
def _lower_to(row: Array, other: Array) -> None:
    for e in range(len(row)):
        row[e] = other[e] if other[e] < row[e] else row[e]
