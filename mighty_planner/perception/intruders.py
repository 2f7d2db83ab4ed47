"""Finds the returns that may come from something moving, and groups and measures them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mighty_planner._jit import Array, kernel
from mighty_planner.perception.columns import WRAP, Window, has_cell, is_set, span
from mighty_planner.perception.distance import along, cell_of, dot, minus, norm, point_of

STILL, UNCLAIMED = -2, -1  # labels of points, beside the rows of tracks
RANGE_M = 16.0
_VOXEL_M = 0.2
_LINK_M = 0.45
_ROUND_M = 0.06  # the misfit under which a thing counts as round


class Shape(NamedTuple):
    centre: Array
    radius_m: float  # of a ball around the centre that holds the returns
    noise_m: float  # of the centre
    breadth_m: float  # across its second longest axis; a wire has none


@kernel
def label_points(
    points: Array, origin: Array, settled: Array, once_empty: Array, window: Window, gates: Array
) -> tuple[Array, Array]:
    """For points (N, 3) the row of the gate that claims each, UNCLAIMED or STILL; and each gate's intruders (K,).

    Gates (K, 5) are rows of centre, radius and reach. An intruder lies amid cells that have all been free.
    """
    labels, intruders = np.full(len(points), STILL, np.int64), np.zeros(len(gates), np.int64)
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
            intruders[labels[n]] += empty == around
    return labels, intruders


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


def shape_of(points: Array, origin: Array) -> Shape:
    centre = np.empty(3)
    return Shape(centre, *_measure(points, origin, centre))


@kernel
def _moments(points: Array) -> tuple[tuple[float, float, float], Array, Array]:
    """Of points (N, 3): the mean, the covariance (3, 3), and the mean (3,) of offset times squared distance."""
    mean, second, third = (0.0, 0.0, 0.0), np.zeros((3, 3)), np.zeros(3)
    for n in range(len(points)):
        mean = along(mean, point_of(points[n]), 1 / len(points))
    for n in range(len(points)):
        offset = minus(point_of(points[n]), mean)
        for a in range(3):
            third[a] += offset[a] * dot(offset, offset) / len(points)
            for b in range(3):
                second[a, b] += offset[a] * offset[b] / len(points)
    return mean, second, third


@kernel
def _adjugate(m: Array) -> Array:
    """Of a symmetric (3, 3)."""
    out = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            a1, a2, b1, b2 = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            out[a, b] = m[a1, b1] * m[a2, b2] - m[a1, b2] * m[a2, b1]
    return out


@kernel
def _distances(points: Array, centre: tuple[float, float, float]) -> tuple[float, float, float]:
    """The mean, standard deviation and greatest of the distances of points (N, 3) from a centre."""
    total = squares = most = 0.0
    for n in range(len(points)):
        distance = norm(minus(point_of(points[n]), centre))
        total, squares, most = total + distance, squares + distance * distance, max(most, distance)
    mean = total / len(points)
    return mean, math.sqrt(max(squares / len(points) - mean * mean, 0.0)), most


@kernel
def _measure(points: Array, origin: Array, centre: Array) -> tuple[float, float, float]:
    """Write the centre (3,), and return the other fields of a Shape.

    Only the near side is seen, and often part of that. A sphere's fit is not misled by this, so round things
    take it; others take the mean, moved back along the line of sight.
    """
    mean, second, third = _moments(points)
    adjugate = _adjugate(second)
    spread = second[0, 0] + second[1, 1] + second[2, 2]
    breadth = 2 * math.sqrt(max(adjugate[0, 0] + adjugate[1, 1] + adjugate[2, 2], 0.0) / max(spread, 1e-9))
    determinant = max(dot(point_of(second[0]), point_of(adjugate[0])), 1e-18)
    pull, sight = point_of(third), minus(mean, point_of(origin))
    shift = dot(point_of(adjugate[0]), pull), dot(point_of(adjugate[1]), pull), dot(point_of(adjugate[2]), pull)
    fitted = along(mean, shift, 0.5 / determinant)
    radius, misfit, _ = _distances(points, fitted)
    if len(points) >= 8 and misfit < _ROUND_M and dot(shift, sight) > 0 and radius < 3.5 * math.sqrt(spread):
        centre[0], centre[1], centre[2] = fitted
        return radius, 0.02 + 0.12 * radius / math.sqrt(spread * len(points)), breadth
    middle = along(mean, sight, 0.5 * breadth / norm(sight))
    centre[0], centre[1], centre[2] = middle
    return _distances(points, middle)[2], 0.1 + 0.3 / math.sqrt(len(points)), breadth
