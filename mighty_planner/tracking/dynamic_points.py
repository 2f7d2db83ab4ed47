"""Finds the returns that may come from something moving, and groups them."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import dot, minus, norm, point_of
from mighty_planner.mapping.columns import WRAP, Window, has_cell, is_set, span
from mighty_planner.mapping.queries import cell_of

STILL, UNCLAIMED = -2, -1  # labels of points, beside the rows of tracks
RANGE_M = 16.0
_VOXEL_M = 0.2
_LINK_M = 0.45


@kernel
def label_points(
    points: Array, origin: Array, settled: Array, once_empty: Array, window: Window, gates: Array
) -> tuple[Array, Array]:
    """For points (N, 3) the row of the gate that claims each, UNCLAIMED or STILL; and each gate's dynamic points (K,).

    Gates (K, 5) are rows of centre, radius and reach. A dynamic point lies amid cells that have all been free.
    """
    labels, dynamic_counts = np.full(len(points), STILL, np.int64), np.zeros(len(gates), np.int64)
    for n in range(len(points)):
        point = point_of(points[n])
        i, j, k = cell_of(point, window.cell_m)
        inside = has_cell(window, i, j, k - 1) and has_cell(window, i, j, k + 1)
        if not inside or norm(minus(point, point_of(origin))) > RANGE_M:
            continue
        around = span(k - window.z - 1, k - window.z + 1)
        if not is_set(once_empty, window, i, j, k):  # as the ground never was
            continue
        standing, empty = 0, around
        for u in range(i - 1, i + 2):
            for v in range(j - 1, j + 2):
                standing |= settled[u & WRAP, v & WRAP]
                empty &= once_empty[u & WRAP, v & WRAP]
        if standing & around and empty != around:
            continue
        # Settled cells amid free ones may be an old trail: they start no track, but do not hide one.
        labels[n], least = UNCLAIMED if empty == around and not standing & around else STILL, np.inf
        for row in range(len(gates)):
            offset = minus(point, point_of(gates[row]))
            if dot(offset, offset) < gates[row, 4] ** 2 and abs(norm(offset) - gates[row, 3]) < least:
                labels[n], least = row, abs(norm(offset) - gates[row, 3])
        if labels[n] >= 0:
            dynamic_counts[labels[n]] += empty == around
    return labels, dynamic_counts


def clusters(points: Array) -> list[Array]:
    """Points (N, 3) in groups that hang together."""
    keys = np.floor((points - points.min(axis=0)) / _VOXEL_M) @ [1 << 24, 1 << 12, 1]
    _, first, voxel_of = np.unique(keys, return_index=True, return_inverse=True)
    pairs = cKDTree(points[first]).query_pairs(_LINK_M, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (len(first), len(first)))
    count, group_of = connected_components(links, directed=False)
    return groups(points, group_of[voxel_of], count)


def groups(points: Array, labels: Array, count: int) -> list[Array]:
    """Points (N, 3) by their labels, from 0 to count."""
    order = np.argsort(labels, kind="stable")
    ordered, ends = points[order], np.searchsorted(labels[order], np.arange(count + 1)).tolist()
    return [ordered[first:end] for first, end in zip(ends, ends[1:])]
