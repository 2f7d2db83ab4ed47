"""Finds the cell of each of many points at once. In a loop of its own, that arithmetic uses vector instructions."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.mapping.columns import HEIGHT, SIDE, Window
from mighty_planner.mapping.extents import QUARTERS

OUTSIDE = -1  # the window
_ACROSS = QUARTERS * SIDE


@kernel
def cell_codes(points: Array, window: Window) -> Array:
    """Points (N, 3) -> (N,): the quarter cell along x and y and the level, from the window's corner; or OUTSIDE."""
    codes, flat = np.empty(len(points), np.int32), points.ravel()
    for n in range(len(codes)):
        x = np.floor(QUARTERS * (flat[3 * n] / window.cell_m)) - QUARTERS * window.x
        y = np.floor(QUARTERS * (flat[3 * n + 1] / window.cell_m)) - QUARTERS * window.y
        z = np.floor(flat[3 * n + 2] / window.cell_m) - window.z
        is_inside = (x >= 0) & (x < _ACROSS) & (y >= 0) & (y < _ACROSS) & (z >= 0) & (z < HEIGHT)
        codes[n] = np.int32((x * _ACROSS + y) * HEIGHT + z if is_inside else OUTSIDE)
    return codes


@kernel
def decoded(code: int, window: Window) -> tuple[int, int, int, int]:
    """The column i, j, the bit in its word, and the extent of the quarters in the cell."""
    x, y = (code >> 17) & (_ACROSS - 1), (code >> 6) & (_ACROSS - 1)
    return window.x + (x >> 2), window.y + (y >> 2), code & (HEIGHT - 1), (1 << (x & 3)) | (16 << (y & 3))
