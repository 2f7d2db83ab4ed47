"""Keeps a layer of the cells whose centres are too near an obstacle for the vehicle, updating only what changed."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.mapping.columns import SIDE, WRAP, Window, has_column, lowered

BLOCK = 4  # cells along a block's edge; changes are noted by block
BLOCKS = SIDE // BLOCK


class Inflation:
    """The cells whose centres lie within one radius of an occupied cell. The layer (SIDE, SIDE) is the grid's."""

    def __init__(self, layer: Array, radius_cells: float) -> None:
        self.layer, self._ball = layer, ball(radius_cells)
        # Bits that were set, and that were worked out afresh, since the global map last looked.
        self.closed_blocks, self.redone_blocks = np.zeros((2, BLOCKS, BLOCKS), np.int64)

    @property
    def reach(self) -> int:
        """In cells."""
        return len(self._ball) // 2

    def resize(self, radius_cells: float, window: Window, levels: int, occupied: Array) -> None:
        """Work it all out afresh, from the occupied cells' rows i, j, word."""
        before, self._ball = self.layer.copy(), ball(radius_cells)
        self.layer.fill(0)
        inflate(self.layer, window, self._ball, occupied, levels, np.zeros_like(self.closed_blocks))
        changed = (before ^ self.layer).reshape(BLOCKS, BLOCK, BLOCKS, BLOCK)
        self.redone_blocks |= np.bitwise_or.reduce(np.bitwise_or.reduce(changed, axis=1), axis=2)

    def add(self, window: Window, levels: int, added: Array) -> None:
        """For new cells, in rows i, j, word. Only the cells in the word of levels matter."""
        inflate(self.layer, window, self._ball, added, levels, self.closed_blocks)

    def redo(self, window: Window, levels: int, occupied: Array, columns: Array) -> None:
        """Around columns (N, 2) that have lost cells."""
        if len(columns):
            reinflate(self.layer, occupied, window, self._ball, columns, levels, self.redone_blocks)


def ball(radius: float) -> Array:
    """(2n + 1, 2n + 1): how many cells up and down an obstacle's cell bars in each column around it, or -1."""
    n = math.ceil(radius - 0.5)
    gaps = np.maximum(np.abs(np.arange(-n, n + 1)) - 0.5, 0) ** 2
    room = radius**2 - gaps[:, None] - gaps[None, :]
    return np.where(room > 0, np.ceil(np.sqrt(room.clip(0)) - 0.5), -1).astype(np.int64)


@lean_kernel
def _smear(word: int, out: Array) -> None:
    """out[h] is the word grown by h cells up and down."""
    out[0] = word
    for h in range(1, len(out)):
        out[h] = out[h - 1] | (word << h) | lowered(word, h)


@kernel
def inflate(inflated: Array, window: Window, heights: Array, added: Array, relevant: int, changed: Array) -> None:
    """Stamp the ball around added (N, 3) rows i, j, word. changed (BLOCKS, BLOCKS) gathers the new bits."""
    n = len(heights) // 2
    smears = np.zeros(n + 2, np.int64)  # the last stays empty, for the height of -1
    for row in range(len(added)):
        _smear(added[row, 2], smears[:-1])
        if not smears[n] & relevant:
            continue
        i0, j0 = added[row, 0] - n, added[row, 1] - n
        for i in range(max(i0, window.x), min(i0 + 2 * n + 1, window.x + SIDE)):
            words, blocks, ball_row = inflated[i & WRAP], changed[(i & WRAP) // BLOCK], heights[i - i0]
            for j in range(max(j0, window.y), min(j0 + 2 * n + 1, window.y + SIDE)):
                new = smears[ball_row[j - j0]] & relevant & ~words[j & WRAP]
                words[j & WRAP] |= new
                blocks[(j & WRAP) // BLOCK] |= new


@kernel
def reinflate(
    inflated: Array, occupied: Array, window: Window, heights: Array, columns: Array, relevant: int, changed: Array
) -> None:
    """Work out afresh every block near columns (N, 2). `changed` gathers the bits that differ."""
    n = len(heights) // 2
    done = np.zeros((BLOCKS, BLOCKS), np.bool_)
    side = BLOCK + 2 * n
    tile, words, shifts = np.empty(side * side, np.int64), np.empty(BLOCK * side, np.int64), _by_height(heights, side)
    for row in range(len(columns)):
        for bi in range((columns[row, 0] - n) // BLOCK, (columns[row, 0] + n) // BLOCK + 1):
            for bj in range((columns[row, 1] - n) // BLOCK, (columns[row, 1] + n) // BLOCK + 1):
                if done[bi % BLOCKS, bj % BLOCKS] or not has_column(window, bi * BLOCK, bj * BLOCK):
                    continue
                done[bi % BLOCKS, bj % BLOCKS] = True
                _copy_tile(occupied, window, bi * BLOCK - n, bj * BLOCK - n, side, tile)
                _inflate_tile(tile, shifts, words[: (BLOCK - 1) * side + BLOCK])
                for u in range(BLOCK):
                    for v in range(BLOCK):
                        i, j = (bi * BLOCK + u) & WRAP, (bj * BLOCK + v) & WRAP
                        word = words[u * side + v] & relevant
                        changed[bi % BLOCKS, bj % BLOCKS] |= inflated[i, j] ^ word
                        inflated[i, j] = word


@kernel
def _by_height(heights: Array, side: int) -> Array:
    """(K,): the ball's columns as offsets in a flattened tile, the tallest first, with -1 at each step down."""
    shifts, count = np.empty(heights.size + len(heights), np.int64), 0
    for height in range(len(heights) // 2, -1, -1):
        shifts[count], count = -1, count + 1
        for u in range(len(heights)):
            for v in range(len(heights)):
                if heights[u, v] == height:
                    shifts[count], count = u * side + v, count + 1
    return shifts[:count]


@lean_kernel
def _copy_tile(occupied: Array, window: Window, i0: int, j0: int, side: int, tile: Array) -> None:
    """The square of columns from (i0, j0), flattened."""
    inside = has_column(window, i0, j0) and has_column(window, i0 + side - 1, j0 + side - 1)
    for u in range(side):
        row = occupied[(i0 + u) & WRAP]
        for v in range(side):
            tile[u * side + v] = row[(j0 + v) & WRAP] if inside or has_column(window, i0 + u, j0 + v) else 0


@lean_kernel
def _inflate_tile(tile: Array, shifts: Array, out: Array) -> None:
    """By Horner's rule: what is gathered first is grown the most. The inner loops compile to vector instructions."""
    out.fill(0)
    for shift in shifts:
        if shift < 0:
            for n in range(len(out)):
                out[n] |= (out[n] << 1) | lowered(out[n], 1)
        else:
            source = tile[shift:]
            for n in range(len(out)):
                out[n] |= source[n]
