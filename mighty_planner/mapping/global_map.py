"""A coarse, bounded map of where the vehicle can pass. It outlasts the grid, and takes the unknown as open.

A block is 4 x 4 x 4 cells, which is one word. Of its open cells only the largest connected piece counts, and a
face is open where two blocks' pieces touch. So a chain of blocks never leaks through a thin wall, and still
finds a door one cell wide. Each face has two flags: shut, and too narrow to pass at speed.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.mapping.columns import HEIGHT, SIDE, WRAP, Window, bit_count, has_cell, lowered, lowest_bit
from mighty_planner.mapping.inflation import BLOCK, BLOCKS, Inflation
from mighty_planner.mapping.occupancy_grid import OccupancyGrid

SHAPE = (1024, 1024, 64)  # blocks, indexed modulo these
SHUT, NARROW = 1, 32  # flags which, shifted left by an axis, tell of the face on a block's far side
TIGHT = 8  # a flag for a block with a cell too near an obstacle
SEEN = 16  # a flag for a block that a scan has seen into
_ROLL = 16
_LEVELS = HEIGHT // BLOCK
_SWEEPS = 8  # scans over which remembered walls are compared with the grid

# Bit 16 u + 4 v + w of a block's word is its cell (u, v, w).
_STRIDES = (16, 4, 1)
_NEAR_FACES = (0xFFFF, 0x000F000F000F000F, 0x1111111111111111)


class GlobalMap:
    """Flags for each block, kept up with the grid by the mapper."""

    def __init__(self) -> None:
        self.flags = np.zeros(SHAPE, np.uint8)
        self._corner: list[int] = []
        self._used = [np.zeros(size, bool) for size in SHAPE]  # the planes that may hold flags; most never do
        self._updates = 0
        self._noted, self._rechecked = np.zeros((2, BLOCKS, BLOCKS), np.int64)
        self._window = Window(0.0, 0, 0, 0)

    def bounds(self, grid: OccupancyGrid) -> Array:
        """The lowest and highest block (2, 3) that is both remembered and inside the fence."""
        corner = np.array(self._corner)
        return np.clip(grid.fence_cells // BLOCK, corner, corner + SHAPE - 1)

    def update(self, grid: OccupancyGrid) -> None:
        """Take in what changed in the grid."""
        self._updates += 1
        if grid.window != self._window:
            self._roll(grid.window)
            if grid.window.z != self._window.z or math.dist(grid.window, self._window) > _ROLL * BLOCK / 2:
                self._rechecked.fill(0)  # a short level roll needs none: its new strip is empty when next swept
                self._noted.fill(0)
            self._window = grid.window
        phase, redone = self._updates % _SWEEPS, (grid.inflated.redone_blocks, grid.impassable.redone_blocks)
        _recheck_remembered(self.flags, grid.free, grid.window, phase, self._rechecked, redone)
        _note_seen(self.flags, grid.observed, grid.window, self._noted)
        take_in(self.flags, grid, grid.inflated, NARROW)
        take_in(self.flags, grid, grid.impassable, SHUT)

    def rebuild(self, grid: OccupancyGrid) -> None:
        """Drop all that the grid no longer holds."""
        self.flags = np.zeros(SHAPE, np.uint8)
        self._noted.fill(0)
        for inflation in (grid.inflated, grid.impassable):
            inflation.closed_blocks[:] = inflation.layer.reshape(BLOCKS, BLOCK, -1, BLOCK).any(axis=(1, 3)) * -1
        self.update(grid)

    def _roll(self, window: Window) -> None:
        middle = (window.x // BLOCK + BLOCKS // 2, window.y // BLOCK + BLOCKS // 2, (window.z + HEIGHT // 2) // BLOCK)
        wanted = [centre - size // 2 for centre, size in zip(middle, SHAPE)]
        self._corner = self._corner or wanted
        for axis, (old, new) in enumerate(zip(self._corner, wanted)):
            if abs(new - old) >= _ROLL:
                planes = np.arange(min(old, new), min(old, new) + min(abs(new - old), SHAPE[axis])) % SHAPE[axis]
                rows = [np.flatnonzero(used) for used in self._used]
                rows[axis] = planes[self._used[axis][planes]]
                _forget(self.flags, *rows)
                self._used[axis][planes], self._corner[axis] = False, new
        for used, low, cells in zip(self._used, window[1:], (SIDE, SIDE, HEIGHT)):
            used[np.arange(low // BLOCK - 1, (low + cells) // BLOCK) % len(used)] = True


def take_in(flags: Array, grid: OccupancyGrid, inflation: Inflation, kind: int) -> None:
    """Bring one kind of the faces' flags up to what changed in an inflation."""
    # New returns only shut: a wall half seen on coming back must not open the half that is remembered.
    for changes, reopen in ((inflation.closed_blocks, False), (inflation.redone_blocks, True)):
        _take_in(flags, (inflation.layer, grid.window, grid.fence_cells), changes, kind, reopen)


