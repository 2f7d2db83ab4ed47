"""Turns a range image into free cells, and clears occupied cells that scan after scan sees through."""

from __future__ import annotations

import math
from itertools import cycle

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, ELEVATIONS, least_around
from mighty_planner.mapping.columns import SIDE, WRAP, Window, span
from mighty_planner.mapping.range_image import RangeImage

Layers = tuple[Array, Array, Array, Array, Array]  # occupied, thin, free, votes for free, votes for clearing
REACH = 200  # cells around the lidar
FREE_VOTE_PLANES = 3  # a cell is free at its third weak sighting
# Scans vote on an occupied cell that they see through, and a return near it resets the count. A surface's cell clears
# at the fourth vote, and a thin one at the eighth.
CLEAR_VOTE_PLANES = 3
# A wire may cross any corner of its cell, so a vote on a thin cell needs every bin that the cell touches to be empty.
# (first ring, last ring, bins either way); nearer than the first, nothing is cleared.
_CLEARING_BANDS = ((6, 18, 3), (18, REACH + 1, 1))
# Fewer rays pass a far wire, so only every second or fourth scan votes on it: the last ring, for four scans in turn.
_VOTING_RINGS = (REACH, 50, 100, 50)
_CLEARING_DEPTH = 2  # cells behind the cell that must be empty too
_HIDDEN_DEPTH = 6  # a return so many cells in front hides the cell, and says nothing of it

_SURE, _WEAK, _PAST, _THROUGH, _IN_SIGHT = range(5)  # the tables of a scan
_WAS_FREE, _SEEN_ONCE, _SEEN_TWICE = range(FREE_VOTE_PLANES)

_x, _y = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
_AZIMUTH_OF = (((np.arctan2(_y, _x) + math.pi) / BIN_RAD).astype(int) % AZIMUTHS).astype(np.uint8)
_RING_OF = np.ceil(np.hypot(_x, _y)).astype(np.uint16)


class FreeSpaceUpdater:
    """Scratch tables (AZIMUTHS, REACH + 1): the word of cells that a scan saw, by wedge and ring."""

    def __init__(self) -> None:
        self._tables = np.zeros((5, AZIMUTHS, REACH + 1), np.int64)
        self._has_clear_votes = np.zeros((SIDE, SIDE), bool)  # spares most columns a look at their counters
        self._voting_rings = cycle(_VOTING_RINGS)

    def update_free_space(self, layers: Layers, window: Window, image: RangeImage, cleared: Array) -> int:
        """Returns how many columns it wrote to `cleared`."""
        size, viewpoint = window.cell_m, image.viewpoint
        words = _bin_words(viewpoint[2] / size - window.z)
        self._tables.fill(0)
        sure, weak, past, through, in_sight = self._tables
        _fill(sure, words, image.sure_m / size, 1, REACH + 1)
        _fill(weak, words, image.weak_m / size, 1, REACH + 1)
        _fill(past, words, image.through_m / size - _CLEARING_DEPTH, _CLEARING_BANDS[0][0], REACH + 1)
        for first, end, bins in _CLEARING_BANDS:
            depths = least_around(image.through_m, bins) / size
            _fill(through, words, depths - _CLEARING_DEPTH, first, end)
            _fill(in_sight, words, np.where(depths > 0, depths + _HIDDEN_DEPTH, 0), first, end)
        eye = math.floor(viewpoint[0] / size), math.floor(viewpoint[1] / size)
        voting_ring = next(self._voting_rings)
        return _apply(*layers, self._has_clear_votes, self._tables, _AZIMUTH_OF, _RING_OF, eye, voting_ring, cleared)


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
def _count_up(planes: Array, i: int, j: int, ones: int, twos: int, kept: int) -> tuple[int, int]:
    """Each bit of a column has a binary counter. Reset those not kept, and add one or two to those in two words.

    Returns the bits that overflowed, and those whose counters are not zero.
    """
    carry, counting = ones, 0
    for plane in range(len(planes)):
        digit = planes[plane, i, j] & kept
        planes[plane, i, j], carry = digit ^ carry, digit & carry
        carry |= twos if plane == 0 else 0
        counting |= planes[plane, i, j]
    return carry, counting


@lean_kernel
def _apply(
    occupied: Array,
    thin: Array,
    free: Array,
    free_votes: Array,
    clear_votes: Array,
    has_clear_votes: Array,
    tables: Array,
    azimuth_of: Array,
    ring_of: Array,
    eye: tuple[int, int],
    voting_ring: int,
    cleared: Array,
) -> int:
    """Update each column in reach. Those that lost occupied cells go to cleared (N, 2)."""
    (viewpoint_i, viewpoint_j), count = eye, 0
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
            past = solid & tables[_PAST, a, ring]
            if past or has_clear_votes[i, j]:
                ones, twos = past & thin[i, j] & tables[_THROUGH, a, ring], past & ~thin[i, j]
                kept = ones | twos | solid & ~tables[_IN_SIGHT, a, ring]
                gone, counting = _count_up(clear_votes, i, j, ones if ring <= voting_ring else 0, twos, kept)
                has_clear_votes[i, j] = counting != 0
                if gone:
                    occupied[i, j] &= ~gone
                    thin[i, j] &= ~gone
                    free[i, j] |= gone
                    free_votes[_WAS_FREE, i, j] |= gone
                    cleared[count, 0], cleared[count, 1] = viewpoint_i + u - REACH, viewpoint_j + v - REACH
                    count += 1
    return count
