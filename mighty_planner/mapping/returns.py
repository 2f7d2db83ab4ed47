"""Sorts a scan's returns by the company that they have in that one scan: surfaces, strays, and the trails of edges."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.bins import AROUND, AZIMUTHS, BIN_RAD, ELEVATIONS, RANGE, UP, bin_of, to_polar
from mighty_planner.mapping.false_returns import FalseReturns, company_needed, density_at
from mighty_planner.mapping.scan_filter import FilteredScan
from mighty_planner.mapping.view import sectors_in_view

SURFACE, STRAY, TRAIL = range(3)
_COMPANY = 3  # other returns that make a surface, in clean air
_TRAIL_M = 2.5  # a pulse that straddles an edge mixes two ranges only if they are this close
_OWN_DEPTH_M = 0.15  # within which a return with company belongs to the surface in front of it
_EDGE_BINS = 0.25  # by which a trail may lie beside its edge's bin

# Layers of range: as deep as the noise near by, and deep enough for ground seen at a slant far off.
_STEP_M = 0.02
_ranges_m = np.arange(0, 100, _STEP_M)
_depths_m = np.clip(0.12 * _ranges_m, 0.04, 0.04 + 0.01 * _ranges_m**2)
_LAYER_AT = (np.cumsum(_STEP_M / _depths_m) + 1).astype(np.float32)
_LAYERS = int(_LAYER_AT[-1]) + 2
_LAYER_RANGES_M = np.interp(np.arange(_LAYERS) + 0.5, _LAYER_AT, _ranges_m)
_BLOCKS_M3 = 8 * (BIN_RAD * _LAYER_RANGES_M) ** 2 * np.interp(_LAYER_RANGES_M, _ranges_m, _depths_m)


class Returns(NamedTuple):
    """A scan as seen from one viewpoint."""

    scan: FilteredScan
    viewpoint: Array  # (3,)
    polar: Array  # (4, N)
    kinds: Array  # (N,)
    surfaces_m: Array  # (AZIMUTHS, ELEVATIONS), the range of the nearest surface; infinite without one
    sectors: Array  # (AZIMUTHS, ELEVATIONS), the part of the lens that each bin was seen through; -1 out of view


class ReturnSorter:
    """Counts the returns in voxels of direction and range, and sorts each by the count in the eight around it."""

    def __init__(self, lidar: LidarConfig) -> None:
        self._lidar = lidar
        self._counts = np.zeros((AZIMUTHS, ELEVATIONS, _LAYERS), np.uint8)

    def sort(self, scan: FilteredScan, viewpoint: Array, false_returns: FalseReturns) -> Returns:
        polar = to_polar(scan.points, viewpoint)
        needed = _company_of_surfaces(false_returns.densities)
        self._counts.fill(0)
        _count(polar, _LAYER_AT, self._counts)
        kinds, surfaces_m = _kinds(polar, _LAYER_AT, self._counts, needed)
        return Returns(scan, viewpoint, polar, kinds, surfaces_m, sectors_in_view(scan.rotations, self._lidar))


@kernel
def _company_of_surfaces(densities: Array) -> Array:
    """For each layer, from the false returns that eight of its voxels hold on average, at densities (SHELLS,)."""
    needed = np.empty(_LAYERS, np.int64)
    for layer in range(_LAYERS):
        expected = _BLOCKS_M3[layer] * density_at(densities, _LAYER_RANGES_M[layer])
        needed[layer] = max(company_needed(expected, 1000 * expected), _COMPANY)
    return needed


@lean_kernel
def _layer(range_m: float, layer_at: Array) -> float:
    return layer_at[np.uint32(min(range_m * np.float32(1 / _STEP_M), np.float32(len(_LAYER_AT) - 1)))]


@lean_kernel
def _count(polar: Array, layer_at: Array, counts: Array) -> None:
    for n in range(polar.shape[1]):
        (a, e), layer = bin_of(polar[AROUND, n], polar[UP, n]), np.uint32(_layer(polar[RANGE, n], layer_at))
        counts[a, e, layer] += counts[a, e, layer] < 255


@lean_kernel
def _lies_behind_an_edge(around: float, up: float, range_m: float, surfaces_m: Array, kind: int) -> bool:
    least_m = _OWN_DEPTH_M * (kind == SURFACE)
    for a in range(math.floor(around - _EDGE_BINS), math.floor(around + _EDGE_BINS) + 1):
        for e in range(int(up - _EDGE_BINS), min(int(up + _EDGE_BINS) + 1, ELEVATIONS)):
            if least_m < range_m - surfaces_m[a & (AZIMUTHS - 1), e] < _TRAIL_M:
                return True
    return False


@lean_kernel
def _company(counts: Array, around: float, up: float, depth: float) -> int:
    """The other returns in the eight voxels nearest to one."""
    e, layer, company = np.uint32(up - np.float32(0.5)), np.uint32(depth - np.float32(0.5)), np.int64(-1)
    above, behind = e + np.uint32(1), layer + np.uint32(1)
    for side in range(2):
        a = (np.int32(around + np.float32(0.5)) - side) & (AZIMUTHS - 1)
        company += np.int64(counts[a, e, layer]) + np.int64(counts[a, e, behind])
        company += np.int64(counts[a, above, layer]) + np.int64(counts[a, above, behind])
    return int(company)


@kernel
def _kinds(polar: Array, layer_at: Array, counts: Array, needed: Array) -> tuple[Array, Array]:
    """The fields `kinds` and `surfaces_m` of Returns."""
    kinds, surfaces_m = np.full(polar.shape[1], STRAY, np.uint8), np.full((AZIMUTHS, ELEVATIONS), np.inf)
    is_firm = np.empty(polar.shape[1], np.bool_)  # dense trails keep each other some company
    for n in range(polar.shape[1]):
        around, up, depth = polar[AROUND, n], polar[UP, n], _layer(polar[RANGE, n], layer_at)
        (a, e), wanted = bin_of(around, up), needed[np.uint32(depth - np.float32(0.5))]
        company = int(np.int64(counts[a, e, np.uint32(depth)])) - 1  # in a dense cloud its own voxel is enough
        if company <= 2 * wanted:
            company = _company(counts, around, up, depth)
        is_firm[n] = company > 2 * wanted
        if company >= wanted:
            kinds[n] = SURFACE
            if polar[RANGE, n] < surfaces_m[a, e]:
                surfaces_m[a, e] = polar[RANGE, n]
    for n in range(polar.shape[1]):
        if not is_firm[n] and _lies_behind_an_edge(
            polar[AROUND, n], polar[UP, n], polar[RANGE, n], surfaces_m, kinds[n]
        ):
            kinds[n] = TRAIL
    return kinds, surfaces_m
