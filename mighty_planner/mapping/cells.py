"""Writes points and shapes into the grid's layers, and reads cells back."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel
from mighty_planner.common.vectors import point_of
from mighty_planner.mapping.cell_codes import OUTSIDE, decoded
from mighty_planner.mapping.columns import HEIGHT, SIDE, WRAP, Window, has_cell, has_column, lowered, lowest_bit, span
from mighty_planner.mapping.extents import WHOLE
from mighty_planner.mapping.queries import cell_of, centre_of


@inline_kernel
def _surfaces_around(occupied: Array, thin: Array, u: int, v: int) -> int:
    """The word of a column's cells that hold a surface, or touch a cell that does."""
    word = 0
    for i in range(u - 1, u + 2):
        for j in range(v - 1, v + 2):
            word |= occupied[i & WRAP, j & WRAP] & ~thin[i & WRAP, j & WRAP]
    return word | word << 1 | lowered(word, 1)


@kernel
def mark(
    layers: tuple[Array, Array, Array, Array],
    counters: Array,
    is_counting: Array,
    window: Window,
    codes: Array,
    chosen: Array,
    are_thin: bool,
    slots: Array,
) -> Array:
    """A return makes a cell occupied, widens its extent, and resets its counters (K, SIDE, SIDE).

    An occupied cell's counters are zero unless its column is_counting. The cell codes (N,) of the returns, of which
    a mask (N,) chooses, give rows i, j, word of new cells.
    """
    occupied, free, thin, extents = layers
    added = np.empty((len(codes), 3), np.int64)
    count = 0
    for n in range(len(codes)):
        if codes[n] == OUTSIDE or not chosen[n]:
            continue
        i, j, level, extent = decoded(codes[n], window)
        u, v, w, bit = i & WRAP, j & WRAP, (level + window.z) & (HEIGHT - 1), 1 << level
        if occupied[u, v] & bit and not (are_thin or is_counting[u, v]):  # as most are
            extents[u, v, w] |= extent
            continue
        known = extents[u, v, w] + 0 if occupied[u, v] & bit else 0
        is_alone = are_thin and not _surfaces_around(occupied, thin, u, v) & bit  # a wire may cross any part of it
        extents[u, v, w] = WHOLE if is_alone else known | extent
        if are_thin:
            thin[u, v] |= bit
        if is_counting[u, v] or not occupied[u, v] & bit:
            for plane in range(len(counters)):
                counters[plane, u, v] &= ~bit
        if occupied[u, v] & bit:
            continue
        occupied[u, v] |= bit
        free[u, v] &= ~bit
        row = slots[u, v]  # left over from earlier scans unless it names this column
        if row >= count or added[row, 0] != i or added[row, 1] != j:
            row = slots[u, v] = count
            added[row, 0], added[row, 1], added[row, 2] = i, j, 0
            count += 1
        added[row, 2] |= bit
    return added[:count]


@kernel
def unfree(free: Array, votes: Array, window: Window, points: Array) -> None:
    """Free cells that hold points (N, 3) become unknown, and lose their votes (K, SIDE, SIDE) for being free."""
    for n in range(len(points)):
        i, j, k = cell_of(point_of(points[n]), window.cell_m)
        if has_cell(window, i, j, k) and free[i & WRAP, j & WRAP] >> (k - window.z) & 1:
            free[i & WRAP, j & WRAP] &= ~(1 << (k - window.z))
            for plane in range(len(votes)):
                votes[plane, i & WRAP, j & WRAP] &= ~(1 << (k - window.z))


@kernel
def settle(occupied: Array, ages: Array) -> None:
    """End a period. Plane n of ages (P, SIDE, SIDE) holds the cells that were occupied at the last n + 1 such ends."""
    for u in range(SIDE):
        for plane in range(len(ages) - 1, -1, -1):
            row, younger = ages[plane, u], ages[plane - 1, u] if plane else occupied[u]
            for v in range(SIDE):
                row[v] = occupied[u, v] & younger[v]


@kernel
def forget_strip(layers: Array, axis: int, first: int, count: int) -> None:
    """Zero so many rows (axis 0) or columns (axis 1) of layers (L, SIDE, SIDE)."""
    for layer in range(len(layers)):
        for u in range(SIDE if axis else count):
            row = layers[layer, u if axis else (first + u) & WRAP]
            if axis:
                for v in range(first, first + count):
                    row[v & WRAP] = 0
            else:
                row[:] = 0


@kernel
def free_cylinder(free: Array, occupied: Array, window: Window, centre: Array, radius: float, half: float) -> None:
    size = window.cell_m
    word = span(math.floor((centre[2] - half) / size) - window.z, math.floor((centre[2] + half) / size) - window.z)
    for i in range(math.floor((centre[0] - radius) / size), math.floor((centre[0] + radius) / size) + 1):
        for j in range(math.floor((centre[1] - radius) / size), math.floor((centre[1] + radius) / size) + 1):
            x, y, _ = centre_of(i, j, 0, size)
            if has_column(window, i, j) and math.hypot(x - centre[0], y - centre[1]) <= radius:
                free[i & WRAP, j & WRAP] |= word & ~occupied[i & WRAP, j & WRAP]


@kernel
def erase_ball(occupied: Array, settled: Array, window: Window, centre: Array, radius: float, erased: Array) -> int:
    """Returns how many columns it wrote to erased (N, 2)."""
    size, count = window.cell_m, 0
    for i in range(math.floor((centre[0] - radius) / size), math.floor((centre[0] + radius) / size) + 1):
        for j in range(math.floor((centre[1] - radius) / size), math.floor((centre[1] + radius) / size) + 1):
            x, y, _ = centre_of(i, j, 0, size)
            room = radius**2 - (x - centre[0]) ** 2 - (y - centre[1]) ** 2
            if room <= 0 or not has_column(window, i, j):
                continue
            bottom, top = (centre[2] - math.sqrt(room)) / size, (centre[2] + math.sqrt(room)) / size
            word = span(math.floor(bottom) - window.z, math.floor(top) - window.z) & ~settled[i & WRAP, j & WRAP]
            if occupied[i & WRAP, j & WRAP] & word:
                occupied[i & WRAP, j & WRAP] &= ~word
                erased[count, 0], erased[count, 1] = i, j
                count += 1
    return count


@kernel
def centres(layer: Array, window: Window) -> Array:
    """The centres (N, 3) of a layer's set cells."""
    out, count = np.empty((1024, 3)), 0
    for i in range(window.x, window.x + SIDE):
        for j in range(window.y, window.y + SIDE):
            word = layer[i & WRAP, j & WRAP]
            if word and count + HEIGHT > len(out):
                out = np.concatenate((out, out))
            while word:
                out[count, 0], out[count, 1], out[count, 2] = centre_of(
                    i, j, window.z + lowest_bit(word), window.cell_m
                )
                word &= word - 1
                count += 1
    return out[:count]


@kernel
def words_in(layer: Array, window: Window, i0: int, i1: int, j0: int, j1: int) -> Array:
    """Rows i, j, word of the columns in a rectangle that have a cell set."""
    out, count = np.empty(((i1 - i0) * (j1 - j0), 3), np.int64), 0
    for i in range(i0, i1):
        for j in range(j0, j1):
            if layer[i & WRAP, j & WRAP] and has_column(window, i, j):
                out[count, 0], out[count, 1], out[count, 2] = i, j, layer[i & WRAP, j & WRAP]
                count += 1
    return out[:count]
