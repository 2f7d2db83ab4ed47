"""How near a path comes to a point cloud."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from mighty_planner.common.jit import Array

_REACH_M = 3.0


def clearances(positions: Array, points: Array, radius_m: float) -> Array:
    """The gap (N,) between a ball at each position (N, 3) and the nearest point (M, 3), up to 3 m."""
    reach_m = _REACH_M + radius_m
    for axis, (low, high) in enumerate(zip(positions.min(axis=0) - reach_m, positions.max(axis=0) + reach_m)):
        points = points.compress((points[:, axis] > low) & (points[:, axis] < high), axis=0)
    if not len(points):
        return np.full(len(positions), _REACH_M)
    tree = cKDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)
    return np.asarray(np.minimum(tree.query(positions, distance_upper_bound=reach_m)[0] - radius_m, _REACH_M))
