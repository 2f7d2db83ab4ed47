"""The Newton solver's constraints: convex bounds on probes, each scaled to be of order one and met at or below zero.

A bound has the lanes of its probe. In a lane that has no such bound, its value stays at -1 and its normal at zero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.optimization.interior_point.lanes import (
    WIDTH,
    aligned_zeros,
    larger,
    largest,
    load,
    load_xyz,
    root,
    splat,
    store,
    store_xyz,
)
from mighty_planner.optimization.interior_point.limit_table import (
    BALL,
    CONE,
    LEVEL,
    LIMIT_KIND,
    LIMIT_SHAPE,
    RATE,
    WALL,
    LimitTable,
)
from mighty_planner.optimization.interior_point.probes import EXTRA_LANES, KIND, MOVE, POSITION, PRESENT, VALUE, Probes

_ROUNDING = 0.03  # of the tips of the cones, so that they have a gradient
_WALL_MARGIN_M = 3e-4

# The fields of a bound. All but the first take one entry.
NORMAL = 0  # 3: the gradient in the probe
FIRST, SECOND = 3, 4  # its numbers. A plane is normal · probe <= second
CURVATURE = 5  # a multiple of the identity that stands for the Hessian
LIVE = 6  # 1 in the lanes that have the bound, and otherwise 0
EXCESS = 7  # its value
CHANGE = 8  # what a step does to the value
SLACK, DUAL, STIFFNESS, FORCE = 9, 10, 11, 12  # see `slacks.py`
_FIELDS = 13


class Bounds(NamedTuple):
    """All the constraints, in the order of their probes."""

    first: Array  # (P + 1,): each probe's first bound
    shape: Array  # (R,)
    limit: Array  # (R,): the row of the limit table, for all but walls
    fields: Array  # (R, fields, 8)


@kernel
def make_bounds(probes: Probes, spans: Array, limits: int) -> Bounds:
    """Room for the faces `spans` (M, 2), and for those limits whose bit is set. No lane is live yet."""
    rows, count = probes.row, len(probes.fields)
    walls, most = np.zeros(count // len(rows), np.int64), 0
    for s in range(len(spans)):
        block = (s + EXTRA_LANES) // WIDTH
        walls[block] = max(walls[block], spans[s, 1] - spans[s, 0])
    for block in range(len(walls)):
        most += 6 * walls[block] + len(rows) * len(LIMIT_KIND)
    first, shape, limit = np.zeros(count + 1, np.int64), np.zeros(most, np.int64), np.zeros(most, np.int64)
    for i in range(count):
        kind = KIND[rows[i % len(rows)]]
        r = first[i] + walls[i // len(rows)] * (kind == POSITION)
        for n in range(len(LIMIT_KIND)):
            if LIMIT_KIND[n] == kind and limits >> n & 1:
                shape[r], limit[r] = LIMIT_SHAPE[n], n
                r += 1
        first[i + 1] = r
    fields = aligned_zeros(first[count], _FIELDS, WIDTH)
    for r in range(len(fields)):
        store(fields, r, FIRST, 1.0)
        store(fields, r, SECOND, 1.0)
    return Bounds(first, shape[: len(fields)], limit[: len(fields)], fields)


@lean_kernel
def set_walls(bounds: Bounds, rows: Array, faces: Array, spans: Array, knots: Array) -> None:
    """Hold each segment's probes of position, the first six `rows`, behind its span of the faces (H, 4)."""
    first, _, _, fields = bounds
    for n in range(len(spans) + EXTRA_LANES):
        s, block, lane = max(n - EXTRA_LANES, 0), n // WIDTH, n % WIDTH
        for face in range(spans[s, 0], spans[s, 1]):
            x, y, z, offset = faces[face, 0], faces[face, 1], faces[face, 2], faces[face, 3] - _WALL_MARGIN_M
            for end in range(2):  # the margin must not shut out the start, knot 0, or the goal, knot -1
                if spans[s, 0] == spans[-end, 0]:
                    offset = max(offset, x * knots[-end, 0, 0] + y * knots[-end, 0, 1] + z * knots[-end, 0, 2] + 2e-5)
            for q in range(6):
                if PRESENT[2 * q + (block > 0), lane]:
                    r = first[block * len(rows) + q] + face - spans[s, 0]
                    fields[r, NORMAL, lane], fields[r, NORMAL + 1, lane], fields[r, NORMAL + 2, lane] = x, y, z
                    fields[r, SECOND, lane], fields[r, LIVE, lane] = offset, 1.0


