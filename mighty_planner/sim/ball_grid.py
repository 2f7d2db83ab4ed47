"""Casts rays at very many small balls, by walking a uniform grid (Amanatides and Woo).

The grid wraps round, so a far outlier costs no memory. Balls that then share a cell cost time, never a wrong range.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel

CELL_M = 0.5
_MOST_CELL_BITS = 23


class BallGrid(NamedTuple):
    """Cell c holds the balls listed[starts[c] : starts[c + 1]]."""

    balls: Array  # (N, 4): centre, radius
    bounds: Array  # (2, 3): a box round them all, from whose lowest corner the cells count
    shape: tuple[int, int, int]  # powers of two
    starts: Array
    listed: Array

    @classmethod
    def of(cls, centres: Array, radii_m: Array) -> BallGrid:
        """Centres (N, 3) and radii (N,)."""
        bounds = np.array([centres.min(axis=0) - radii_m.max(), centres.max(axis=0) + radii_m.max()])
        bits = np.ceil(np.log2((bounds[1] - bounds[0]) / CELL_M + 1)).astype(int)
        while bits.sum() > _MOST_CELL_BITS:
            bits[bits.argmax()] -= 1
        x, y, z = (2**bits).tolist()
        balls = np.ascontiguousarray(np.column_stack([centres, radii_m]))
        return cls(balls, bounds, (x, y, z), *_list_by_cell(balls, bounds, (x, y, z)))

    def cast(self, rays: Array, range_m: float) -> Array:
        """Rays (R, 6) of an origin and a unit direction -> ranges (R,): infinite for a miss, and 0 from inside."""
        return _cast(self.balls, self.bounds, self.shape, self.starts, self.listed, rays, range_m)


@kernel
def _list_by_cell(balls: Array, bounds: Array, shape: tuple[int, int, int]) -> tuple[Array, Array]:
    """A counting sort of balls (N, 4) into every cell that their boxes touch -> starts (C + 2,) and listed (L,)."""
    starts = np.zeros(shape[0] * shape[1] * shape[2] + 2, np.int32)
    listed = np.empty(0, np.int32)
    for filling in (False, True):
        for n in range(len(balls)):
            for i in _cells_touched(balls, n, bounds, 0):
                for j in _cells_touched(balls, n, bounds, 1):
                    for k in _cells_touched(balls, n, bounds, 2):
                        cell = _cell(shape, i, j, k)
                        if filling:
                            listed[starts[cell + 1]] = n
                        starts[cell + (1 if filling else 2)] += 1
        if not filling:
            for cell in range(1, len(starts)):
                starts[cell] += starts[cell - 1]
            listed = np.empty(starts[-1], np.int32)
    return starts, listed


@inline_kernel
def _cells_touched(balls: Array, n: int, bounds: Array, axis: int) -> range:
    middle = balls[n, axis] - bounds[0, axis]
    return range(int((middle - balls[n, 3]) / CELL_M), int((middle + balls[n, 3]) / CELL_M) + 1)


@kernel
def _cell(shape: tuple[int, int, int], i: int, j: int, k: int) -> int:
    return ((i & (shape[0] - 1)) * shape[1] + (j & (shape[1] - 1))) * shape[2] + (k & (shape[2] - 1))


@kernel
def _cast(
    balls: Array, bounds: Array, shape: tuple[int, int, int], starts: Array, listed: Array, rays: Array, range_m: float
) -> Array:
    """Rays (R, 6) -> ranges (R,). Each visits its cells in order, until the next begins beyond its nearest hit."""
    ranges_m = np.empty(len(rays))
    for n in range(len(rays)):
        along_m, end_m = _span_within(bounds, rays, n, range_m)
        i, step_i, next_x, each_x = _first_cell(rays[n, 0] - bounds[0, 0], rays[n, 3], along_m)
        j, step_j, next_y, each_y = _first_cell(rays[n, 1] - bounds[0, 1], rays[n, 4], along_m)
        k, step_k, next_z, each_z = _first_cell(rays[n, 2] - bounds[0, 2], rays[n, 5], along_m)
        best_m = np.inf
        while along_m <= end_m and along_m < best_m:
            cell = _cell(shape, i, j, k)
            for slot in range(starts[cell], starts[cell + 1]):
                best_m = min(best_m, _to_ball(balls, listed[slot], rays, n))
            if next_x <= next_y and next_x <= next_z:
                along_m, i, next_x = next_x, i + step_i, next_x + each_x
            elif next_y <= next_z:
                along_m, j, next_y = next_y, j + step_j, next_y + each_y
            else:
                along_m, k, next_z = next_z, k + step_k, next_z + each_z
        ranges_m[n] = best_m if best_m < range_m else np.inf
    return ranges_m


@inline_kernel
def _span_within(bounds: Array, rays: Array, n: int, range_m: float) -> tuple[float, float]:
    """Where ray n enters and leaves a box (2, 3), within its range. It enters last if it misses."""
    begin_m, end_m = 0.0, range_m
    for axis in range(3):
        scale = 1 / (rays[n, 3 + axis] if rays[n, 3 + axis] != 0 else 1e-300)
        low_m, high_m = (bounds[0, axis] - rays[n, axis]) * scale, (bounds[1, axis] - rays[n, axis]) * scale
        begin_m, end_m = max(begin_m, min(low_m, high_m)), min(end_m, max(low_m, high_m))
    return begin_m, end_m


@kernel
def _first_cell(origin_m: float, direction: float, along_m: float) -> tuple[int, int, float, float]:
    """On one axis: the cell some way along a ray, the step to the next, the range to it, and the range across one."""
    index = math.floor((origin_m + along_m * direction) / CELL_M)
    if direction == 0:
        return index, 0, np.inf, np.inf
    step = 1 if direction > 0 else -1
    return index, step, ((index + max(step, 0)) * CELL_M - origin_m) / direction, CELL_M / abs(direction)


@inline_kernel
def _to_ball(balls: Array, i: int, rays: Array, n: int) -> float:
    """The range along ray n to ball i, or infinity."""
    x, y, z = balls[i, 0] - rays[n, 0], balls[i, 1] - rays[n, 1], balls[i, 2] - rays[n, 2]
    nearest_m = x * rays[n, 3] + y * rays[n, 4] + z * rays[n, 5]
    half_chord2 = balls[i, 3] * balls[i, 3] - (x * x + y * y + z * z - nearest_m * nearest_m)
    range_m = np.inf
    if half_chord2 > 0 and nearest_m + math.sqrt(half_chord2) >= 0:
        range_m = max(nearest_m - math.sqrt(half_chord2), 0.0)
    return range_m
