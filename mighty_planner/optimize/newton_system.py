"""Builds the Newton system from the cost and from the bounds' weights and forces."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner._jit import Array, kernel
from mighty_planner.optimize.banded import GRADIENT, NEXT_TIME, TIME, add_duration_term
from mighty_planner.optimize.bounds import RATE, Bounds
from mighty_planner.optimize.probes import EFFORT, Probes

# Seconds for a squared metre, or a squared metre a second, of error at a reference.
REFERENCE_WEIGHT = 2e3


@kernel
def add_time_cost(fronts: Array, durations: Array, prices: Array, floor_s: float, damping: float) -> float:
    """Each second at its price (M,), with a soft floor under the durations. Damping keeps their steps short."""
    cost = 0.0
    for s in range(len(durations)):
        span = durations[s]
        squeeze = (floor_s / span) ** 3
        cost += prices[s] * span * (1 + squeeze / 2)
        add_duration_term(fronts, s, prices[s] * (1 - squeeze), prices[s] * (3 * squeeze + damping) / span)
    return cost


@kernel
def add_reference_cost(fronts: Array, knots: Array, references: Array) -> float:
    """References (M + 1, 2, 3) on positions and velocities; NaN where there is none."""
    cost = 0.0
    for s in range(1, len(fronts)):
        for k in range(6):
            error = knots[s, k // 3, k % 3] - references[s, k // 3, k % 3]
            if not math.isnan(error):
                cost += REFERENCE_WEIGHT * error * error / 2
                fronts[s, k, k] += REFERENCE_WEIGHT
                fronts[s, k, GRADIENT] += REFERENCE_WEIGHT * error
    return cost


@kernel
def set_jerk_cost(quadratics: Array, probes: Probes, weight: float) -> float:
    """Start the probes' quadratics (P, 9) afresh, with the integral of squared jerk."""
    cost, kind, value = 0.0, probes.kind, probes.value
    for i in range(len(quadratics)):
        for k in range(9):
            quadratics[i, k] = 0.0
        if kind[i] == EFFORT:
            quadratics[i, 0] = quadratics[i, 3] = quadratics[i, 5] = 2 * weight
            for axis in range(3):
                cost += weight * value[i, axis] ** 2
                quadratics[i, 6 + axis] = 2 * weight * value[i, axis]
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
def add_lift_coupling(
    fronts: Array, quadratics: Array, probes: Probes, bounds: Bounds, stiffness: Array, force: Array
) -> None:
    """A body-rate bound also depends on the height of the probe before its own. Adds what `add_bounds` left out."""
    first, _, _, weights, _, stretch = probes
    probe, shape, numbers, _, normal, _, walls = bounds
    by_jerk = np.empty(20)
    s = 0
    for r in range(walls, len(force)):
        if shape[r] != RATE:
            continue
        i, slope = np.int64(probe[r]), -1 / numbers[0, r]
        while i >= first[s + 1]:
            s += 1
        quadratics[i - 1, 5] += stiffness[r] * slope * slope
        quadratics[i - 1, 8] += force[r] * slope
        by_jerk[NEXT_TIME] = normal[0, r] * stretch[i, 0] + normal[1, r] * stretch[i, 1] + normal[2, r] * stretch[i, 2]
        by_jerk[TIME] = -by_jerk[NEXT_TIME]
        for k in range(6):
            for axis in range(3):
                by_jerk[3 * k + k // 3 + axis] = weights[i, k] * normal[axis, r]
        for k in range(8):  # the lift's derivatives: in six heights, then in two times
            row = 3 * k + k // 3 + 2 if k < 6 else 10 * k - 51
            by_lift = stiffness[r] * slope * (weights[i - 1, k] if k < 6 else (2 * k - 13) * stretch[i - 1, 2])
            if by_lift != 0:
                for column in range(row + 1):
                    fronts[s, column, row] += by_lift * by_jerk[column]
                for column in range(row, 20):
                    fronts[s, row, column] += by_lift * by_jerk[column]
