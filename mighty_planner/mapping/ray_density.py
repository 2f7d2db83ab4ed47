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

    def update(self, returns: Returns, bins: Bins) -> None:
        step_s, self._last_s = returns.scan.time_s - self._last_s, returns.scan.time_s
        self._scans += 1
        if self._scans % _EVERY and not self.is_thinned:
            return
        near = returns.surfaces_m < _NEAR_M
        if self.is_thinned or np.count_nonzero(returns.polar[RANGE] < _NEAR_M) > _NEAREST:
            self.is_thinned = _is_thinned(returns, bins)
        inner = near[1:-1, 1:-1] & near[:-2, 1:-1] & near[2:, 1:-1] & near[1:-1, :-2] & near[1:-1, 2:]
        if np.count_nonzero(inner) >= _INNER_BINS and step_s < _SCAN_S[1]:
            per_sr = bins.counts[1:-1, 1:-1][inner].sum() / (inner.sum(axis=0) @ BIN_SR[1:-1])
            self.per_sr_s += 0.2 * (float(per_sr) / max(step_s, _SCAN_S[0]) - self.per_sr_s)


def _is_thinned(returns: Returns, bins: Bins) -> bool:
    """Evenly, or by a voxel filter, which leaves the far bins full."""
    hit = bins.counts > 0
    counts = bins.counts[hit]
    if len(counts) <= _NEAREST or np.count_nonzero(counts >= _FULL_RETURNS) <= _FULL_SHARE * len(counts):
        return True
    nearest_bins = np.argpartition(bins.depths_m[hit], _NEAREST)[:_NEAREST]
    sparse = 2 * int(np.count_nonzero(counts[nearest_bins] > 2)) < _NEAREST
    return sparse and _keep_apart(returns.scan.points, returns.polar[RANGE], bins.rows[hit])


def _keep_apart(points: Array, ranges_m: Array, one_a_bin: Array) -> bool:
    """Whether the nearest returns hardly ever come close to each other. On a wire or a dark wall, some do by chance."""
    rows = one_a_bin[np.argpartition(ranges_m[one_a_bin], _NEAREST)[:_NEAREST]]
    near = cKDTree(points[ranges_m <= 1.1 * ranges_m[rows].max()], balanced_tree=False)
    spacings = near.query(points[rows], 2)[0][:, 1] / ranges_m[rows]
    return 4 * int(np.count_nonzero(spacings < _SPACING_RAD)) < _NEAREST
