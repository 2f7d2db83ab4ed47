"""Reads the grid: exact distances from points and straight segments to its occupied cells, or to all but the free."""

from __future__ import annotations

import math
from typing import NamedTuple

from mighty_planner.common.jit import Array, inline_kernel, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, clamped, dot, minus, norm, point_of
from mighty_planner.mapping.columns import HEIGHT, SIDE, WRAP, Window, has_column, lowest_bit, lowest_run, span
from mighty_planner.mapping.extents import WHOLE, extent_at, run_box

OCCUPIED, NOT_FREE = False, True  # which cells bar the way
_DENSE_M = 2.5  # from the lidar, within which so many rays cross a cell that its part without returns is seen free
_HALF_DIAGONAL = 0.7072  # of a column, in cells


class GridView(NamedTuple):
    """The grid as kernels read it."""

    occupied: Array
    free: Array
    extents: Array  # of the returns in each occupied cell
    inflated: Array  # cells whose centres are too near an occupied one for a vehicle at speed
    impassable: Array  # and those in which it has no room at any speed
    window: Window
    eye: Point  # where the lidar last was
    radius_m: float  # the room that it needs where it creeps
    comfort_m: float  # kept beyond that where there is room: for speed, new returns, and seeing round corners
    fence: Array  # (2, 3)
    fence_cells: Array  # (2, 3), inclusive


@lean_kernel
def in_fence(space: GridView, point: Point) -> bool:
    return clamped(point, point_of(space.fence[0]), point_of(space.fence[1])) == point


@kernel
def cell_of(p: Point, cell_m: float) -> tuple[int, int, int]:
    return math.floor(p[0] / cell_m), math.floor(p[1] / cell_m), math.floor(p[2] / cell_m)


@kernel
def centre_of(i: int, j: int, k: int, cell_m: float) -> Point:
    return (i + 0.5) * cell_m, (j + 0.5) * cell_m, (k + 0.5) * cell_m


@kernel
def gap_to_box(a: Point, step: Point, low: Point, high: Point) -> Point:
    """The shortest vector from the segment a + t * step, t in [0, 1], to a box."""
    # The squared distance is convex and piecewise quadratic in t: Newton's method, kept inside a bracket.
    length2 = max(dot(step, step), 1e-18)
    t = min(max(dot(minus(along(low, minus(high, low), 0.5), a), step) / length2, 0.0), 1.0)
    before, after, gap = -1e-9, 1 + 1e-9, a
    for _ in range(40):
        p = along(a, step, t)
        gap = minus(clamped(p, low, high), p)
        pull = dot(gap, step)
        if pull * pull <= 1e-18 * length2 or (pull > 0 and t == 1) or (pull < 0 and t == 0):
            break
        before, after = (t, after) if pull > 0 else (before, t)
        curvature = (gap[0] != 0) * step[0] ** 2 + (gap[1] != 0) * step[1] ** 2 + (gap[2] != 0) * step[2] ** 2
        t = min(max(t + pull / curvature, 0.0), 1.0)
        if not before < t < after:
            t = min(max(0.5 * (before + after), 0.0), 1.0)
    return gap


@inline_kernel
def lowest_box(space: GridView, i: int, j: int, word: int) -> tuple[Point, Point, int]:
    """The box of the lowest cells in a column's word that have one extent, and the word without them."""
    occupied, first = space.occupied[i & WRAP, j & WRAP] if has_column(space.window, i, j) else 0, lowest_bit(word)
    if occupied >> first & 1:
        last, top, extent = (
            first,
            lowest_run(word & occupied)[1],
            extent_at(space.extents, i, j, space.window.z + first),
        )
        while last < top and extent_at(space.extents, i, j, space.window.z + last + 1) == extent:
            last += 1
    else:
        last, extent = lowest_run(word & ~occupied)[1], WHOLE
    low, high = run_box(space.window, i, j, first, last, extent)
    return low, high, word & ~span(first, last)


@kernel
def rows_near(window: Window, a: Point, b: Point, reach: float) -> tuple[int, int]:
    """The range of rows i that come within reach of a segment."""
    size = window.cell_m
    return math.floor((min(a[0], b[0]) - reach) / size), math.floor((max(a[0], b[0]) + reach) / size) + 1


