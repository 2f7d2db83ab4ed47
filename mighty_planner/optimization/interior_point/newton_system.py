"""Builds the Newton system: first in the probes, from the cost and the bounds, and from there in the fronts."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, lean_kernel
from mighty_planner.optimization.avoidance import Encounters
from mighty_planner.optimization.guess import Guess
from mighty_planner.optimization.interior_point.banded import COLUMNS, FRONT_ROW, GRADIENT, NEXT_TIME, ROWS, TIME
from mighty_planner.optimization.interior_point.bounds import (
    CURVATURE,
    DUAL,
    EXCESS,
    FIRST,
    FORCE,
    LIVE,
    NORMAL,
    STIFFNESS,
    Bounds,
)
from mighty_planner.optimization.interior_point.lanes import (
    WIDTH,
    larger,
    load,
    load_across,
    load_xyz,
    splat,
    store,
    store_xyz,
    total,
)
from mighty_planner.optimization.interior_point.limit_table import RATE, WALL
from mighty_planner.optimization.interior_point.probes import (
    BEND,
    COUPLING,
    DURATION,
    EFFORT,
    EXTRA_LANES,
    HESSIAN,
    KIND,
    PULL,
    SLOPE,
    STRETCH,
    TURN,
    VALUE,
    WEIGHTS,
    Probes,
)
from mighty_planner.optimization.plain_costs import REFERENCE_WEIGHT, time_cost

_GRADIENT_LANE = np.eye(1, WIDTH, GRADIENT % WIDTH)


@lean_kernel
def start_system(fronts: Array, guess: Guess, damping: float) -> float:
    """Begin the fronts with time and references, and return their cost. Damping keeps the durations' steps short."""
    knots, durations, _, references, _, prices, _, finest_s = guess
    cost = 0.0
    for s in range(len(fronts)):
        front = fronts[s]
        for row in range(ROWS):
            for column in range(0, COLUMNS, WIDTH):
                store(front, row, column, 0.0)
        time, slope, curvature = time_cost(durations[s], prices[s], finest_s)
        curvature += damping * prices[s] / durations[s]
        front[TIME, GRADIENT], front[NEXT_TIME, GRADIENT] = -slope, slope
        front[TIME, TIME], front[TIME, NEXT_TIME], front[NEXT_TIME, NEXT_TIME] = curvature, -curvature, curvature
        cost += time
        for k in range(6):
            error = knots[s, k // 3, k % 3] - references[s, k // 3, k % 3]
            if not math.isnan(error):
                front[k, k], front[k, GRADIENT] = REFERENCE_WEIGHT, REFERENCE_WEIGHT * error
                cost += REFERENCE_WEIGHT * error * error / 2
    return cost


@lean_kernel
def charge_effort(probes: Probes, jerk_weight: float) -> float:
    """The cost of jerk. Fills in the Hessian and the slope of the probes of effort, which have no bounds."""
    rows, fields, _ = probes
    cost, stiffness = splat(0.0), 2 * jerk_weight
    for i in range(len(fields)):
        if KIND[rows[i % len(rows)]] == EFFORT:
            x, y, z = load_xyz(fields, i, VALUE)
            cost += x * x + y * y + z * z
            store(fields, i, HESSIAN, stiffness)
            store_xyz(fields, i, HESSIAN + 3, stiffness, 0.0, stiffness)
            store_xyz(fields, i, SLOPE, stiffness * x, stiffness * y, stiffness * z)
    return jerk_weight * total(cost)


@lean_kernel
def add_bounds(probes: Array, bounds: Bounds) -> None:
    """Each bound acts on its probe's fields as a spring along its normal. A body rate also acts on its lift.

    A limit's curvature in the duration is only estimated, from its dual, so that the matrix stays positive definite.
    """
    first, shape, _, fields = bounds
    for i in range(len(probes)):
        if first[i] == first[i + 1]:
            continue
        xx = xy = xz = yy = yz = zz = push_x = push_y = push_z = curvature = bend = splat(0.0)
        for r in range(first[i], first[i + 1]):
            x, y, z = load_xyz(fields, r, NORMAL)
            spring, push = load(fields, r, STIFFNESS), load(fields, r, FORCE)
            by_x, by_y, by_z = spring * x, spring * y, spring * z
            xx, xy, xz = xx + by_x * x, xy + by_x * y, xz + by_x * z
            yy, yz, zz = yy + by_y * y, yz + by_y * z, zz + by_z * z
            push_x, push_y, push_z = push_x + push * x, push_y + push * y, push_z + push * z
            if shape[r] != WALL:
                dual, live = load(fields, r, DUAL), load(fields, r, LIVE)
                curvature += dual * load(fields, r, CURVATURE)
                bend += live * dual * (2.0 + 3.0 * larger(load(fields, r, EXCESS), 0.0))
                if shape[r] == RATE:
                    slope = 0.0 - live / load(fields, r, FIRST)
                    store(probes, i - 1, HESSIAN + 5, spring * slope * slope)
                    store(probes, i - 1, SLOPE + 2, push * slope)
                    store_xyz(probes, i, COUPLING, slope * by_x, slope * by_y, slope * by_z)
        store_xyz(probes, i, HESSIAN, xx + curvature, xy, xz)
        store_xyz(probes, i, HESSIAN + 3, yy + curvature, yz, zz + curvature)
        store_xyz(probes, i, SLOPE, push_x, push_y, push_z)
        store(probes, i, BEND, bend)


@lean_kernel
def sum_times(sums: Array, probes: Probes, block: int) -> None:
    """The gradient of a block's fronts, and their entries for the two times, by the chain rule -> sums (20, 24, 8)."""
    rows, fields, ends = probes
    begin = block * len(rows)
    slope = curvature = bend = splat(0.0)
    for i in range(begin, begin + len(rows)):
        x, y, z = load_xyz(fields, i, STRETCH)
        xx, xy, xz = load_xyz(fields, i, HESSIAN)
        yy, yz, zz = load_xyz(fields, i, HESSIAN + 3)
        by_x, by_y, by_z = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
        if KIND[rows[i - begin]] == TURN:
            cx, cy, cz = load_xyz(fields, i, COUPLING)
            lift, by_lift = load(fields, i - 1, STRETCH + 2), cx * x + cy * y + cz * z
            by_x, by_y, by_z = by_x + cx * lift, by_y + cy * lift, by_z + cz * lift
            store(fields, i - 1, PULL + 2, load(fields, i - 1, PULL + 2) + by_lift)
            curvature += by_lift * lift
        store_xyz(fields, i, PULL, by_x, by_y, by_z)
        push_x, push_y, push_z = load_xyz(fields, i, SLOPE)
        slope += push_x * x + push_y * y + push_z * z
        curvature += by_x * x + by_y * y + by_z * z
        bend += load(fields, i, BEND)
    span = load(ends, block, DURATION)
    curvature += bend / (span * span)
    store(sums, TIME, TIME, curvature)
    store(sums, TIME, NEXT_TIME, 0.0 - curvature)
    store(sums, NEXT_TIME, NEXT_TIME, curvature)
    store(sums, TIME, GRADIENT, 0.0 - slope)
    store(sums, NEXT_TIME, GRADIENT, slope)
    for axis in range(3):
        for k in range(6):
            pull = push = splat(0.0)
            for i in range(begin, begin + len(rows)):
                weight = load(fields, i, WEIGHTS + k)
                pull += weight * load(fields, i, PULL + axis)
                push += weight * load(fields, i, SLOPE + axis)
            row = FRONT_ROW[k] + axis
            store(sums, min(row, TIME), max(row, TIME), 0.0 - pull)
            store(sums, row, NEXT_TIME, pull)
            store(sums, row, GRADIENT, push)


@lean_kernel
def sum_knots(sums: Array, probes: Probes, block: int) -> None:
    """The entries of a block's fronts that pair two of p0, v0, a0, p1, v1, a1 -> sums (20, 24, 8)."""
    rows, fields, _ = probes
    begin = block * len(rows)
    for k in range(6):
        for other in range(k, 6):
            xx = xy = xz = yy = yz = zz = zx = zy = upper_x = upper_y = splat(0.0)
            for i in range(begin, begin + len(rows)):
                weight, other_weight = load(fields, i, WEIGHTS + k), load(fields, i, WEIGHTS + other)
                product = weight * other_weight
                x, y, z = load_xyz(fields, i, HESSIAN)
                xx, xy, xz = xx + product * x, xy + product * y, xz + product * z
                x, y, z = load_xyz(fields, i, HESSIAN + 3)
                yy, yz, zz = yy + product * x, yz + product * y, zz + product * z
                if KIND[rows[i - begin]] == TURN:
                    x, y, z = load_xyz(fields, i, COUPLING)
                    upper = weight * load(fields, i - 1, WEIGHTS + other)
                    lower = other_weight * load(fields, i - 1, WEIGHTS + k)
                    upper_x, upper_y = upper_x + upper * x, upper_y + upper * y
                    zx, zy, zz = zx + lower * x, zy + lower * y, zz + (upper + lower) * z
            row, column = FRONT_ROW[k], FRONT_ROW[other]
            store_xyz(sums, row, column, xx, xy, xz + upper_x)
            store_xyz(sums, row + 1, column, xy, yy, yz + upper_y)
            store_xyz(sums, row + 2, column, xz + zx, yz + zy, zz)


@lean_kernel
def add_sums(fronts: Array, sums: Array, block: int) -> None:
    """Add each lane of a block's sums (20, 24, 8) to its segment's front."""
    for n in range(block * WIDTH, min((block + 1) * WIDTH, len(fronts) + EXTRA_LANES)):
        front = fronts[max(n - EXTRA_LANES, 0)]
        for row in range(0 if n > EXTRA_LANES else 10, ROWS):  # the start is fixed
            for column in range(row // WIDTH * WIDTH, COLUMNS, WIDTH):
                store(front, row, column, load(front, row, column) + load_across(sums, row, column, n % WIDTH))


@lean_kernel
def add_encounters(fronts: Array, encounters: Encounters, scratch: Array) -> None:
    """Add the cost of moving obstacles, as `avoidance_cost` has left it. Its samples also move with their start time.

    `scratch` (3, 24) takes the derivatives of a sample's position in the unknowns of its front.
    """
    _, _, _, first, weights, stretch, shift, quadratics = encounters
    for s in range(len(fronts)):
        front = fronts[s]
        for i in range(first[s], first[s + 1]):
            for axis in range(3):
                scratch[axis, TIME], scratch[axis, NEXT_TIME] = shift[i, axis] - stretch[i, axis], stretch[i, axis]
                for k in range(6):
                    scratch[axis, FRONT_ROW[k] + axis] = weights[i, k]
            xx, xy, xz = quadratics[i, 0], quadratics[i, 1], quadratics[i, 2]
            yy, yz, zz = quadratics[i, 3], quadratics[i, 4], quadratics[i, 5]
            for column in range(0, COLUMNS, WIDTH):
                x, y, z = load(scratch, 0, column), load(scratch, 1, column), load(scratch, 2, column)
                by_x, by_y, by_z = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
                if column + WIDTH > GRADIENT:
                    only = load(_GRADIENT_LANE, 0, 0)
                    by_x, by_y = by_x + quadratics[i, 6] * only, by_y + quadratics[i, 7] * only
                    by_z += quadratics[i, 8] * only
                for row in range(min(column + WIDTH, ROWS)):
                    entries = scratch[0, row] * by_x + scratch[1, row] * by_y + scratch[2, row] * by_z
                    store(front, row, column, load(front, row, column) + entries)
