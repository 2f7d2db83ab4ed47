"""Tells the strays of thin things from false returns, by their company in the last scans.

A wire or a twig is hit again in the same place, or in line with it. Dust is not. Filters that count neighbours in
one scan delete both.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, minus, norm, point_of
from mighty_planner.mapping.columns import HEIGHT, WRAP, Window, bit_count, has_cell, is_set, span
from mighty_planner.mapping.false_returns import (
    SCANS,
    SHELLS,
    FalseReturns,
    company_needed,
    remembered_density,
    shell_of,
)
from mighty_planner.mapping.lines import (
    FEWEST_ON_A_LINE,
    extend_span,
    fill_line,
    find_line,
    is_a_span,
    is_on_line,
    reach_at,
)
from mighty_planner.mapping.neighbours import PointIndex, find_in_ball, index_points
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.queries import cell_of
from mighty_planner.mapping.returns import STRAY, Returns

_LEAST_REACH_M, _BEYOND_M = 21.9, 2.0  # strays are weighed so far, and so far past the space that is freed
_CLUTTER = 5  # occupied cells of the 27 around a stray, which is more than a line has
_NEVER_ALONE_M = 1.0  # within this, even a thread returns several rays
_WIDEST = 0.12  # of the range: the radius of the ball in which company counts
_CHANCE_COMPANY = 0.5  # the ball shrinks until it holds so many false returns on average
_CROWD = 96  # strays in a line's reach, among which it leaves no gap and is not looked for
_MOST_FILLED = 10_000
_OPEN = 3  # cells either way
_WIRE_HITS = 2.5
_BRIGHT = 2.0  # times the brightest false return
_FEWEST_DIM = 30  # false returns, from which their brightness is known


class _Memory(NamedTuple):
    """The strays of the last scans, oldest first."""

    points: Array  # (N, 3)
    tags: Array  # (N, 2): the scan's slot in FalseReturns, and the shell
    unexplained: Array  # (N,)
    intensities: Array  # (N,)


class Verdict(NamedTuple):
    """What a scan's strays are."""

    thin: Array  # (M, 3): points of thin obstacles, which are returns and the gaps between those of a line
    doubtful: Array  # (N,) bool, for all of the scan's returns: it is likely to be false


class StrayFilter:
    """Remembers the last scans' strays, and lets through those whose company chance does not explain."""

    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid, self.false_returns = grid, FalseReturns()
        self._memory = _Memory(np.empty((0, 3)), np.empty((0, 2), np.int64), np.empty(0, bool), np.empty(0))
        self._wire_hits = 0.0  # the returns from long lines in open air, over about two seconds
        self._filled = np.empty((_MOST_FILLED, 3))

    @property
    def sees_wires(self) -> bool:
        return self._wire_hits > _WIRE_HITS

    def weigh(self, returns: Returns, static: Array, reach_m: float = 0.0) -> Verdict:
        """`static` (N,) says which returns no moving obstacle accounts for. `reach_m` is that of far free space."""
        grid, window, false, scan = self._grid, self._grid.window, self.false_returns, returns.scan
        heights_m = window.z * window.cell_m, (window.z + HEIGHT) * window.cell_m
        false.begin_scan(scan.origin, returns.surfaces_m, returns.sectors, heights_m)
        (rows,) = np.nonzero((returns.kinds == STRAY) & static)
        points = scan.points[rows]
        shells, cells_around, confirmed = _against_map(
            points, scan.origin, grid.occupied, window, max(reach_m + _BEYOND_M, _LEAST_REACH_M)
        )
        (new,) = np.nonzero((shells < SHELLS) & ~(confirmed & (cells_around >= _CLUTTER)))
        confirmed[new] |= scan.intensities[rows[new]] > self._too_bright()

        tags = np.column_stack([np.full(len(new), false.slot), shells[new]])
        self._remember(_Memory(points[new], tags, (cells_around[new] == 0), scan.intensities[rows[new]]))
        index = index_points(self._memory.points, scan.origin)
        rates = false.counts, false.volumes_m3, false.origins
        hanging = _are_hanging(points[new], grid.free, window)
        passed, spans, filled = _weigh(index, self._memory, cells_around[new], hanging, rates, self._filled)
        false.end_scan()
        confirmed[new] |= passed
        self._wire_hits = 0.95 * self._wire_hits + spans

        doubtful = np.zeros(len(scan.points), bool)
        doubtful[rows[new]] = ~confirmed[new] & (cells_around[new] == 0) & false.is_lasting()[shells[new]]
        return Verdict(np.concatenate([points[confirmed], self._filled[:filled]]), doubtful)

    def _remember(self, strays: _Memory) -> None:
        """They take the place of the oldest scan's."""
        expired = np.count_nonzero(self._memory.tags[:, 0] == self.false_returns.slot)
        grid, (points, tags, unexplained, _) = self._grid, (field[:expired] for field in self._memory)
        self.false_returns.name_the_cause(tags[_in_open_air(points, unexplained, grid.free, grid.window), 1])
        self._memory = _Memory(*(np.concatenate([old[expired:], new]) for old, new in zip(self._memory, strays)))
        np.add.at(self.false_returns.counts[self.false_returns.slot], strays.tags[strays.unexplained, 1], 1)

    def _too_bright(self) -> float:
        """The intensity from which a return is unlike the false ones. Without intensities, none is."""
        false = self._memory.intensities[self._memory.unexplained]  # one that is not finite turns this test off
        return _BRIGHT * float(false.max()) if len(false) >= _FEWEST_DIM and false.max() > 0 else math.inf


