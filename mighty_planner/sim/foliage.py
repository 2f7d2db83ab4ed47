"""The leaves in a crown of foliage. None is stored: a hash says which cells of a lattice hold one, and how it lies."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import kernel

LEAF_RADIUS_M = 0.05
MAX_DENSITY = 2.0  # m² of leaf in a m³; a little more would fill every cell
_CELL_M = 0.15
_SWAY_RADPS = 2.5

Vector = tuple[float, float, float]


@kernel
def sway(crown: int, amplitude_m: float, time_s: float) -> Vector:
    """How far a crown's leaves are from their places of rest. Each crown has its own rate and phase."""
    angle = _SWAY_RADPS * (0.7 + 0.6 * _chance(crown, 0)) * time_s + 2 * math.pi * _chance(crown, 1)
    return (
        0.8 * amplitude_m * math.sin(angle),
        0.55 * amplitude_m * math.sin(1.3 * angle),
        0.2 * amplitude_m * math.cos(angle),
    )


@kernel
def first_leaf(crown: int, density: float, origin: Vector, direction: Vector, begin_m: float, end_m: float) -> float:
    """The distance to the first leaf between two distances along a ray, or infinity.

    The origin counts from the lattice's. The ray goes from cell to cell, and no leaf reaches out of its own.
    """
    filled = density * _CELL_M**3 / (math.pi * LEAF_RADIUS_M**2)
    at_m = begin_m
    while at_m < end_m:
        at_m += 1e-6  # into the next cell
        i = math.floor((origin[0] + at_m * direction[0]) / _CELL_M)
        j = math.floor((origin[1] + at_m * direction[1]) / _CELL_M)
        k = math.floor((origin[2] + at_m * direction[2]) / _CELL_M)
        x, y, z = origin[0] - i * _CELL_M, origin[1] - j * _CELL_M, origin[2] - k * _CELL_M
        cell = ((crown * 1021 + i) * 1031 + j) * 1033 + k
        if _chance(cell, 0) < filled:
            distance_m = _to_leaf(cell, (x, y, z), direction)
            if begin_m <= distance_m <= end_m:
                return distance_m
        at_m = max(at_m, min(_exit(x, direction[0]), _exit(y, direction[1]), _exit(z, direction[2])))
    return np.inf


@kernel
def _exit(start_m: float, direction: float) -> float:
    """Where a ray leaves the span from 0 to a cell's size along one axis."""
    return np.inf if direction == 0 else (_CELL_M * (direction > 0) - start_m) / direction


@kernel
def _to_leaf(cell: int, origin: Vector, direction: Vector) -> float:
    """The distance to a cell's leaf, a disc that may face any way, or infinity. The origin counts from the corner."""
    room_m = _CELL_M - 2 * LEAF_RADIUS_M
    x = origin[0] - LEAF_RADIUS_M - room_m * _chance(cell, 1)
    y = origin[1] - LEAF_RADIUS_M - room_m * _chance(cell, 2)
    z = origin[2] - LEAF_RADIUS_M - room_m * _chance(cell, 3)
    along_m = x * direction[0] + y * direction[1] + z * direction[2]
    if x * x + y * y + z * z - along_m * along_m > LEAF_RADIUS_M**2:
        return np.inf
    nz, bearing = _chance(cell, 4), 2 * math.pi * _chance(cell, 5)
    nx, ny = math.sqrt(1 - nz * nz) * math.cos(bearing), math.sqrt(1 - nz * nz) * math.sin(bearing)
    distance_m = -(x * nx + y * ny + z * nz) / (direction[0] * nx + direction[1] * ny + direction[2] * nz)
    x, y, z = x + distance_m * direction[0], y + distance_m * direction[1], z + distance_m * direction[2]
    return distance_m if x * x + y * y + z * z <= LEAF_RADIUS_M**2 else np.inf


@kernel
def _chance(key: int, draw: int) -> float:
    """A number from 0 to 1 that depends only on two integers. The products stay within 63 bits."""
    bits = (key * 8 + draw) & 0xFFFFFFFF
    for _ in range(3):
        bits = ((bits ^ (bits >> 16)) * 0x45D9F3B + 1) & 0xFFFFFFFF
    return (bits ^ (bits >> 16)) / 2**32
