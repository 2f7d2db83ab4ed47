"""Finds the returns that may come from something moving, and the track whose gate each lies in."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, point_of
from mighty_planner.mapping.cell_codes import OUTSIDE, decoded
from mighty_planner.mapping.columns import HEIGHT, WRAP, Window

STILL, UNCLAIMED = -2, -1  # labels of points, beside the rows of tracks
_INNER_LEVELS = (1 << HEIGHT - 1) - 2
RADIUS, SLACK = 6, 7  # a gate is a box's centre and half sizes, the radius that rounds it, and the slack around that


@kernel
def label_points(points: Array, codes: Array, settled: Array, once_empty: Array, window: Window, gates: Array) -> Array:
    """For points (N, 3) with their cell codes (N,), the row of the gate (K, 8) that claims each, UNCLAIMED or STILL."""
    labels = np.full(len(points), STILL, np.int16)
    for n in range(len(points)):
        i, j, level, _ = decoded(codes[n], window)
        if codes[n] == OUTSIDE or not (once_empty[i & WRAP, j & WRAP] & _INNER_LEVELS) >> level & 1:
            continue  # as the ground never was
        around = 7 << (level - 1)
        if settled[i & WRAP, j & WRAP] & around and ~once_empty[i & WRAP, j & WRAP] & around:
            continue  # its own column decides, as for most
        standing, empty = 0, around
        for u in range(i - 1, i + 2):
            for v in range(j - 1, j + 2):
                standing |= settled[u & WRAP, v & WRAP] & around
                empty &= once_empty[u & WRAP, v & WRAP]
        if standing and empty != around:
            continue
        # Settled cells amid free ones may be an old trail: they start no track, but do not hide one.
        labels[n], least = STILL if standing else UNCLAIMED, np.inf
        for row in range(len(gates)):
            outside = distance_outside(point_of(points[n]), gates, row)
            if outside < gates[row, SLACK] and abs(outside) < least:
                labels[n], least = row, abs(outside)
    return labels


@lean_kernel
def distance_outside(point: Point, gates: Array, row: int) -> float:
    """From the surface of a gate's rounded box. It is negative only within the rounding."""
    squares = 0.0
    for axis in range(3):
        squares += max(abs(point[axis] - gates[row, axis]) - gates[row, 3 + axis], 0.0) ** 2
    return math.sqrt(squares) - gates[row, RADIUS]


@kernel
def inside_own_gates(points: Array, labels: Array, gates: Array) -> Array:
    """(N,) bool: whether each point lies in the gate of its label."""
    inside = np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        row = labels[n]
        inside[n] = row >= 0 and distance_outside(point_of(points[n]), gates, row) <= gates[row, SLACK]
    return inside
