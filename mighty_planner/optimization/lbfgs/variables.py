"""The unknowns of L-BFGS: ten for each segment, which are its first knot's p, v, a and the log of its duration.

Scaled, as in the paper, v and a are multiplied by the mean of the two neighbouring durations and by its square.
The start's nine are never read, and their gradient is zero.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.guess import Guess
from mighty_planner.optimization.lbfgs.objective import Objective, total_cost


def pack(guess: Guess, scaled: bool) -> Array:
    """The unknowns (10 M,) of the guess's spline."""
    durations = guess.durations
    unknowns = np.zeros((len(durations), 10))
    local_s = (durations[1:] + durations[:-1])[:, None, None] / 2 if scaled else 1.0
    unknowns[1:, :9] = (guess.knots[1:-1] * local_s ** np.arange(3)[:, None]).reshape(-1, 9)
    unknowns[:, 9] = np.log(durations)
    return unknowns.ravel()


@kernel
def evaluate(objective: Objective, guess: Guess, scaled: bool, unknowns: Array, gradient: Array) -> float:
    """Set the guess's spline from the unknowns (10 M,), and return its cost. The gradient is in the unknowns."""
    knots, durations = guess.knots, guess.durations
    segments = len(durations)
    for s in range(segments):
        durations[s] = math.exp(unknowns[10 * s + 9])
        rate = 2 / (durations[s - 1] + durations[s]) if scaled and s else 1.0
        powers = (1.0, rate, rate * rate)
        for k in range(9 if s else 0):
            knots[s, k // 3, k % 3] = unknowns[10 * s + k] * powers[k // 3]
    by_knots, by_durations = np.empty((segments + 1, 3, 3)), np.empty(segments)
    cost = total_cost(objective, guess, by_knots, by_durations)
    for s in range(1, segments):
        rate = 2 / (durations[s - 1] + durations[s]) if scaled else 1.0
        powers, by_local = (1.0, rate, rate * rate), 0.0
        for k in range(9):
            gradient[10 * s + k] = by_knots[s, k // 3, k % 3] * powers[k // 3]
            by_local -= by_knots[s, k // 3, k % 3] * knots[s, k // 3, k % 3] * (k // 3) * rate
        if scaled:
            by_durations[s - 1] += by_local / 2
            by_durations[s] += by_local / 2
    for k in range(9):
        gradient[k] = 0.0
    for s in range(segments):
        gradient[10 * s + 9] = by_durations[s] * durations[s]
    return cost
