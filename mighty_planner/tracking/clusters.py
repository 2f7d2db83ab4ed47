"""Groups points that hang together."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel

_VOXEL_M = 0.25  # points in voxels that touch are linked
_BITS = 12  # of a voxel's key, for each axis


def clusters(points: Array, is_seed: Array, fewest_seeds: float) -> list[Array]:
    """The rows of points (N, 3), in the groups that hold enough seeds (N,). The largest comes first."""
    if np.count_nonzero(is_seed) < fewest_seeds:
        return []
    keys = _keys(points)
    order = np.argsort(keys)
    labels = np.empty(len(points), np.int64)
    labels[order] = _components(keys[order])
    (seeded,) = np.nonzero(np.bincount(labels[is_seed]) >= fewest_seeds)
    return sorted((np.flatnonzero(labels == label) for label in seeded), key=len, reverse=True)


def groups(labels: Array, count: int) -> list[Array]:
    """The rows of labels (N,) that are 0, 1 and so on, up to count."""
    order = np.argsort(labels, kind="stable")
    ends = np.searchsorted(labels[order], np.arange(count + 1)).tolist()
    return [order[first:end] for first, end in zip(ends, ends[1:])]


@kernel
def _keys(points: Array) -> Array:
    keys = np.zeros(len(points), np.int64)
    for n in range(len(points)):
        for axis in range(3):
            voxel = math.floor(points[n, axis] / _VOXEL_M) - math.floor(points[0, axis] / _VOXEL_M)
            keys[n] = (keys[n] << _BITS) + voxel + (1 << _BITS - 1)
    return keys


@lean_kernel
def _root(parents: Array, n: int) -> int:
    while parents[n] != n:
        parents[n] = parents[parents[n]]
        n = parents[n]
    return n


@kernel
def _components(keys: Array) -> Array:
    """Ascending keys (N,) -> labels from 0, by union-find. A cursor runs along each of the neighbouring columns."""
    parents = np.arange(len(keys))
    for column in range(5):
        shift, cursor = ((column + 1) // 3 << 2 * _BITS) + (((column + 1) % 3 - 1) << _BITS), 0
        for n in range(len(keys)):
            if n and keys[n] == keys[n - 1]:
                parents[_root(parents, n)] = _root(parents, n - 1)
                continue
            while cursor < len(keys) and keys[cursor] < keys[n] + shift - 1:
                cursor += 1
            other = cursor
            while other < len(keys) and keys[other] <= keys[n] + shift + 1:
                if other == cursor or keys[other] != keys[other - 1]:
                    parents[_root(parents, n)] = _root(parents, other)
                other += 1
    labels, count = np.full(len(keys), -1, np.int64), 0
    for n in range(len(keys)):
        root = _root(parents, n)
        if labels[root] < 0:
            labels[root], count = count, count + 1
        labels[n] = labels[root]
    return labels