@kernel
def columns_near(window: Window, a: Point, step: Point, reach: float, i: int) -> tuple[int, int, int]:
    """In row i: the range of columns j, and the word of cells, that may lie within reach of a segment."""
    size = window.cell_m
    t0, t1 = 0.0, 1.0
    if abs(step[0]) > 1e-9:
        t0 = min(max((i * size - reach - a[0]) / step[0], 0.0), 1.0)
        t1 = min(max(((i + 1) * size + reach - a[0]) / step[0], 0.0), 1.0)
    p, q = along(a, step, t0), along(a, step, t1)
    bottom = math.floor((min(p[2], q[2]) - reach) / size) - window.z
    top = math.floor((max(p[2], q[2]) + reach) / size) - window.z
    first, last = math.floor((min(p[1], q[1]) - reach) / size), math.floor((max(p[1], q[1]) + reach) / size)
    return first, last + 1, span(bottom, top)


@kernel
def _level_distance2(a: Point, step: Point, x: float, y: float) -> float:
    """Squared distance from a segment to a vertical line."""
    dx, dy = x - a[0], y - a[1]
    t = min(max((dx * step[0] + dy * step[1]) / max(step[0] ** 2 + step[1] ** 2, 1e-18), 0.0), 1.0)
    return (dx - t * step[0]) ** 2 + (dy - t * step[1]) ** 2


@lean_kernel
def cells_in_row(layer: Array, window: Window, i: int, first: int, end: int, flip: int) -> int:
    """The levels at which any of a row's columns from first to end has a cell set; with a flip of -1, unset.

    The loops compile to vector instructions, and spare most rows a closer look.
    """
    inner_first, inner_end = max(first, window.y), min(end, window.y + SIDE)
    if not (0 <= i - window.x < SIDE and inner_first < inner_end):
        return flip
    word = flip if inner_end - inner_first < end - first else 0
    row, low = layer[i & WRAP], inner_first & WRAP
    high = low + inner_end - inner_first
    for part in (row[low : min(high, SIDE)], row[: max(high - SIDE, 0)]):
        for j in range(len(part)):
            word |= part[j] ^ flip
    return word


@lean_kernel
def nearest(space: GridView, not_free: bool, a: Point, b: Point, reach: float, enough: float) -> tuple[float, Point]:
    """Distance and shortest vector from segment ab to the OCCUPIED cells, or to all that are NOT_FREE.

    Space outside the window is unknown. It returns `reach` where nothing is nearer, and returns early with
    any distance under `enough`.
    """
    window, layer = space.window, space.free if not_free else space.occupied
    size, step = window.cell_m, minus(b, a)
    best, best_gap = reach, (0.0, 0.0, 0.0)
    if not_free:
        below, above = min(a[2], b[2]) - window.z * size, (window.z + HEIGHT) * size - max(a[2], b[2])
        if min(below, above) < best:
            best, best_gap = max(min(below, above), 0.0), (0.0, 0.0, -below if below < above else above)
    first_row, end_row = rows_near(window, a, b, reach)
    for i in range(first_row, end_row):
        first, end, cells = columns_near(window, a, step, best, i)
        if not cells_in_row(layer, window, i, first, end, -1 if not_free else 0) & cells:
            continue
        for j in range(first, end):
            word = layer[i & WRAP, j & WRAP] if has_column(window, i, j) else 0
            word = (~word if not_free else word) & cells
            bound = best + _HALF_DIAGONAL * size
            if word == 0 or _level_distance2(a, step, (i + 0.5) * size, (j + 0.5) * size) > bound * bound:
                continue
            while word:
                bottom, top = lowest_run(word)
                run, word = span(bottom, top), word & ~span(bottom, top)
                low, high = run_box(window, i, j, bottom, top, WHOLE)
                gap = gap_to_box(a, step, low, high)
                if norm(gap) >= best:
                    continue
                if not_free and math.hypot(low[0] - space.eye[0], low[1] - space.eye[1]) > _DENSE_M:
                    best, best_gap, run = norm(gap), gap, 0
                while run:
                    low, high, run = lowest_box(space, i, j, run)
                    gap = gap_to_box(a, step, low, high)
                    if norm(gap) < best:
                        best, best_gap = norm(gap), gap
            if best < enough:
                return best, best_gap
    return best, best_gap


@lean_kernel
def is_clear(space: GridView, not_free: bool, a: Point, b: Point, radius: float) -> bool:
    """Whether a ball can slide from a to b; see `nearest`."""
    return nearest(space, not_free, a, b, radius, radius)[0] >= radius
