"""Short ways through the fine grid, where a straight step does not fit. They keep out of one inflation, `barred`."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, minus, norm
from mighty_planner.mapping.columns import is_set
from mighty_planner.mapping.global_map import main_piece
from mighty_planner.mapping.inflation import BLOCK
from mighty_planner.mapping.queries import OCCUPIED, GridView, cell_of, centre_of, is_clear
from mighty_planner.search.block_lines import block_in, stepped

Cell = tuple[int, int, int]
_MARGIN = 7  # cells searched around the two ends
_LINK = 2  # cells from an end to where it may join the lattice
_MOST_CELLS = 150_000


@lean_kernel
def spot_in(space: GridView, x: int, y: int, z: int) -> Point:
    """A block's centre if it is wholly open, or else the cell of its main piece nearest to that; a roomy one if any."""
    size = space.window.cell_m
    roomy = main_piece(space.inflated, space.window, space.fence_cells, x, y, z)
    piece = main_piece(space.impassable, space.window, space.fence_cells, x, y, z)
    piece = piece & roomy or piece
    centre = best = centre_of(x, y, z, size * BLOCK)
    least = np.inf
    for bit in range(64 if piece != -1 else 0):
        spot = centre_of(x * BLOCK + (bit >> 4), y * BLOCK + (bit >> 2 & 3), z * BLOCK + (bit & 3), size)
        if (piece >> bit) & 1 and norm(minus(spot, centre)) < least:
            best, least = spot, norm(minus(spot, centre))
    return best


@lean_kernel
def _is_open(space: GridView, barred: Array, i: int, j: int, k: int) -> bool:
    fence = space.fence_cells
    inside = fence[0, 0] <= i <= fence[1, 0] and fence[0, 1] <= j <= fence[1, 1] and fence[0, 2] <= k <= fence[1, 2]
    return inside and not is_set(barred, space.window, i, j, k)


@lean_kernel
def _lattice_link(space: GridView, barred: Array, point: Point) -> tuple[bool, Cell]:
    """The nearest open cell that a point has a clear step to."""
    size = space.window.cell_m
    best = home = cell_of(point, size)
    least = np.inf
    for i in range(home[0] - _LINK, home[0] + _LINK + 1):
        for j in range(home[1] - _LINK, home[1] + _LINK + 1):
            for k in range(home[2] - _LINK, home[2] + _LINK + 1):
                centre = centre_of(i, j, k, size)
                distance = norm(minus(centre, point))
                if distance >= least or not _is_open(space, barred, i, j, k):
                    continue
                if is_clear(space, OCCUPIED, point, centre, space.radius_m):
                    best, least = (i, j, k), distance
    return least < np.inf, best


@kernel
def _flood_from(space: GridView, barred: Array, source: Cell, target: Cell, low: Cell, shape: Cell) -> Array:
    """Breadth first in a box. For each cell reached, 1 + the move that reached it."""
    moves = np.zeros(shape, np.int8)
    queue = np.empty((shape[0] * shape[1] * shape[2], 3), np.int16)
    queue[0, 0], queue[0, 1], queue[0, 2] = source[0] - low[0], source[1] - low[1], source[2] - low[2]
    moves[queue[0, 0], queue[0, 1], queue[0, 2]] = 7
    head, tail = 0, 1
    while head < tail and not moves[target[0] - low[0], target[1] - low[1], target[2] - low[2]]:
        for move in range(6):
            u, v, w = stepped(block_in(queue, head), move)
            if not (0 <= u < shape[0] and 0 <= v < shape[1] and 0 <= w < shape[2]) or moves[u, v, w]:
                continue
            if _is_open(space, barred, low[0] + u, low[1] + v, low[2] + w):
                moves[u, v, w] = move + 1
                queue[tail, 0], queue[tail, 1], queue[tail, 2] = u, v, w
                tail += 1
        head += 1
    return moves


@kernel
def detour(space: GridView, barred: Array, a: Point, b: Point, out: Array) -> int:
    """Write the centres of a chain of open cells from a to b into out (N, 3). Returns how many, or 0 for none."""
    (a_linked, here), (b_linked, end) = _lattice_link(space, barred, a), _lattice_link(space, barred, b)
    low = min(here[0], end[0]) - _MARGIN, min(here[1], end[1]) - _MARGIN, min(here[2], end[2]) - _MARGIN
    extra = 2 * _MARGIN + 1
    shape = abs(here[0] - end[0]) + extra, abs(here[1] - end[1]) + extra, abs(here[2] - end[2]) + extra
    if not (a_linked and b_linked) or shape[0] * shape[1] * shape[2] > _MOST_CELLS:
        return 0
    moves = _flood_from(space, barred, end, here, low, shape)
    for count in range(len(out)):
        move = moves[here[0] - low[0], here[1] - low[1], here[2] - low[2]]
        if move == 0:
            break
        out[count, 0], out[count, 1], out[count, 2] = centre_of(here[0], here[1], here[2], space.window.cell_m)
        if here == end:
            return count + 1
        here = stepped(here, (move - 1) ^ 1)
    return 0