@lean_kernel
def _forget(flags: Array, xs: Array, ys: Array, zs: Array) -> None:
    for x in xs:
        for y in ys:
            for z in zs:
                flags[x, y, z] = 0


@kernel
def slot(x: int, y: int, z: int) -> tuple[int, int, int]:
    """A block's index in the flags."""
    return x & (SHAPE[0] - 1), y & (SHAPE[1] - 1), z & (SHAPE[2] - 1)


@lean_kernel
def _block_word(layer: Array, window: Window, x: int, y: int, z: int) -> int:
    """A layer's cells in one block; none outside the window."""
    word = 0
    if has_cell(window, x * BLOCK, y * BLOCK, z * BLOCK):
        i, j, shift = (x * BLOCK) & (SIDE - BLOCK), (y * BLOCK) & (SIDE - BLOCK), (z * BLOCK - window.z) & (HEIGHT - 1)
        for u in range(BLOCK):
            for v in range(BLOCK):
                word |= ((layer[i + u, j + v] >> shift) & 15) << (16 * u + 4 * v)
    return word


@lean_kernel
def _inside_fence(fence_cells: Array, block: tuple[int, int, int]) -> int:
    word = -1
    for axis in range(3):
        if fence_cells[0, axis] <= block[axis] * BLOCK <= fence_cells[1, axis] - BLOCK:
            continue
        for layer in range(BLOCK):
            if not fence_cells[0, axis] <= block[axis] * BLOCK + layer <= fence_cells[1, axis]:
                word &= ~(_NEAR_FACES[axis] << (layer * _STRIDES[axis]))
    return word


@kernel
def _flood(seed: int, within: int) -> int:
    """The cells of a block that are joined to the seed by faces."""
    while True:
        wider = seed
        for axis in range(3):
            wider |= ((seed << _STRIDES[axis]) & ~_NEAR_FACES[axis]) | lowered(
                seed & ~_NEAR_FACES[axis], _STRIDES[axis]
            )
        if wider & within == seed:
            return seed
        seed = wider & within


@lean_kernel
def main_piece(inflated: Array, window: Window, fence_cells: Array, x: int, y: int, z: int) -> int:
    """The word of a block's largest connected piece of open cells."""
    barred = _block_word(inflated, window, x, y, z)
    left, best = ~barred & _inside_fence(fence_cells, (x, y, z)), 0
    if barred == 0:
        return left
    while left:
        piece = _flood(left & -left, left)
        left &= ~piece
        if best == 0 or bit_count(piece) > bit_count(best):
            best = piece
    return best


@kernel
def _touch(near: int, far: int, axis: int) -> bool:
    """Whether the pieces of a block and of the next one along an axis meet."""
    return lowered(near, 3 * _STRIDES[axis]) & far & _NEAR_FACES[axis] != 0


@lean_kernel
def _piece(grid: tuple[Array, Window, Array], pieces: Array, x: int, y: int, z: int) -> int:
    """A block's main piece. Seven blocks ask for each, so pieces (4, BLOCKS, LEVELS, 2) keeps it beside its name."""
    inflated, window, fence_cells = grid
    u, v, w, name = x & 3, y % BLOCKS, z % _LEVELS, (x * 2 * BLOCKS + y) * 2 * _LEVELS + z
    if pieces[u, v, w, 0] != name:
        pieces[u, v, w, 0], pieces[u, v, w, 1] = name, main_piece(inflated, window, fence_cells, x, y, z)
    return pieces[u, v, w, 1]