@lean_kernel
def set_limits(bounds: Bounds, rows: Array, early: LimitTable, late: LimitTable, split: int, segments: int) -> None:
    """Hold the segments before `split` to one table of limits, and the rest to another."""
    first, shape, limit, fields = bounds
    for n in range(segments + EXTRA_LANES):
        block, lane = n // WIDTH, n % WIDTH
        needed, firsts, seconds = early if n < split + EXTRA_LANES else late
        for q in range(6, len(rows)):
            for r in range(first[block * len(rows) + q], first[block * len(rows) + q + 1]):
                if needed[limit[r]] and PRESENT[2 * rows[q] + (block > 0), lane]:
                    fields[r, NORMAL + 2 if shape[r] == LEVEL else FIRST, lane] = firsts[limit[r]]
                    fields[r, SECOND, lane], fields[r, LIVE, lane] = seconds[limit[r]], 1.0


@lean_kernel
def measure_bounds(bounds: Bounds, probes: Array) -> float:
    """Fill in value, normal and curvature from the probes' fields. Returns the greatest value."""
    first, shape, _, fields = bounds
    worst = splat(-math.inf)
    for i in range(len(probes)):
        x, y, z = load_xyz(probes, i, VALUE)
        for r in range(first[i], first[i + 1]):
            second = load(fields, r, SECOND)
            if shape[r] == WALL or shape[r] == LEVEL:
                nx, ny, nz = load_xyz(fields, r, NORMAL)
                value = nx * x + ny * y + nz * z - second
            else:
                number, live = load(fields, r, FIRST), load(fields, r, LIVE)
                if shape[r] == BALL:  # quadratic inside and linear outside, so that a far probe is not overrated
                    height, scale = z - number, 1.0 / (second * second)
                    squared = (x * x + y * y + height * height) * scale
                    outside = larger(root(squared), 1.0)
                    value = outside - 1.0 - 0.5 * larger(1.0 - squared, 0.0)
                    gain = live * scale / outside
                    upward = gain * height
                else:  # |level acceleration| <= tan(tilt) lift, or |jerk| <= rate lift
                    lift, height = (z, splat(0.0)) if shape[r] == CONE else (load(probes, i - 1, VALUE + 2), z)
                    scale = 1.0 / (number * number * second * second)
                    size = root((x * x + y * y + height * height) * scale + _ROUNDING * _ROUNDING)
                    value = size - 1.0 - lift / number
                    gain = live * scale / size
                    upward = 0.0 - live / number if shape[r] == CONE else gain * z
                value = live * value + (live - 1.0)
                store_xyz(fields, r, NORMAL, gain * x, gain * y, upward)
                store(fields, r, CURVATURE, gain)
            store(fields, r, EXCESS, value)
            worst = larger(value, worst)
    return largest(worst)


@lean_kernel
def bound_steps(bounds: Bounds, probes: Array) -> None:
    """Fill in the change of each bound's value, to first order, from the moves in the probes' fields."""
    first, shape, _, fields = bounds
    for i in range(len(probes)):
        x, y, z = load_xyz(probes, i, MOVE)
        for r in range(first[i], first[i + 1]):
            nx, ny, nz = load_xyz(fields, r, NORMAL)
            change = nx * x + ny * y + nz * z
            if shape[r] == RATE:
                change -= load(fields, r, LIVE) * load(probes, i - 1, MOVE + 2) / load(fields, r, FIRST)
            store(fields, r, CHANGE, change)
