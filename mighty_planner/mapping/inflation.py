"""Keeps the layer of cells whose centres are too near an obstacle for the vehicle, updating only what changed."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.mapping.columns import SIDE, WRAP, Window, has_column, lowered

BLOCK = 4  # cells along a block's edge; changes are noted by block
BLOCKS = SIDE // BLOCK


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
    smears = np.empty(n + 1, np.int64)
    for row in range(len(added)):
        _smear(added[row, 2], smears)
        if not smears[n] & relevant:
            continue
        for u in range(2 * n + 1):
            for v in range(2 * n + 1):
                i, j = added[row, 0] + u - n, added[row, 1] + v - n
                if heights[u, v] >= 0 and has_column(window, i, j):
                    new = smears[heights[u, v]] & relevant & ~inflated[i & WRAP, j & WRAP]
                    if new:
                        inflated[i & WRAP, j & WRAP] |= new
                        changed[(i & WRAP) // BLOCK, (j & WRAP) // BLOCK] |= new


@kernel
def reinflate(
    inflated: Array, occupied: Array, window: Window, heights: Array, columns: Array, relevant: int, changed: Array
) -> None:
    """Work out afresh every block near columns (N, 2). `changed` gathers the bits that differ."""
    n = len(heights) // 2
    done = np.zeros((BLOCKS, BLOCKS), np.bool_)
    words, smears = np.empty((BLOCK, BLOCK), np.int64), np.empty(n + 1, np.int64)
    for row in range(len(columns)):
        for bi in range((columns[row, 0] - n) // BLOCK, (columns[row, 0] + n) // BLOCK + 1):
            for bj in range((columns[row, 1] - n) // BLOCK, (columns[row, 1] + n) // BLOCK + 1):
                if done[bi % BLOCKS, bj % BLOCKS] or not has_column(window, bi * BLOCK, bj * BLOCK):
                    continue
                done[bi % BLOCKS, bj % BLOCKS] = True
                _inflated_block(occupied, window, heights, bi * BLOCK, bj * BLOCK, relevant, smears, words)
                for u in range(BLOCK):
                    for v in range(BLOCK):
                        i, j = (bi * BLOCK + u) & WRAP, (bj * BLOCK + v) & WRAP
                        changed[bi % BLOCKS, bj % BLOCKS] |= inflated[i, j] ^ words[u, v]
                        inflated[i, j] = words[u, v]


@lean_kernel
def _inflated_block(
    occupied: Array, window: Window, heights: Array, i0: int, j0: int, relevant: int, smears: Array, out: Array
) -> None:
    """The inflated words (BLOCK, BLOCK) of the columns from (i0, j0)."""
    n = len(heights) // 2
    out.fill(0)
    for di in range(-n, BLOCK + n):
        for dj in range(-n, BLOCK + n):
            word = occupied[(i0 + di) & WRAP, (j0 + dj) & WRAP]
            if word == 0 or not has_column(window, i0 + di, j0 + dj):
                continue
            _smear(word, smears)
            for u in range(max(di - n, 0), min(di + n + 1, BLOCK)):
                for v in range(max(dj - n, 0), min(dj + n + 1, BLOCK)):
                    height = heights[u - di + n, v - dj + n]
                    if height >= 0:
                        out[u, v] |= smears[height] & relevant
