"""Space as columns of bits: a layer is (SIDE, SIDE) int64, and bit k of a word is the column's k-th cell from below.

One operation so handles 64 cells. Columns are indexed modulo SIDE, and the window rolls without moving them.
"""

from __future__ import annotations

from typing import NamedTuple

from numba.cpython.unsafe.numbers import trailing_zeros

from mighty_planner.common.jit import Array, inline_kernel, kernel

SIDE = 512
WRAP = SIDE - 1
HEIGHT = 64


class Window(NamedTuple):
    """Cell (i, j, k) spans from (i, j, k) * cell_m. The window's lowest cell is (x, y, z)."""

    cell_m: float
    x: int
    y: int
    z: int


@kernel
def span(low: int, high: int) -> int:
    """The word with bits low to high set, inclusive and clipped to the column."""
    low, high = max(low, 0), min(high, HEIGHT - 1)
    return (-1 << low) & ~(-2 << high) if low <= high else 0


@kernel
def lowered(word: int, cells: int) -> int:
    """A right shift that brings in zeros."""
    return (word >> cells) & span(0, HEIGHT - 1 - cells)


@kernel
def lowest_bit(word: int) -> int:
    return trailing_zeros(word)


@kernel
def bit_count(word: int) -> int:
    word -= (word >> 1) & 0x5555555555555555
    word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333)
    return ((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56


@kernel
def lowest_run(word: int) -> tuple[int, int]:
    """The first and last bit of the lowest run of ones."""
    low = lowest_bit(word)
    gaps = ~word & (-1 << low)
    return low, lowest_bit(gaps) - 1 if gaps else HEIGHT - 1


@kernel
def has_column(window: Window, i: int, j: int) -> bool:
    return 0 <= i - window.x < SIDE and 0 <= j - window.y < SIDE


@kernel
def has_cell(window: Window, i: int, j: int, k: int) -> bool:
    return has_column(window, i, j) and 0 <= k - window.z < HEIGHT


@inline_kernel
def is_set(layer: Array, window: Window, i: int, j: int, k: int) -> bool:
    """A cell's bit; unset outside the window."""
    return has_cell(window, i, j, k) and (layer[i & WRAP, j & WRAP] >> (k - window.z)) & 1 == 1
