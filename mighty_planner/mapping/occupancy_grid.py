"""The rolling grid around the vehicle. A cell is occupied, free, or else unknown."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.common.vectors import Point, point_of
from mighty_planner.config import FenceConfig
from mighty_planner.mapping.cell_codes import cell_codes
from mighty_planner.mapping.cells import (
    centres,
    erase_ball,
    forget_strip,
    free_cylinder,
    mark,
    settle,
    unfree,
    words_in,
)
from mighty_planner.mapping.columns import HEIGHT, SIDE, Window, has_cell, span
from mighty_planner.mapping.far_space import update_far_space
from mighty_planner.mapping.free_space import CLEAR_VOTE_PLANES, FREE_VOTE_PLANES, FreeSpaceUpdater
from mighty_planner.mapping.inflation import BLOCK, BLOCKS, Inflation, ball, inflate
from mighty_planner.mapping.queries import GridView, cell_of
from mighty_planner.mapping.range_image import RangeImage

_FINEST_CELL_M = 0.083
_CELLS_IN_RADIUS = 5  # a larger vehicle gets larger cells, and so a larger window
_PERIODS = 3  # calls of `settle`, after which an occupied cell is settled
_ROLL = 16  # cells that the vehicle may stray from the window's middle
_LEAD_S, _MOST_LEAD = 0.8, 12  # of vertical motion, and in cells
_AHEAD_M, _AHEAD_S = 15.0, 2.0  # of level flight that the window holds, within the lidar's reach
_LEAST_BEHIND = 64  # cells
_LATTICE_SLACK_M = 0.006  # of room at the centre of an open cell
_MOST_EXTRA_CELLS, _RESIZE_CELLS = 3, 0.9  # of the inflation for speed
_OFF_CENTRE = 1.2  # cells that the lattice may take from each side of a gap, where that lies askew


class OccupancyGrid:
    """It is built for the room that the vehicle usually needs, `radius_m`, and for the least that it ever may.

    The attributes `radius_m` and `comfort_m` then follow what it needs now. Search and corridor take them from here.
    """

    def __init__(self, radius_m: float, comfort_m: float, fence: FenceConfig, least_m: float | None = None) -> None:
        # A whole number of cells and a half, so that no room is lost between a wall and the first open centre.
        reach_m = radius_m + 1.01 * _LATTICE_SLACK_M
        cells = min(math.floor(reach_m / _FINEST_CELL_M - 0.5), _CELLS_IN_RADIUS)
        size = reach_m / (cells + 0.5) if cells else max(_FINEST_CELL_M, reach_m / 1.5)
        self.radius_m, self.comfort_m = radius_m, comfort_m
        self.fence = np.array([fence.min, fence.max], float)
        lowest = np.ceil(self.fence[0] / size - 0.5)
        # The cells whose centres are inside the fence, inclusive.
        self.fence_cells = np.array([lowest, np.maximum(np.floor(self.fence[1] / size - 0.5), lowest)], np.int64)
        self.window, self._eye = Window(size, 0, 0, 0), (0.0, 0.0, 0.0)
        self._layers = np.zeros((5 + _PERIODS + FREE_VOTE_PLANES + CLEAR_VOTE_PLANES, SIDE, SIDE), np.int64)
        # A cell is thin once a stray has marked it: most rays may pass what it holds.
        self.occupied, self.free, self._thin, inflated, impassable = self._layers[:5]
        self._extents = np.zeros((SIDE, SIDE, HEIGHT), np.uint8)
        self._ages, self._free_votes, self._clear_votes = np.split(
            self._layers[5:], [_PERIODS, _PERIODS + FREE_VOTE_PLANES]
        )
        self.settled, (self.once_empty, self.observed) = self._ages[-1], self._free_votes[:2]
        # A hit resets all votes but `once_empty`.
        self._counters = self._layers[1 - FREE_VOTE_PLANES - CLEAR_VOTE_PLANES :]
        self._usual_cells, self._extra_cells = (radius_m + _LATTICE_SLACK_M) / size, 0
        self.inflated = Inflation(inflated, self._usual_cells)
        self.passable_cells = max((least_m or radius_m) / size - _OFF_CENTRE, 0.25)
        self.impassable = Inflation(impassable, self.passable_cells)
        self._plug = ball(max(self.passable_cells + _OFF_CENTRE, 3.0))
        self._free_space = FreeSpaceUpdater()
        self._columns = np.empty((SIDE * SIDE, 2), np.int64)
        self._slots = np.zeros((SIDE, SIDE), np.int32)

    def view(self) -> GridView:
        layers = self.occupied, self.free, self._extents, self.inflated.layer, self.impassable.layer
        return GridView(*layers, self.window, self._eye, self.radius_m, self.comfort_m, self.fence, self.fence_cells)

    def centre_on(self, position: Array, velocity: Point = (0.0, 0.0, 0.0), reach_m: float = 0.0) -> None:
        """Roll the window. What leaves it becomes unknown.

        It leads a climb or a descent, and leads fast flight by as much as it takes to hold the lidar's reach.
        """
        self._eye = float(position[0]), float(position[1]), float(position[2])
        size, *corner = self.window
        lead_m = min(max(_LEAD_S * velocity[2], -_MOST_LEAD * size), _MOST_LEAD * size)
        lead_s = _level_lead_s(math.hypot(*velocity[:2]), reach_m, size)
        wanted = [math.floor((position[axis] + lead_s * velocity[axis]) / size) - SIDE // 2 for axis in (0, 1)]
        wanted = [new if abs(new - old) >= _ROLL else old for new, old in zip(wanted, corner)]
        for axis, new in enumerate([*wanted, self._floor_for(position[2] + lead_m)]):
            old, new = corner[axis], new - new % BLOCK
            if new != old:
                corner[axis] = new
                self.window = Window(size, *corner)
                self._forget_edge(axis, old, new)

    def update_free_space(self, image: RangeImage) -> None:
        layers = self.occupied, self._thin, self.free, self._free_votes, self._clear_votes
        self._reinflate(self._columns[: self._free_space.update_free_space(layers, self.window, image, self._columns)])
        update_far_space(self.occupied, self.free, self._free_votes, self.window, image)

    def add_returns(self, points: Array, thin: bool = True, chosen: Array | None = None) -> None:
        """Points (N, 3), or those that a mask (N,) chooses. Unless thin, they lie on surfaces and clear sooner."""
        codes, chosen = cell_codes(points, self.window), np.ones(len(points), bool) if chosen is None else chosen
        layers = self.occupied, self.free, self._thin, self._extents
        counters = self._counters, self._free_space.has_clear_votes
        self._inflate(mark(layers, *counters, self.window, codes, chosen, thin, self._slots))

    def inflate_for(self, radius_m: float) -> None:
        """Follow a vehicle that needs more room at speed than is usual, by whole cells and not too often."""
        extra = min(max(radius_m / self.window.cell_m - self._usual_cells, 0.0), _MOST_EXTRA_CELLS)
        if abs(extra - self._extra_cells) >= _RESIZE_CELLS:
            self._extra_cells = round(extra)
            self.inflated.resize(self._usual_cells + self._extra_cells, self.window, self.levels, self.occupied_words())

    def close_gap(self, centre: Array) -> None:
        """The search must not try this place again, until the cells around it change or it is reopened."""
        i, j, k = cell_of(point_of(centre), self.window.cell_m)
        cell = np.array([[i, j, span(k - self.window.z, k - self.window.z)]])
        for inflation in (self.inflated, self.impassable):
            inflate(inflation.layer, self.window, self._plug, cell, self.levels, inflation.closed_blocks)

    def reopen_gap(self, centre: Array) -> bool:
        """False for one that is no longer in the window."""
        (i, j, k), reach = cell_of(point_of(centre), self.window.cell_m), len(self._plug) // 2
        if not has_cell(self.window, i, j, k):
            return False
        columns = np.array(list(product(range(i - reach, i + reach + 1), range(j - reach, j + reach + 1))))
        self._reinflate(columns)
        for inflation in (self.inflated, self.impassable):  # a roll may have wiped the plug, and left its faces shut
            inflation.redone_blocks[tuple((columns // BLOCK % BLOCKS).T)] |= self.levels
        return True

    def doubt(self, points: Array) -> None:
        """The free cells of points (N, 3) must be seen again."""
        unfree(self.free, self._free_votes[2:], self.window, points)

    def assume_free(self, centre: Array, radius_m: float, half_height_m: float) -> None:
        """Take an upright cylinder as free, but for its occupied cells."""
        free_cylinder(self.free, self.occupied, self.window, centre, radius_m, half_height_m)

    def assume_unseen_free(self, centre: Array, radius_m: float, half_height_m: float) -> None:
        """The same, but a cell that was free before and is no longer stays unknown."""
        free_cylinder(self.free, self.occupied | self.once_empty, self.window, centre, radius_m, half_height_m)

    def forget_beyond(self, centre: Array, distance_m: float) -> None:
        """Occupied cells farther off become unknown, so that they must be seen again."""
        size, x, y, _ = self.window
        east, north = (((np.arange(SIDE) - low) % SIDE + low + 0.5) * size for low in (x, y))
        self.occupied[np.hypot(east[:, None] - centre[0], north[None, :] - centre[1]) > distance_m] = 0
        self._inflate_all()

    def erase(self, centre: Array, radius_m: float) -> None:
        """Unsettled cells in a ball become unknown: something that has moved on left them."""
        count = erase_ball(self.occupied, self.settled, self.window, centre, radius_m, self._columns)
        self._reinflate(self._columns[:count])

    def settle(self) -> None:
        """Cells that stay occupied for a while become `settled`, and are no longer taken for a mover's trail."""
        settle(self.occupied, self._ages)

    def viewpoint_near(self, origin: Array) -> Array:
        """The point on a column's axis from which a scan is imaged."""
        size = self.window.cell_m
        return np.append((np.floor(origin[:2] / size) + 0.5) * size, origin[2])

    def occupied_points(self) -> Array:
        return centres(self.occupied, self.window)

    def occupied_words(self) -> Array:
        """Rows i, j, word of the columns that hold a return."""
        _, x, y, _ = self.window
        return words_in(self.occupied, self.window, x, x + SIDE, y, y + SIDE)

    @property
    def levels(self) -> int:
        """The word of the levels inside the fence."""
        return span(self.fence_cells[0, 2] - self.window.z, self.fence_cells[1, 2] - self.window.z)

    def _floor_for(self, height_m: float) -> int:
        """The window's lowest level: it holds the fence's whole height if it can, and else follows the vehicle."""
        size, floor = self.window.cell_m, self.window.z
        edge = self._usual_cells + _MOST_EXTRA_CELLS
        height = height_m / size
        low, high = min(self.fence[0, 2] / size, height) - edge, max(self.fence[1, 2] / size, height) + edge
        room = HEIGHT - BLOCK  # the floor is rounded down to a block
        needed = room if high - low <= room else room / 2 - BLOCK * 2
        if floor <= max(low, height - needed) and floor + HEIGHT >= min(high, height + needed):
            return floor
        if high - low <= room:
            return math.floor((low + high - room) / 2)
        return math.floor(min(max(height - room / 2, low), high - room + 1))

    def _forget_edge(self, axis: int, old: int, new: int) -> None:
        if axis == 2:
            bits = self._layers.view(np.uint64)
            if abs(new - old) >= HEIGHT:
                bits.fill(0)
            else:
                (np.right_shift if new > old else np.left_shift)(bits, np.uint64(abs(new - old)), out=bits)
            self._inflate_all()
            return
        forget_strip(self._layers, axis, min(old, new), min(abs(new - old), SIDE))
        # Obstacles beside the new strip reach into it, and those that were in it reach out of it no more.
        ranges = [self.window.x, self.window.x + SIDE, self.window.y, self.window.y + SIDE]
        seam, reach = old + SIDE if new > old else old, self.inflated.reach
        ranges[2 * axis : 2 * axis + 2] = seam - reach, seam + reach
        self._reinflate(np.ascontiguousarray(words_in(self.inflated.layer, self.window, *ranges)[:, :2]))
        self._inflate(words_in(self.occupied, self.window, *ranges))

    def _inflate_all(self) -> None:
        self.inflated.layer[:] = self.impassable.layer[:] = 0
        self._inflate(self.occupied_words())

    def _inflate(self, added: Array) -> None:
        for inflation in (self.inflated, self.impassable):
            inflation.add(self.window, self.levels, added)

    def _reinflate(self, columns: Array) -> None:
        for inflation in (self.inflated, self.impassable):
            inflation.redo(self.window, self.levels, self.occupied, columns)


def _level_lead_s(speed_mps: float, reach_m: float, cell_m: float) -> float:
    """By how much of its flight the window's middle lies ahead of the vehicle."""
    lead_m = min(reach_m, _AHEAD_M + _AHEAD_S * speed_mps) - (SIDE // 2 - _ROLL) * cell_m
    return min(max(lead_m, 0.0), (SIDE // 2 - _LEAST_BEHIND) * cell_m) / max(speed_mps, 1e-6)
