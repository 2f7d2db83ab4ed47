"""Turns a range image into free cells, and clears occupied cells that scan after scan sees through."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, ELEVATIONS, least_around
from mighty_planner.mapping.columns import SIDE, WRAP, Window, span
from mighty_planner.mapping.range_image import RangeImage

Layers = tuple[Array, Array, Array, Array]  # occupied, free, votes for free, votes for clearing
REACH = 200  # cells around the lidar
FREE_VOTE_PLANES = 3  # a cell is free at its third weak sighting
CLEAR_VOTE_PLANES = 3  # an occupied cell clears at the eighth scan that sees through it, if none sees something near it
# A wire may cross any corner of its cell, so clearing needs every bin that the cell touches to be empty.
# (first ring, last ring, bins either way); nearer than the first, nothing is cleared.
_CLEARING_BANDS = ((6, 18, 3), (18, REACH + 1, 1))
_CLEARING_DEPTH = 2  # cells behind the cell that must be empty too
_HIDDEN_DEPTH = 6  # a return so many cells in front hides the cell, and says nothing of it

_SURE, _WEAK, _THROUGH, _IN_SIGHT = range(4)  # the tables of a scan
_WAS_FREE, _SEEN_ONCE, _SEEN_TWICE = range(FREE_VOTE_PLANES)

_x, _y = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
_AZIMUTH_OF = (((np.arctan2(_y, _x) + math.pi) / BIN_RAD).astype(int) % AZIMUTHS).astype(np.uint8)
_RING_OF = np.ceil(np.hypot(_x, _y)).astype(np.uint16)


class FreeSpaceUpdater:
    """Scratch tables (AZIMUTHS, REACH + 1): the word of cells that a scan saw, by wedge and ring."""

    def __init__(self) -> None:
        self._tables = np.zeros((4, AZIMUTHS, REACH + 1), np.int64)
        self._has_clear_votes = np.zeros((SIDE, SIDE), bool)  # spares most columns a look at their counters

    def update_free_space(
        self, layers: Layers, window: Window, image: RangeImage, viewpoint: Array, cleared: Array
    ) -> int:
        """Returns how many columns it wrote to `cleared`."""
        size = window.cell_m
        words = _bin_words(viewpoint[2] / size - window.z)
        self._tables.fill(0)
        sure, weak, through, in_sight = self._tables
        _fill(sure, words, image.sure_m / size, 1, REACH + 1)
        _fill(weak, words, image.weak_m / size, 1, REACH + 1)
        for first, end, bins in _CLEARING_BANDS:
            depths = least_around(image.weak_m, bins) / size
            _fill(through, words, depths - _CLEARING_DEPTH, first, end)
            _fill(in_sight, words, np.where(depths > 0, depths + _HIDDEN_DEPTH, 0), first, end)
        i, j = math.floor(viewpoint[0] / size), math.floor(viewpoint[1] / size)
        return _apply(*layers, self._has_clear_votes, self._tables, _AZIMUTH_OF, _RING_OF, i, j, cleared)


@kernel
def _bin_words(viewpoint_height: float) -> Array:
    """(ELEVATIONS, REACH + 1): the cells whose centres lie in a bin at a ring. The height is in cells."""
    words = np.zeros((ELEVATIONS, REACH + 1), np.int64)
    for e in range(1, ELEVATIONS - 1):
        lower, upper = math.tan(e * BIN_RAD - math.pi / 2), math.tan((e + 1) * BIN_RAD - math.pi / 2)
        for ring in range(1, REACH + 1):
            bottom, top = viewpoint_height + (ring - 0.5) * lower - 0.5, viewpoint_height + (ring - 0.5) * upper - 0.5
            words[e, ring] = span(math.ceil(bottom), math.ceil(top) - 1)
    return words


@lean_kernel
def _fill(table: Array, words: Array, depths: Array, first: int, end: int) -> None:
    """Add to a table's rings from first to end the cells in front of depths (AZIMUTHS, ELEVATIONS), in cells."""
    for a in range(AZIMUTHS):
        row = table[a, first:end]
        for e in range(ELEVATIONS):
            seen = words[e, first:end]
            for ring in range(min(int(depths[a, e] + 1), end) - first):
                row[ring] |= seen[ring]


@lean_kernel
def _count_up(planes: Array, i: int, j: int, word: int, kept: int) -> tuple[int, int]:
    """Each bit of a column has a binary counter. Reset those not kept, and add one to those in the word.

    Returns the bits that overflowed, and those whose counters are not zero.
    """
    carry, counting = word, 0
    for plane in range(len(planes)):
        digit = planes[plane, i, j] & kept
        planes[plane, i, j], carry = digit ^ carry, digit & carry
        counting |= planes[plane, i, j]
    return carry, counting


@lean_kernel
def _apply(
    occupied: Array,
    free: Array,
    free_votes: Array,
    clear_votes: Array,
    has_clear_votes: Array,
    tables: Array,
    azimuth_of: Array,
    ring_of: Array,
    viewpoint_i: int,
    viewpoint_j: int,
    cleared: Array,
) -> int:
    """Update each column in reach. Those that lost occupied cells go to cleared (N, 2)."""
    count = 0
    for u in range(2 * REACH + 1):
        half = int(math.sqrt(REACH**2 - (u - REACH) ** 2))
        i = (viewpoint_i + u - REACH) & WRAP
        for v in range(REACH - half, REACH + half + 1):
            a, ring, j = azimuth_of[u, v], ring_of[u, v], (viewpoint_j + v - REACH) & WRAP
            solid = occupied[i, j]
            unknown = tables[_WEAK, a, ring] & ~free[i, j] & ~solid
            if unknown:
                free[i, j] |= unknown & (tables[_SURE, a, ring] | free_votes[_SEEN_TWICE, i, j])
                free_votes[_WAS_FREE, i, j] |= free[i, j]
                free_votes[_SEEN_TWICE, i, j] |= unknown & free_votes[_SEEN_ONCE, i, j]
                free_votes[_SEEN_ONCE, i, j] |= unknown
            through = solid & tables[_THROUGH, a, ring]
            if through or has_clear_votes[i, j]:
                kept = through | solid & ~tables[_IN_SIGHT, a, ring]
                gone, counting = _count_up(clear_votes, i, j, through, kept)
                has_clear_votes[i, j] = counting != 0
                if gone:
                    occupied[i, j] &= ~gone
                    free[i, j] |= gone
                    free_votes[_WAS_FREE, i, j] |= gone
                    cleared[count, 0], cleared[count, 1] = viewpoint_i + u - REACH, viewpoint_j + v - REACH
                    count += 1
    return count
