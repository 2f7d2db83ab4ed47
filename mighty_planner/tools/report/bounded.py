"""Collections that stay small however long a flight lasts."""

from __future__ import annotations

import math
from collections import Counter
from typing import Generic, TypeVar

import numpy as np

from mighty_planner.common.jit import Array

_T = TypeVar("_T")


class Series:
    """Rows that merge with their neighbours when there are too many.

    A merged row has its first row's leading columns, and the greatest of each later column, so no peak is lost.
    """

    def __init__(self, leading: int, peaks: int, capacity: int) -> None:
        self._leading, self._capacity = leading, capacity
        self._added = 0
        self._stride = 1
        self._ordinals = np.empty(0, np.int64)
        self._rows = np.empty((0, leading + peaks))
        self._pending: list[Array] = []
        self._pending_count = 0

    def extend(self, rows: Array) -> None:
        self._pending.append(rows)
        self._pending_count += len(rows)
        if self._pending_count >= 256:
            self._merge()

    @property
    def rows(self) -> Array:
        self._merge()
        return self._rows

    def _merge(self) -> None:
        if not self._pending_count:
            return
        rows = np.concatenate([self._rows, *self._pending])
        ordinals = np.append(self._ordinals, self._added + np.arange(self._pending_count))
        self._added += self._pending_count
        self._pending, self._pending_count = [], 0
        while self._added > self._stride * self._capacity:
            self._stride *= 2
        starts = np.flatnonzero(ordinals % self._stride == 0)
        self._ordinals = ordinals[starts]
        self._rows = np.hstack([rows[starts, : self._leading], np.fmax.reduceat(rows[:, self._leading :], starts)])


class Sample(Generic[_T]):
    """Evenly spread items of a stream. Call `due` for each item, and make and `add` only those that are."""

    def __init__(self, capacity: int) -> None:
        self.items: list[_T] = []
        self._capacity = capacity
        self._offered = -1
        self._stride = 1

    def due(self) -> bool:
        self._offered += 1
        return self._offered % self._stride == 0

    def add(self, item: _T) -> None:
        self.items.append(item)
        if len(self.items) > self._capacity:
            del self.items[1::2]
            self._stride *= 2


class Timings:
    """Durations in bins 0.5% wide. Quantiles err upward by at most that, and the greatest is exact."""

    _BIN = math.log(1.005)

    def __init__(self) -> None:
        self.count = 0
        self._bins: Counter[int] = Counter()
        self._greatest_ms = 0.0

    def add(self, ms: float) -> None:
        self.count += 1
        self._bins[math.ceil(math.log(max(ms, 1e-4)) / self._BIN)] += 1
        self._greatest_ms = max(self._greatest_ms, float(ms))

    def summary(self) -> dict[str, float]:
        """Median, 99th percentile and greatest; zeros where nothing was timed."""
        return {"median": self._quantile(0.5), "p99": self._quantile(0.99), "max": round(self._greatest_ms, 4)}

    def _quantile(self, share: float) -> float:
        seen = 0
        for index in sorted(self._bins):
            seen += self._bins[index]
            if seen >= share * self.count:
                return round(min(math.exp(index * self._BIN), self._greatest_ms), 4)
        return 0.0


def thinned_around(points: Array, path: Array, reach_m: float, capacity: int) -> Array:
    """No more than `capacity` of the points (N, 3) that lie within some reach of the box round a path (K, 3)."""
    if len(path):
        points = points[((points > path.min(axis=0) - reach_m) & (points < path.max(axis=0) + reach_m)).all(axis=1)]
    return thinned(points[:: 1 + len(points) // (20 * capacity)], 0.05, capacity)[0]


def thinned(points: Array, cell_m: float, capacity: int) -> tuple[Array, float]:
    """The first of the points (N, 3) in each cell, and the cell size, grown until no more than `capacity` are left."""
    while len(points):
        cells = np.floor(points / cell_m).astype(np.int64)
        # Wrapping arithmetic makes one key of three indices; a rare clash only drops a dot from a picture.
        keys = (cells[:, 0] * 2_097_169 + cells[:, 1]) * 2_097_169 + cells[:, 2]
        points = points[np.sort(np.unique(keys, return_index=True)[1])]
        if len(points) <= capacity:
            break
        cell_m *= 1.2
    return points, cell_m