@lean_kernel
def _update_block(
    flags: Array, grid: tuple[Array, Window, Array], pieces: Array, block: tuple[int, int, int], kind: int, reopen: bool
) -> None:
    x, y, z = block
    piece, tight = _piece(grid, pieces, x, y, z), TIGHT if kind == NARROW else 0
    own = tight if piece != -1 and (not reopen or _block_word(grid[0], grid[1], x, y, z)) else 0
    for axis in range(3):
        dx, dy, dz, face = int(axis == 0), int(axis == 1), int(axis == 2), kind << axis
        may_be_open = _touch(piece, -1, axis) and (reopen or not flags[slot(x, y, z)] & face)
        if not (may_be_open and _touch(piece, _piece(grid, pieces, x + dx, y + dy, z + dz), axis)):
            own |= face
        before = slot(x - dx, y - dy, z - dz)
        if not reopen and flags[before] & face:
            continue
        if not (_touch(-1, piece, axis) and _touch(_piece(grid, pieces, x - dx, y - dy, z - dz), piece, axis)):
            flags[before] |= face
        elif reopen:
            flags[before] &= ~face
    flags[slot(x, y, z)] = own | flags[slot(x, y, z)] & (~(7 * kind | tight) if reopen else 255)


@kernel
def _take_in(flags: Array, grid: tuple[Array, Window, Array], changes: Array, kind: int, reopen: bool) -> None:
    """Update the blocks named by changes (BLOCKS, BLOCKS), words of cells, and reset those."""
    window, pieces = grid[1], np.full((4, BLOCKS, _LEVELS, 2), 1 << 62)
    for x in range(window.x // BLOCK, window.x // BLOCK + BLOCKS):
        row, in_row = changes[x % BLOCKS], 0
        for y in range(BLOCKS):
            in_row |= row[y]
        for y in range(window.y // BLOCK, window.y // BLOCK + (BLOCKS if in_row else 0)):
            word = changes[x % BLOCKS, y % BLOCKS]
            if word:
                changes[x % BLOCKS, y % BLOCKS] = 0
                for level in range(0, HEIGHT, BLOCK):
                    if (word >> level) & 15:
                        _update_block(flags, grid, pieces, (x, y, (window.z + level) // BLOCK), kind, reopen)


@lean_kernel
def _recheck_remembered(
    flags: Array, free: Array, window: Window, phase: int, done: Array, changes: tuple[Array, Array]
) -> None:
    """In every _SWEEPS-th row, name the flagged blocks that have become wholly free. `done` holds those that were."""
    for x in range(window.x // BLOCK + phase, window.x // BLOCK + BLOCKS, _SWEEPS):
        for y in range(window.y // BLOCK, window.y // BLOCK + BLOCKS):
            seen = -1
            for u in range(BLOCK):
                for v in range(BLOCK):
                    seen &= free[(x * BLOCK + u) & WRAP, (y * BLOCK + v) & WRAP]
            whole = seen & (seen >> 1) & (seen >> 2) & (seen >> 3) & 0x1111111111111111
            new, done[x % BLOCKS, y % BLOCKS] = whole & ~done[x % BLOCKS, y % BLOCKS], whole
            while new:
                if flags[slot(x, y, (window.z + lowest_bit(new)) // BLOCK)] & ~SEEN:
                    changes[0][x % BLOCKS, y % BLOCKS] |= new & -new
                    changes[1][x % BLOCKS, y % BLOCKS] |= new & -new
                new &= new - 1


@lean_kernel
def _note_seen(flags: Array, observed: Array, window: Window, noted: Array) -> None:
    """Flag the blocks whose middle cell has been seen. noted (BLOCKS, BLOCKS) holds those flagged already."""
    for x in range(window.x // BLOCK, window.x // BLOCK + BLOCKS):
        for y in range(window.y // BLOCK, window.y // BLOCK + BLOCKS):
            middles = observed[(x * BLOCK + 2) & WRAP, (y * BLOCK + 2) & WRAP] & 0x4444444444444444
            new = middles & ~noted[x % BLOCKS, y % BLOCKS]
            noted[x % BLOCKS, y % BLOCKS] = middles
            while new:
                flags[slot(x, y, (window.z + lowest_bit(new)) // BLOCK)] |= SEEN
                new &= new - 1


def block_of(position: Array, cell_m: float) -> Array:
    return np.array([math.floor(value / cell_m) // BLOCK for value in position])
