"""Smooths a first guess: the velocities and accelerations of least jerk, with durations and positions held."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.basis import effort_basis
from mighty_planner.optimization.plain_costs import REFERENCE_WEIGHT

_ANCHOR = 100.0  # the stiffness that holds a knot's position
_JERK_HESSIAN = 2 * effort_basis().T @ effort_basis()  # in a segment's scaled knots, for a duration of one
_BAND = 6


@kernel
def smooth(knots: Array, durations: Array, references: Array, followed: int, jerk_weight: float) -> None:
    """One Newton step, in place. Springs hold the positions, and the whole state of the first `followed` knots.

    The axes share one banded matrix. Row 3 k + order holds its entries from the diagonal on, and then each axis's
    gradient, which becomes its step.
    """
    free = 3 * len(durations)  # rows from 3 up to here; the start and the goal are held
    band = np.zeros((free + _BAND, _BAND + 3))
    for s in range(len(durations)):
        span = durations[s]
        scales, weight = (1.0, span, span * span), jerk_weight / (span * span * span * span * span)
        for k in range(6):
            for other in range(6):
                entry = weight * _JERK_HESSIAN[k, other] * scales[k % 3] * scales[other % 3]
                if other >= k:
                    band[3 * s + k, other - k] += entry
                for axis in range(3):
                    origin = 0.0 if other % 3 else knots[s, 0, axis]
                    band[3 * s + k, _BAND + axis] += entry * (knots[s + other // 3, other % 3, axis] - origin)
    for row in range(3, free):
        s, order = row // 3, row % 3
        if order == 0 or s < followed:
            band[row, 0] += _ANCHOR
        if order < 2 and not math.isnan(references[s, order, 0]):
            band[row, 0] += REFERENCE_WEIGHT
            for axis in range(3):
                band[row, _BAND + axis] += REFERENCE_WEIGHT * (knots[s, order, axis] - references[s, order, axis])
        inverse = band[row, 0] = 1 / band[row, 0] if band[row, 0] > 0 else 0.0
        for down in range(1, _BAND):
            factor = band[row, down] * inverse
            for column in range(down, _BAND + 3):
                band[row + down, column - down if column < _BAND else column] -= factor * band[row, column]
    for row in range(free - 1, 2, -1):
        for axis in range(3):
            known = band[row, _BAND + axis]
            for down in range(1, min(_BAND, free - row)):
                known += band[row, down] * band[row + down, _BAND + axis]
            step = band[row, _BAND + axis] = -known * band[row, 0]
            knots[row // 3, row % 3, axis] += step
