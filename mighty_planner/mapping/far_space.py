"""Frees space beyond the near rings, in coarser cells: a block's sixteen columns count as seen only all together.

So far off a bin is a metre wide or more, and finer cells would show nothing more. No occupied cell clears here.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, lean_kernel
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, quick_atan2
from mighty_planner.mapping.columns import SIDE, WRAP, Window
from mighty_planner.mapping.free_space import REACH, vote_free
from mighty_planner.mapping.inflation import BLOCK
from mighty_planner.mapping.range_image import RangeImage
from mighty_planner.mapping.wedges import bin_words, fill_wedges

_HALF_DIAGONAL = BLOCK / math.sqrt(2)  # of a block, in cells
_FIRST_RING = REACH // BLOCK - 1


def update_far_space(occupied: Array, free: Array, votes: Array, window: Window, image: RangeImage) -> None:
    """Out to the image's reach. The layers are (SIDE, SIDE), and the votes for being free (K, SIDE, SIDE)."""
    size, (x, y, z) = window.cell_m, image.viewpoint.tolist()
    if image.reach_m <= REACH * size:
        return
    ring_m = BLOCK * size
    rings = int(image.reach_m / ring_m) + 1
    words, (sure, weak) = bin_words(z / size - window.z, rings, BLOCK), np.zeros((2, AZIMUTHS, rings), np.int64)
    fill_wedges(sure, words, image.sure_m / ring_m, _FIRST_RING, rings)
    fill_wedges(weak, words, image.weak_m / ring_m, _FIRST_RING, rings)
    _free_blocks(occupied, free, votes, window, sure, weak, (math.floor(x / size), math.floor(y / size)))


@lean_kernel
def _seen_in_block(table: Array, first: int, last: int, ring: int) -> int:
    """The word that a table (AZIMUTHS, rings) has in both of the wedges and rings that a block spans."""
    return table[first, ring] & table[last, ring] & table[first, ring - 1] & table[last, ring - 1]


@lean_kernel
def _free_blocks(
    occupied: Array, free: Array, votes: Array, window: Window, sure: Array, weak: Array, eye: tuple[int, int]
) -> None:
    """Vote on the unknown cells of the window's far blocks, from tables (AZIMUTHS, rings) and the lidar's column."""
    for x in range(window.x - eye[0], window.x - eye[0] + SIDE, BLOCK):
        for y in range(window.y - eye[1], window.y - eye[1] + SIDE, BLOCK):
            east, north = x + (BLOCK - 1) / 2, y + (BLOCK - 1) / 2
            distance = math.sqrt(east * east + north * north)
            ring = math.ceil((distance + _HALF_DIAGONAL) / BLOCK)
            if distance + _HALF_DIAGONAL <= REACH or ring >= weak.shape[1]:
                continue
            around, half = (quick_atan2(north, east) + 3 * math.pi) / BIN_RAD, _HALF_DIAGONAL / distance / BIN_RAD
            first, last = int(around - half) % AZIMUTHS, int(around + half) % AZIMUTHS
            surely, weakly = _seen_in_block(sure, first, last, ring), _seen_in_block(weak, first, last, ring)
            for u in range(x, x + BLOCK if weakly else x):
                for v in range(y, y + BLOCK):
                    if u * u + v * v > REACH * REACH:  # the nearer columns have had their vote
                        vote_free(occupied, free, votes, (eye[0] + u) & WRAP, (eye[1] + v) & WRAP, surely, weakly)
