"""Builds the Newton system from the cost and from the bounds' weights and forces."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.banded import GRADIENT, NEXT_TIME, TIME, add_duration_term, front_row
from mighty_planner.optimization.guess import Guess
from mighty_planner.optimization.interior_point.bounds import RATE, Bounds
from mighty_planner.optimization.plain_costs import REFERENCE_WEIGHT, reference_cost, time_cost
from mighty_planner.optimization.probes import EFFORT, Probes


@kernel
def start_system(
    fronts: Array, quadratics: Array, guess: Guess, probes: Probes, jerk_weight: float, damping: float
) -> float:
    """Begin the fronts and the probes' quadratics (P, 9) with time, references and jerk, and return their cost.

    Damping keeps the durations' steps short.
    """
    fronts.fill(0.0)
    quadratics.fill(0.0)
    references, kind, value = guess.references, probes.kind, probes.value
    by_knots = np.zeros(guess.knots.shape)
    cost = reference_cost(guess.knots, references, by_knots)
    for s in range(len(fronts)):
        time, slope, curvature = time_cost(guess.durations[s], guess.prices[s], guess.finest_s)
        add_duration_term(fronts, s, slope, curvature + damping * guess.prices[s] / guess.durations[s])
        cost += time
        for k in range(6):
            if not math.isnan(references[s, k // 3, 0]):
                fronts[s, k, k], fronts[s, k, GRADIENT] = REFERENCE_WEIGHT, by_knots[s, k // 3, k % 3]
    for i in range(len(quadratics)):
        if kind[i] == EFFORT:
            quadratics[i, 0] = quadratics[i, 3] = quadratics[i, 5] = 2 * jerk_weight
            for axis in range(3):
                cost += jerk_weight * value[i, axis] ** 2
                quadratics[i, 6 + axis] = 2 * jerk_weight * value[i, axis]
    return cost


@kernel
def add_bounds(quadratics: Array, bounds: Bounds, stiffness: Array, force: Array, duals: Array) -> None:
    """Each bound acts on its probe as a spring along its normal. The last three arrays are (R,)."""
    probe, _, _, _, normal, curvature, _ = bounds
    for r in range(len(force)):
        i, x, y, z = probe[r], normal[0, r], normal[1, r], normal[2, r]
        spring, bend, push = stiffness[r], duals[r] * curvature[r], force[r]
        quadratics[i, 0] += spring * x * x + bend
        quadratics[i, 1] += spring * x * y
        quadratics[i, 2] += spring * x * z
        quadratics[i, 3] += spring * y * y + bend
        quadratics[i, 4] += spring * y * z
        quadratics[i, 5] += spring * z * z + bend
        quadratics[i, 6] += push * x
        quadratics[i, 7] += push * y
        quadratics[i, 8] += push * z


@kernel
def add_couplings(
    fronts: Array,
    quadratics: Array,
    probes: Probes,
    bounds: Bounds,
    durations: Array,
    stiffness: Array,
    force: Array,
    duals: Array,
) -> None:
    """What `add_bounds` leaves out: a limit's curvature in the duration, and a body rate's dependence on the lift.

    The curvature is only estimated, from the limit's dual, so that the matrix stays positive definite.
    A body rate's probe i is of jerk, and probe i - 1 is its lift. The last three arrays are (R,).
    """
    first, _, _, weights, _, stretch = probes
    probe, shape, numbers, value, normal, _, walls = bounds
    by_jerk, bends = np.empty(20), np.zeros(len(durations))
    s = 0
    for r in range(walls, len(force)):
        i = np.int64(probe[r])
        s = s if i >= first[s] else 0  # each limit's bounds run through the segments in order
        while i >= first[s + 1]:
            s += 1
        bends[s] += duals[r] * (2 + 3 * max(value[r], 0.0))
        if shape[r] != RATE:
            continue
        slope = -1 / numbers[0, r]
        quadratics[i - 1, 5] += stiffness[r] * slope * slope
        quadratics[i - 1, 8] += force[r] * slope
        by_jerk[NEXT_TIME] = normal[0, r] * stretch[i, 0] + normal[1, r] * stretch[i, 1] + normal[2, r] * stretch[i, 2]
        by_jerk[TIME] = -by_jerk[NEXT_TIME]
        for k in range(6):
            for axis in range(3):
                by_jerk[front_row(k) + axis] = weights[i, k] * normal[axis, r]
        for k in range(8):  # the lift's derivatives: in six heights, then in two times
            if k < 6:
                row, derivative = front_row(k) + 2, weights[i - 1, k]
            elif k == 6:
                row, derivative = TIME, -stretch[i - 1, 2]
            else:
                row, derivative = NEXT_TIME, stretch[i - 1, 2]
            by_lift = stiffness[r] * slope * derivative
            if by_lift != 0:
                for column in range(row + 1):
                    fronts[s, column, row] += by_lift * by_jerk[column]
                for column in range(row, 20):
                    fronts[s, row, column] += by_lift * by_jerk[column]
    for s in range(len(durations)):
        add_duration_term(fronts, s, 0.0, bends[s] / durations[s] ** 2)
