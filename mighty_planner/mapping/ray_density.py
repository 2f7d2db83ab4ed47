"""How many rays the scans hold. In one that was thinned on its way here, an empty bin may hold a solid surface."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from mighty_planner.common.jit import Array
from mighty_planner.mapping.bins import BIN_SR, RANGE, Bins
from mighty_planner.mapping.returns import Returns

MID_360 = 34_000.0  # rays a second in a steradian
_FULL_RETURNS, _FULL_SHARE = 6, 0.05  # of the bins with returns, at least so many are full
_NEAREST = 100
_SPACING_RAD = 0.035  # twice that of a Mid-360's rays
_NEAR_M = 10.0  # farther surfaces lose returns by themselves
_INNER_BINS = 30
_EVERY = 3  # scans; it takes so many to free a cell by misses
_SCAN_S = 0.1, 0.25  # the least and greatest time that one scan's rays are taken to need


class RayDensity:
    """Only near surfaces show that rays are missing, so under an open sky the last finding stands."""

    def __init__(self) -> None:
        self.is_thinned, self.per_sr_s = True, MID_360
        self._last_s, self._scans = -math.inf, 0

    @property
    def per_sr(self) -> float:
        """In one scan, at the least."""
        return self.per_sr_s * _SCAN_S[0]

    def update(self, returns: Returns, bins: Bins) -> None:
        step_s, self._last_s = returns.scan.time_s - self._last_s, returns.scan.time_s
        self._scans += 1
        if self._scans % _EVERY and not self.is_thinned:
            return
        if self.is_thinned or np.count_nonzero(returns.polar[RANGE] < _NEAR_M) > _NEAREST:
            self.is_thinned = _is_sparse(bins) or _is_voxel_filtered(returns, bins)
        if _is_sparse(bins):
            per_sr = _rays_from_repeats(bins)
        else:  # a voxel filter takes few of a wire's returns
            per_sr = None if self.is_thinned else _rays_on_surfaces(returns, bins)
        if per_sr is not None and step_s < _SCAN_S[1]:
            self.per_sr_s += 0.2 * (per_sr / max(step_s, _SCAN_S[0]) - self.per_sr_s)


def _rays_on_surfaces(returns: Returns, bins: Bins) -> float | None:
    """In a steradian, from the bins that lie wholly on near surfaces."""
    near = returns.surfaces_m < _NEAR_M
    inner = near[1:-1, 1:-1] & near[:-2, 1:-1] & near[2:, 1:-1] & near[1:-1, :-2] & near[1:-1, 2:]
    if np.count_nonzero(inner) < _INNER_BINS:
        return None
    return float(bins.counts[1:-1, 1:-1][inner].sum() / (inner.sum(axis=0) @ BIN_SR[1:-1]))


def _rays_from_repeats(bins: Bins) -> float | None:
    """The same for a sparse scan, in which an empty bin may lie on a surface: from how many bins are hit again."""
    counts = bins.counts[(bins.counts > 0) & (bins.depths_m < _NEAR_M)]
    if len(counts) <= _NEAREST:
        return None
    return float(min(2 * (counts.mean() - 1), counts.mean()) / BIN_SR.max())


def _is_sparse(bins: Bins) -> bool:
    hit = int(np.count_nonzero(bins.counts))
    return hit <= _NEAREST or int(np.count_nonzero(bins.counts >= _FULL_RETURNS)) <= _FULL_SHARE * hit


def _is_voxel_filtered(returns: Returns, bins: Bins) -> bool:
    """Such a filter leaves the far bins full."""
    hit = bins.counts > 0
    nearest_bins = np.argpartition(bins.depths_m[hit], _NEAREST)[:_NEAREST]
    sparse = 2 * int(np.count_nonzero(bins.counts[hit][nearest_bins] > 2)) < _NEAREST
    return sparse and _keep_apart(returns.scan.points, returns.polar[RANGE], bins.rows[hit])


def _keep_apart(points: Array, ranges_m: Array, one_a_bin: Array) -> bool:
    """Whether the nearest returns hardly ever come close to each other. On a wire or a dark wall, some do by chance."""
    rows = one_a_bin[np.argpartition(ranges_m[one_a_bin], _NEAREST)[:_NEAREST]]
    near = cKDTree(points[ranges_m <= 1.1 * ranges_m[rows].max()], balanced_tree=False)
    spacings = near.query(points[rows], 2)[0][:, 1] / ranges_m[rows]
    return 4 * int(np.count_nonzero(spacings < _SPACING_RAD)) < _NEAREST
