"""Which cells a scan saw, as tables of words by wedge of azimuth and ring of distance."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, ELEVATIONS
from mighty_planner.mapping.columns import span


@kernel
def bin_words(viewpoint_height: float, rings: int, ring_cells: int) -> Array:
    """(ELEVATIONS, rings): the cells whose centres lie in a bin at a ring. The height is in cells."""
    words = np.zeros((ELEVATIONS, rings), np.int64)
    for e in range(1, ELEVATIONS - 1):
        lower, upper = math.tan(e * BIN_RAD - math.pi / 2), math.tan((e + 1) * BIN_RAD - math.pi / 2)
        for ring in range(1, rings):
            level = (ring - 0.5) * ring_cells
            bottom, top = viewpoint_height + level * lower - 0.5, viewpoint_height + level * upper - 0.5
            words[e, ring] = span(math.ceil(bottom), math.ceil(top) - 1)
    return words


@lean_kernel
def fill_wedges(table: Array, words: Array, depths: Array, first: int, end: int) -> None:
    """Add to a table's rings from first to end the cells in front of depths (AZIMUTHS, ELEVATIONS), in rings."""
    for a in range(AZIMUTHS):
        row = table[a, first:end]
        for e in range(ELEVATIONS):
            seen = words[e, first:end]
            for ring in range(min(int(depths[a, e] + 1), end) - first):
                row[ring] |= seen[ring]
