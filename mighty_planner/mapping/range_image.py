"""How far one scan saw in each direction."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, ELEVATIONS, Bins, binned, quick_atan2
from mighty_planner.mapping.dark_surfaces import DarkSurfaces
from mighty_planner.mapping.downsampling import is_thinned
from mighty_planner.mapping.scan_filter import FilteredScan

_SECTORS = 36  # of the lidar's own azimuth
_SECTOR_RETURNS = 3  # fewer, and the sector may be covered
_SURE_RETURNS = 3
_EDGE_BINS = 3

_azimuth, _elevation = np.meshgrid(
    (np.arange(AZIMUTHS) + 0.5) * BIN_RAD - math.pi,
    (np.arange(ELEVATIONS) + 0.5) * BIN_RAD - math.pi / 2,
    indexing="ij",
)
_DIRECTIONS = np.stack(
    [np.cos(_elevation) * np.cos(_azimuth), np.cos(_elevation) * np.sin(_azimuth), np.sin(_elevation)], axis=-1
)


class RangeImage(NamedTuple):
    """Level distances (AZIMUTHS, ELEVATIONS) up to which a bin held no return; 0 where it proves nothing."""

    sure_m: Array  # several returns lay behind
    weak_m: Array  # also bins with a stray return or none


def range_image(
    filtered: FilteredScan, viewpoint: Array, lidar: LidarConfig, dark_surfaces: DarkSurfaces
) -> RangeImage:
    bins, hidden = binned(filtered.points, viewpoint), binned(filtered.airframe, filtered.origin).counts
    half_bin = BIN_RAD / 2
    lowest = math.sin(math.radians(lidar.elevation_min) + half_bin)
    highest = math.sin(math.radians(lidar.elevation_max) - half_bin)
    sectors = _sectors_in_view(_DIRECTIONS, filtered.rotations, lowest, highest)
    miss_m = 0.0 if is_thinned(filtered.points, bins, viewpoint) else float(lidar.miss_range)
    sure_m, weak_m = _trusted_depths(bins, hidden, sectors, miss_m)
    dark_m = dark_surfaces.depths_m(filtered.points, bins, viewpoint)
    return RangeImage(np.minimum(sure_m, dark_m), np.minimum(weak_m, dark_m))


@kernel
def _sectors_in_view(directions: Array, rotations: Array, lowest: float, highest: float) -> Array:
    """For each bin, the lidar's sector that it lay in, or -1 unless it was in view through the whole scan."""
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
                sectors[a, e] = int((quick_atan2(left, ahead) / (2 * math.pi) + 0.5) * _SECTORS) % _SECTORS
    return sectors


@kernel
def _live_sectors(counts: Array, sectors: Array) -> Array:
    """(_SECTORS,) bool: this sector and both beside it gave returns, so no cover's edge runs through it."""
    returns = np.zeros(_SECTORS, np.int64)
    for a in range(AZIMUTHS):
        for e in range(ELEVATIONS):
            if sectors[a, e] >= 0:
                returns[sectors[a, e]] += counts[a, e]
    live = np.empty(_SECTORS, np.bool_)
    for s in range(_SECTORS):
        live[s] = min(returns[s - 1], returns[s], returns[(s + 1) % _SECTORS]) >= _SECTOR_RETURNS
    return live


@lean_kernel
def _at_the_edge(depths: Array, sectors: Array, e: int) -> float:
    """The nearest return around a bin at the view's edge, of one azimuth's (ELEVATIONS,); infinite for other bins.

    The lidar moves during a scan, so a near surface that is in view from the eye may not have been from the lidar.
    """
    low, high = max(e - _EDGE_BINS, 0), min(e + _EDGE_BINS, ELEVATIONS - 1)
    nearest = np.inf
    if sectors[low] < 0 or sectors[high] < 0:
        for other in range(low, high + 1):
            nearest = min(nearest, depths[other])
    return nearest


@kernel
def _trusted_depths(bins: Bins, hidden: Array, sectors: Array, miss_m: float) -> tuple[Array, Array]:
    """The fields of a RangeImage, from each bin's returns, its airframe returns and its sector."""
    depths, counts = bins.depths_m, bins.counts
    live = _live_sectors(counts, sectors)
    sure, weak = np.zeros_like(depths), np.zeros_like(depths)
    for a in range(AZIMUTHS):
        for e in range(ELEVATIONS):
            if sectors[a, e] < 0:
                continue
            if counts[a, e] >= _SURE_RETURNS:
                sure[a, e] = depths[a, e]
            if counts[a, e]:
                weak[a, e] = depths[a, e]
            elif live[sectors[a, e]] and not hidden[a, e]:
                # A hole between returns is more likely a dark patch than a gap.
                beside = max(depths[a - 1, e], depths[(a + 1) % AZIMUTHS, e])
                above = max(depths[a, e - 1], depths[a, (e + 1) % ELEVATIONS])
                trusted = miss_m * math.cos((e + 0.5) * BIN_RAD - math.pi / 2)
                weak[a, e] = min(depths[a, e], beside, above, trusted, _at_the_edge(depths[a], sectors[a], e))
    return sure, weak
