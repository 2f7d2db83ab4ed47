"""Turns a range image into free cells, and clears occupied cells that scan after scan sees through."""

from __future__ import annotations

import math
from itertools import cycle

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel, lean_kernel
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, ELEVATIONS, least_around
from mighty_planner.mapping.columns import SIDE, WRAP, Window
from mighty_planner.mapping.range_image import RangeImage
from mighty_planner.mapping.wedges import bin_words, fill_wedges

Layers = tuple[Array, Array, Array, Array, Array]  # occupied, thin, free, votes for free, votes for clearing
REACH = 200  # cells around the lidar; far_space.py goes on from there
SIGHTINGS = FREE_VOTE_PLANES = 3  # a cell is free at its third weak sighting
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

_RINGS = 256  # the length of a table's rows, so that an entry's ring is its last byte
_x, _y = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
_AZIMUTH_OF = ((np.arctan2(_y, _x) + math.pi) / BIN_RAD).astype(int) % AZIMUTHS
_RING_OF = np.minimum(np.ceil(np.hypot(_x, _y)), REACH).astype(int)
_ENTRY_OF = (_AZIMUTH_OF * _RINGS + _RING_OF).astype(np.uint16)  # a column's place in a flattened table


class FreeSpaceUpdater:
    """Scratch tables (AZIMUTHS, _RINGS): the word of cells that a scan saw, by wedge and ring."""

    def __init__(self) -> None:
        self._tables = np.zeros((5, AZIMUTHS, _RINGS), np.int64)
        self.has_clear_votes = np.zeros((SIDE, SIDE), bool)  # spares most columns a look at their counters
        self._voting_rings = cycle(_VOTING_RINGS)

    def update_free_space(self, layers: Layers, window: Window, image: RangeImage, cleared: Array) -> int:
        """Returns how many columns it wrote to `cleared`."""
        size, viewpoint = window.cell_m, image.viewpoint
        words = bin_words(viewpoint[2] / size - window.z, REACH + 1, 1)
        last_rings, box = _prepare(self._tables, image.through_m, size)
        sure, weak, past, through, in_sight = self._tables
        fill_wedges(sure, words, image.sure_m / size, 1, REACH + 1)
        fill_wedges(weak, words, image.weak_m / size, 1, REACH + 1)
        fill_wedges(past, words, image.through_m / size - _CLEARING_DEPTH, _CLEARING_BANDS[0][0], REACH + 1)
        for first, end, bins in _CLEARING_BANDS:
            depths = least_around(image.through_m, bins) / size
            fill_wedges(through, words, depths - _CLEARING_DEPTH, first, end)
            fill_wedges(in_sight, words, np.where(depths > 0, depths + _HIDDEN_DEPTH, 0), first, end)
        eye = math.floor(viewpoint[0] / size), math.floor(viewpoint[1] / size)
        occupied, _, free, free_votes, _ = layers
        tables, voting_ring = self._tables.reshape(len(self._tables), -1), next(self._voting_rings)
        grid = occupied, free, free_votes, self.has_clear_votes, window
        count = _free_cells(grid, tables, last_rings, box, _ENTRY_OF, eye, cleared)
        return _clear_cells(layers, self.has_clear_votes, tables, _ENTRY_OF, eye, voting_ring, cleared[:count])


@kernel
def _prepare(tables: Array, depths_m: Array, cell_m: float) -> tuple[Array, tuple[int, int, int, int]]:
    """Empty the tables (5, AZIMUTHS, _RINGS) as far as depths (AZIMUTHS, ELEVATIONS) can fill them.

    Returns the last such ring of each wedge, and the least and greatest x and y in them, in cells from the lidar.
    """
    last_rings, west, east, south, north = np.empty(AZIMUTHS, np.int64), 0.0, 0.0, 0.0, 0.0
    for a in range(AZIMUTHS):
        depth_m = 0.0
        for e in range(ELEVATIONS):
            depth_m = max(depth_m, depths_m[a, e])
        last_rings[a] = last = int(min(depth_m / cell_m + _HIDDEN_DEPTH + 1, REACH))
        for table in range(len(tables)):
            for ring in range(last + 1):
                tables[table, a, ring] = 0
        x, y = last * math.cos((a + 0.5) * BIN_RAD - math.pi), last * math.sin((a + 0.5) * BIN_RAD - math.pi)
        half = last * BIN_RAD / 2 + 1
        west, east, south, north = min(west, x - half), max(east, x + half), min(south, y - half), max(north, y + half)
    return last_rings, (int(west), int(east), int(south), int(north))