@kernel
def _against_map(
    points: Array, origin: Array, occupied: Array, window: Window, reach_m: float
) -> tuple[Array, Array, Array]:
    """For strays (N, 3): the shell, or SHELLS off the map; the occupied cells around each; whether its own is."""
    shells, around = np.full(len(points), SHELLS, np.int64), np.zeros(len(points), np.int64)
    own = np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        i, j, k = cell_of(point_of(points[n]), window.cell_m)
        range_m = norm(minus(point_of(points[n]), point_of(origin)))
        if has_cell(window, i, j, k) and range_m < reach_m:
            shells[n], own[n] = shell_of(range_m), is_set(occupied, window, i, j, k)
            levels = span(k - window.z - 1, k - window.z + 1)
            for u in range(i - 1, i + 2):
                for v in range(j - 1, j + 2):
                    around[n] += bit_count(occupied[u & WRAP, v & WRAP] & levels)
    return shells, around, own


@kernel
def _in_open_air(points: Array, unexplained: Array, free: Array, window: Window) -> Array:
    """Which of points (N, 3) are unexplained (N,), with nothing but free cells around them."""
    in_the_open = unexplained.copy()
    for n in range(len(points)):
        i, j, k = cell_of(point_of(points[n]), window.cell_m)
        levels = span(k - window.z - _OPEN, k - window.z + _OPEN)
        for u in range(i - _OPEN, i + _OPEN + 1 if unexplained[n] else i - _OPEN):
            for v in range(j - _OPEN, j + _OPEN + 1):
                in_the_open[n] &= levels & ~free[u & WRAP, v & WRAP] == 0
    return in_the_open


@kernel
def _are_hanging(points: Array, free: Array, window: Window) -> Array:
    """Which of points (N, 3) have free cells both over and under them, as the edge of a surface has not."""
    hanging = np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        i, j, k = cell_of(point_of(points[n]), window.cell_m)
        hanging[n] = is_set(free, window, i, j, k - _OPEN) and is_set(free, window, i, j, k + _OPEN)
    return hanging


@lean_kernel
def _explain(memory: _Memory, row: int, counts: Array) -> None:
    counts[memory.tags[row, 0], memory.tags[row, 1]] -= memory.unexplained[row]
    memory.unexplained[row] = False


@lean_kernel
def _false_a_scan(counts: Array, memory: _Memory, row: int) -> float:
    """How many other false returns a scan has in a stray's shell. None means clean air, there and beside it."""
    slot, shell = memory.tags[row, 0], memory.tags[row, 1]
    others = -1.0 * memory.unexplained[row]
    for other in range(SCANS):
        others += counts[other, max(shell - 1, 0)] * (shell > 0) + counts[other, shell] + counts[other, shell + 1]
    return max(others / (3 * SCANS), counts[slot, shell] - 1)


@lean_kernel
def _company(index: PointIndex, place: Point, range_m: float, density: float, near: Array) -> tuple[int, float]:
    """Write the strays in a ball, itself among them, to near (M,). Returns how many, and how many chance brings."""
    ball_m3 = min(4 / 3 * math.pi * (_WIDEST * range_m) ** 3, _CHANCE_COMPANY / density)
    return find_in_ball(index, place, (0.75 / math.pi * ball_m3) ** (1 / 3), near), density * ball_m3


@kernel
def _weigh(
    index: PointIndex,
    memory: _Memory,
    cells_around: Array,
    hanging: Array,
    rates: tuple[Array, Array, Array],
    filled: Array,
) -> tuple[Array, int, int]:
    """Which of the newest strays (N,) are real, how many lie on spans, and how many points went to filled (M, 3)."""
    (counts, volumes_m3, origins), newest = rates, len(cells_around)
    passed, near, count = np.zeros(newest, np.bool_), np.empty(_CROWD, np.int64), 0
    spans, offsets = 0, np.empty((3, _CROWD))
    for n in range(newest):
        row = len(memory.points) - newest + n
        place = point_of(memory.points[row])
        sight = minus(place, point_of(index.centre))
        range_m, trials = norm(sight), _false_a_scan(counts, memory, row)
        density = max(remembered_density(counts, volumes_m3, origins, place), 0.0)

        found, by_chance = _company(index, place, range_m, density, near)
        needed = company_needed(by_chance, trials)
        passed[n] = found > max(needed, 1 if range_m < _NEVER_ALONE_M else 0)
        if found > max(needed, 1):
            for other in near[:found]:
                _explain(memory, index.rows[other], counts)

        if cells_around[n] >= _CLUTTER:
            continue
        found = find_in_ball(index, place, reach_at(range_m), near)
        if FEWEST_ON_A_LINE <= found < _CROWD:
            for m in range(found):
                offsets[0, m], offsets[1, m], offsets[2, m] = minus(point_of(index.points[near[m]]), place)
            way, slots = find_line(offsets, found, sight, density, trials)
            if slots:
                if hanging[n] and is_a_span(way, slots, range_m):
                    spans, count = spans + 1, extend_span(offsets, found, place, way, range_m, filled, count)
                passed[n], count = True, fill_line(place, way, slots, range_m, filled, count)
                for other in near[:found]:
                    if is_on_line(point_of(index.points[other]), place, way, range_m):
                        _explain(memory, index.rows[other], counts)
    return passed, spans, count
