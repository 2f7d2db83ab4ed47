"""The paper's objective and its closed-form gradient in the knots and durations. The unit of cost is the second."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.avoidance import Encounters, avoidance_cost
from mighty_planner.optimization.basis import hull_basis
from mighty_planner.optimization.guess import Guess
from mighty_planner.optimization.lbfgs.penalties import add_penalties
from mighty_planner.optimization.plain_costs import reference_cost, time_cost
from mighty_planner.trajectory.limits import Limits

_JERK_POINTS = hull_basis(3)
# The Gram matrix of the quadratic Bernstein polynomials makes the jerk cost exact. The surrogate takes a diagonal.
EXACT_GRAM = np.array([[6, 3, 1], [3, 4, 3], [1, 3, 6]]) / 30
SURROGATE_GRAM = np.eye(3) / 5


class Objective(NamedTuple):
    """What the cost depends on, besides the spline."""

    faces: Array
    margin_m: float
    limits: Limits
    start_limits: Limits
    penalty_weight: float
    jerk_form: Array  # (3, 3): a Gram matrix times the weight of jerk
    encounters: Encounters
    mover_weight: float
    basis: Array  # (N, 4, 6): from `sample_basis`


def sample_basis(intervals: int) -> Array:
    """The weights (intervals + 1, 4, 6) of a segment's scaled knots in each derivative, at evenly spaced samples."""
    return np.array([[hull_basis(order, u, u)[0] for order in range(4)] for u in np.linspace(0, 1, intervals + 1)])


@kernel
def total_cost(objective: Objective, guess: Guess, by_knots: Array, by_durations: Array) -> float:
    """The cost of the guess's spline. Its gradient goes to by_knots (M + 1, 3, 3) and by_durations (M,)."""
    knots, durations, basis = guess.knots, guess.durations, objective.basis
    states, slopes, costs = np.empty((len(basis), 4, 3)), np.empty((len(basis), 4, 3)), np.empty(len(basis))
    ends, by_ends = np.empty((6, 3)), np.empty((6, 3))
    by_knots.fill(0.0)
    total = reference_cost(knots, guess.references, by_knots)
    for s in range(len(durations)):
        span = durations[s]
        powers = (1.0, span, span * span)
        for k in range(6):
            for axis in range(3):
                ends[k, axis], by_ends[k, axis] = knots[s + k // 3, k % 3, axis] * powers[k % 3], 0.0
        _sample(basis, ends, span, states, slopes, costs)
        limits = objective.start_limits if s < guess.recovering else objective.limits
        faces = objective.faces[guess.spans[s, 0] : guess.spans[s, 1]]
        add_penalties(states, faces, objective.margin_m, limits, costs, slopes)
        penalty, by_span = _integrate(basis, states, slopes, costs, span, objective.penalty_weight, by_ends)
        jerk = _jerk_cost(ends, span, objective.jerk_form, by_ends)
        time, by_time, _ = time_cost(span, guess.prices[s], guess.finest_s)
        total += time + jerk + penalty
        by_durations[s] = by_time - 5 * jerk / span + by_span
        for k in range(6):  # the scaled knots grow with the duration
            for axis in range(3):
                by_knots[s + k // 3, k % 3, axis] += by_ends[k, axis] * powers[k % 3]
                by_durations[s] += by_ends[k, axis] * ends[k, axis] * (k % 3) / span
    total += avoidance_cost(objective.encounters, knots, durations, objective.mover_weight)
    _add_avoidance_gradient(objective.encounters, by_knots, by_durations)
    return total if total < math.inf else math.inf


@kernel
def _sample(basis: Array, ends: Array, span: float, states: Array, slopes: Array, costs: Array) -> None:
    """Fill the states (N, 4, 3) from the scaled knots `ends` (6, 3), and clear slopes and costs."""
    scale = 1.0
    for order in range(4):
        for n in range(len(basis)):
            x, y, z = 0.0, 0.0, 0.0
            for k in range(6):
                weight = basis[n, order, k]
                x, y, z = x + weight * ends[k, 0], y + weight * ends[k, 1], z + weight * ends[k, 2]
            states[n, order, 0], states[n, order, 1], states[n, order, 2] = x * scale, y * scale, z * scale
            slopes[n, order, 0] = slopes[n, order, 1] = slopes[n, order, 2] = costs[n] = 0.0
        scale /= span


@kernel
def _integrate(
    basis: Array, states: Array, slopes: Array, costs: Array, span: float, weight: float, by_ends: Array
) -> tuple[float, float]:
    """The trapezoid rule. Returns the integral, and its derivative in the duration with the scaled knots held."""
    total, by_span, last = 0.0, 0.0, len(costs) - 1
    for n in range(last + 1):
        if costs[n] == 0:
            continue
        share = weight * span / last * (0.5 if n == 0 or n == last else 1.0)
        total += share * costs[n]
        scale = share
        for order in range(4):
            for axis in range(3):
                if slopes[n, order, axis] != 0:
                    by_span -= share * order * slopes[n, order, axis] * states[n, order, axis]
                    for k in range(6):
                        by_ends[k, axis] += scale * slopes[n, order, axis] * basis[n, order, k]
            scale /= span
    return total, (by_span + total) / span


@kernel
def _jerk_cost(ends: Array, span: float, form: Array, by_ends: Array) -> float:
    """A quadratic form in the three control points of jerk, over the fifth power of the duration."""
    cost, scale = 0.0, 1 / span**5
    for axis in range(3):
        first, middle, last = 0.0, 0.0, 0.0
        for k in range(6):
            first += _JERK_POINTS[0, k] * ends[k, axis]
            middle += _JERK_POINTS[1, k] * ends[k, axis]
            last += _JERK_POINTS[2, k] * ends[k, axis]
        points = (first, middle, last)
        for m in range(3):
            pull = scale * (form[m, 0] * first + form[m, 1] * middle + form[m, 2] * last)
            cost += pull * points[m]
            for k in range(6):
                by_ends[k, axis] += 2 * pull * _JERK_POINTS[m, k]
    return cost


@kernel
def _add_avoidance_gradient(encounters: Encounters, by_knots: Array, by_durations: Array) -> None:
    """Every earlier duration shifts a segment in time."""
    _, _, _, first, weights, stretch, shift, quadratics = encounters
    by_delay = 0.0
    for s in range(len(by_durations) - 1, -1, -1):
        by_durations[s] += by_delay
        for i in range(first[s], first[s + 1]):
            for axis in range(3):
                slope = quadratics[i, 6 + axis]
                by_durations[s] += slope * stretch[i, axis]
                by_delay += slope * shift[i, axis]
                for k in range(6):
                    by_knots[s + k // 3, k % 3, axis] += slope * weights[i, k]
