"""The costs of time and of references, which both solvers share."""

from __future__ import annotations

import math

from mighty_planner.common.jit import Array, kernel

# Seconds for a squared metre, or a squared metre a second, of error at a reference.
REFERENCE_WEIGHT = 1e3
_FLOOR = 0.1  # of the shortest planned duration


@kernel
def time_cost(duration: float, price: float, finest_s: float) -> tuple[float, float, float]:
    """A segment's duration at its price, with a soft floor under it. Returns the cost and two derivatives."""
    squeeze = (_FLOOR * finest_s / duration) ** 3
    return price * duration * (1 + squeeze / 2), price * (1 - squeeze), 3 * price * squeeze / duration


@kernel
def reference_cost(knots: Array, references: Array, by_knots: Array) -> float:
    """References are (M + 1, 2, 3), NaN where there is none. Adds the gradient to by_knots (M + 1, 3, 3)."""
    cost = 0.0
    for knot in range(len(knots)):
        for order in range(2):
            if not math.isnan(references[knot, order, 0]):
                for axis in range(3):
                    error = knots[knot, order, axis] - references[knot, order, axis]
                    cost += REFERENCE_WEIGHT * error * error / 2
                    by_knots[knot, order, axis] += REFERENCE_WEIGHT * error
    return cost