@inline_kernel
def vote_free(occupied: Array, free: Array, votes: Array, i: int, j: int, surely: int, weakly: int) -> None:
    """A column's unknown cells become free if they were surely seen, or weakly for the third time."""
    unknown = weakly & ~free[i, j] & ~occupied[i, j]
    if unknown:
        free[i, j] |= unknown & (surely | votes[_SEEN_TWICE, i, j])
        votes[_WAS_FREE, i, j] |= free[i, j]
        votes[_SEEN_TWICE, i, j] |= unknown & votes[_SEEN_ONCE, i, j]
        votes[_SEEN_ONCE, i, j] |= unknown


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
def _free_cells(
    grid: tuple[Array, Array, Array, Array, Window],
    tables: Array,
    last_rings: Array,
    box: tuple[int, int, int, int],
    entry_of: Array,
    eye: tuple[int, int],
    to_clear: Array,
) -> int:
    """Vote on the unknown cells in reach. Columns whose occupied cells need a vote go to to_clear (N, 2)."""
    (occupied, free, votes, has_clear_votes, window), count = grid, 0
    sure, weak, past = tables[_SURE], tables[_WEAK], tables[_PAST]
    for x in range(max(eye[0] + max(box[0], -REACH), window.x), min(eye[0] + min(box[1], REACH) + 1, window.x + SIDE)):
        half = int(math.sqrt(REACH**2 - (x - eye[0]) ** 2))
        first, end = max(eye[1] + max(box[2], -half), window.y), min(eye[1] + min(box[3], half) + 1, window.y + SIDE)
        i, entries = x & WRAP, entry_of[x - eye[0] + REACH, first - eye[1] + REACH :]
        for v in range(end - first):
            entry, j = entries[v], (first + v) & WRAP
            if entry & (_RINGS - 1) > last_rings[entry >> 8]:  # so most of the grid's memory is not touched
                continue
            vote_free(occupied, free, votes, i, j, sure[entry], weak[entry])
            solid = occupied[i, j]
            if solid and (solid & past[entry] or (has_clear_votes[i, j] and solid & tables[_IN_SIGHT, entry])):
                to_clear[count, 0], to_clear[count, 1] = x, first + v
                count += 1
    return count


@lean_kernel
def _clear_cells(
    layers: Layers,
    has_clear_votes: Array,
    tables: Array,
    entry_of: Array,
    eye: tuple[int, int],
    voting_ring: int,
    columns: Array,
) -> int:
    """Vote on the occupied cells of columns (N, 2). Those that lose some move to the front; returns how many."""
    (occupied, thin, free, free_votes, clear_votes), count = layers, 0
    for n in range(len(columns)):
        x, y = columns[n, 0], columns[n, 1]
        i, j, entry = x & WRAP, y & WRAP, entry_of[x - eye[0] + REACH, y - eye[1] + REACH]
        past = occupied[i, j] & tables[_PAST, entry]
        ones, twos = past & thin[i, j] & tables[_THROUGH, entry], past & ~thin[i, j]
        kept = ones | twos | occupied[i, j] & ~tables[_IN_SIGHT, entry]
        gone, counting = _count_up(clear_votes, i, j, ones if entry % _RINGS <= voting_ring else 0, twos, kept)
        has_clear_votes[i, j] = counting != 0
        if gone:
            occupied[i, j] &= ~gone
            thin[i, j] &= ~gone
            free[i, j] |= gone
            free_votes[_WAS_FREE, i, j] |= gone
            columns[count, 0], columns[count, 1] = x, y
            count += 1
    return count
