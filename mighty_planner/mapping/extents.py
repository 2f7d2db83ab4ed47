"""Where in an occupied cell its returns lie, so that a door is measured to a quarter of a cell.

A cell's extent is a byte: four bits for its quarters along x, and four along y. Heights are whole cells.
"""

from __future__ import annotations

from mighty_planner.common.jit import Array, inline_kernel, kernel
from mighty_planner.common.vectors import Point
from mighty_planner.mapping.columns import HEIGHT, WRAP, Window, lowest_bit

WHOLE = 255
QUARTERS = 4


@inline_kernel
def extent_at(extents: Array, i: int, j: int, k: int) -> int:
    """Extents (SIDE, SIDE, HEIGHT) are indexed modulo their shape. Only an occupied cell's entry means anything."""
    return extents[i & WRAP, j & WRAP, k & (HEIGHT - 1)] + 0  # the sum widens it


@kernel
def _ends(quarters: int) -> tuple[float, float]:
    """Of four bits, as shares of a cell."""
    return lowest_bit(quarters) / QUARTERS, (1 + (quarters > 1) + (quarters > 3) + (quarters > 7)) / QUARTERS


@kernel
def run_box(window: Window, i: int, j: int, first: int, last: int, extent: int) -> tuple[Point, Point]:
    """The corners of an extent in a column's cells from bit `first` to bit `last`."""
    size, (west, east), (south, north) = window.cell_m, _ends(extent & 15), _ends(extent >> 4)
    low = (i + west) * size, (j + south) * size, (window.z + first) * size
    return low, ((i + east) * size, (j + north) * size, (window.z + last + 1) * size)
