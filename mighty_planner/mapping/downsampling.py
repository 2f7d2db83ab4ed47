"""Tells a scan that was thinned on its way here. In one, an empty bin may hold a bright, solid surface."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from mighty_planner.common.jit import Array
from mighty_planner.mapping.bins import Bins

_FULL_RETURNS, _FULL_SHARE = 6, 0.05  # of the bins with returns, at least so many are full
_NEAREST = 100
_SPACING_RAD = 0.035  # twice that of a Mid-360's rays


def is_thinned(points: Array, bins: Bins, viewpoint: Array) -> bool:
    """Evenly, or by a voxel filter, which leaves the far bins full. The points are (N, 3)."""
    hit = bins.counts > 0
    counts = bins.counts[hit]
    if len(counts) <= _NEAREST or np.count_nonzero(counts >= _FULL_RETURNS) <= _FULL_SHARE * len(counts):
        return True
    nearest_bins = np.argpartition(bins.depths_m[hit], _NEAREST)[:_NEAREST]
    return 2 * int(np.count_nonzero(counts[nearest_bins] > 2)) < _NEAREST and _keep_apart(points, viewpoint)


def _keep_apart(points: Array, viewpoint: Array) -> bool:
    """Whether the nearest returns hardly ever come close to each other. On a wire or a dark wall, some do by chance."""
    distances = np.linalg.norm(points - viewpoint, axis=1)
    rows = np.argpartition(distances, _NEAREST)[:_NEAREST]
    spacings = cKDTree(points[rows]).query(points[rows], 2)[0][:, 1] / distances[rows]
    return 4 * int(np.count_nonzero(spacings < _SPACING_RAD)) < _NEAREST
