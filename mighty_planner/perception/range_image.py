"""How far one scan saw in each direction. The image is level with the world, so a bin is a wedge of columns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner._jit import Array, kernel, lean_kernel
from mighty_planner.config import LidarConfig
from mighty_planner.perception.cleaning import Sweep

AZIMUTHS = 128
ELEVATIONS = 64
BIN_RAD = 2 * math.pi / AZIMUTHS  # a Mid-360 sends about eight rays a scan through a bin
_SECTORS = 36  # of the lidar's own azimuth
_SECTOR_RETURNS = 3  # fewer, and the sector may be covered
_SURE_RETURNS = 3
_RAY_SPACING = 0.3  # in bins
_FINE_M = 4.0  # within this, rays are under a cell apart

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


def range_image(sweep: Sweep, eye: Array, lidar: LidarConfig) -> RangeImage:
    depths, counts = _nearest_returns(sweep.points, eye)
    hidden = _nearest_returns(sweep.airframe, sweep.origin)[1]
    half_bin = BIN_RAD / 2
    lowest = math.sin(math.radians(lidar.elevation_min) + half_bin)
    highest = math.sin(math.radians(lidar.elevation_max) - half_bin)
    sectors = _sectors_in_view(_DIRECTIONS, sweep.rotations, lowest, highest)
    # In a thinned scan an empty bin may be one that no ray went through.
    dense = 2 * np.count_nonzero(counts >= _SURE_RETURNS) > np.count_nonzero(counts)
    return RangeImage(*_trusted_depths(depths, counts, hidden, sectors, float(lidar.miss_range) if dense else 0.0))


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
def _nearest_returns(points: Array, eye: Array) -> tuple[Array, Array]:
    """Points (N, 3) -> for each bin the least level distance, and the number of returns."""
    depths = np.full((AZIMUTHS, ELEVATIONS), np.inf)
    counts = np.zeros((AZIMUTHS, ELEVATIONS), np.int32)
    for n in range(len(points)):
        x, y, z = points[n, 0] - eye[0], points[n, 1] - eye[1], points[n, 2] - eye[2]
        level = math.sqrt(x * x + y * y)
        around, up = (quick_atan2(y, x) + math.pi) / BIN_RAD, (quick_atan2(z, level) + math.pi / 2) / BIN_RAD
        a, e = min(int(around), AZIMUTHS - 1), min(max(int(up), 1), ELEVATIONS - 2)
        depths[a, e] = min(depths[a, e], level)
        counts[a, e] += 1
        # A surface may reach as far as the next ray. Far off that is cells wide, so the bin beside it counts it too.
        beside = (a + (around - a > 1 - _RAY_SPACING) - (around - a < _RAY_SPACING)) % AZIMUTHS
        above = e + (up - e > 1 - _RAY_SPACING) - (up - e < _RAY_SPACING)
        depths[beside, e] = min(depths[beside, e], max(level, _FINE_M))
        depths[a, above] = min(depths[a, above], max(level, _FINE_M))
    return depths, counts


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
def _dark_surface(depths: Array, counts: Array, a: int, e: int) -> float:
    """The depth of a surface that returns few rays, where the bins around one mostly hold stray returns."""
    stray = full = 0
    nearest = np.inf
    for u in range(a - 2, a + 3):
        for v in range(max(e - 2, 0), min(e + 3, ELEVATIONS)):
            count = counts[u % AZIMUTHS, v]
            full += count > _SURE_RETURNS
            if 0 < count <= _SURE_RETURNS:
                stray, nearest = stray + 1, min(nearest, depths[u % AZIMUTHS, v])
    return nearest if stray > full + 6 else np.inf


@kernel
def _trusted_depths(depths: Array, counts: Array, hidden: Array, sectors: Array, miss_m: float) -> tuple[Array, Array]:
    """The fields of a RangeImage, from each bin's nearest return, its returns, its airframe returns and its sector."""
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
                weak[a, e] = min(depths[a, e], beside, above, trusted, _dark_surface(depths, counts, a, e))
    return sure, weak


@kernel
def least_around(depths: Array, bins: int) -> Array:
    """The least depth within so many bins of each."""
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
