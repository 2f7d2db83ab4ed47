"""The banded Newton solver: a primal-dual interior-point method on Bézier control points, from an infeasible start."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.optimization import avoidance
from mighty_planner.optimization.avoidance import avoidance_cost, find_encounters
from mighty_planner.optimization.guess import Guess, first_guess
from mighty_planner.optimization.interior_point.banded import COLUMNS, ROWS, TIME, solve_fronts, take_step
from mighty_planner.optimization.interior_point.bounds import (
    Bounds,
    bound_steps,
    make_bounds,
    measure_bounds,
    set_limits,
    set_walls,
)
from mighty_planner.optimization.interior_point.lanes import WIDTH, aligned_zeros
from mighty_planner.optimization.interior_point.limit_table import LIMIT_KIND, limit_tables
from mighty_planner.optimization.interior_point.newton_system import (
    add_bounds,
    add_encounters,
    add_sums,
    charge_effort,
    start_system,
    sum_knots,
    sum_times,
)
from mighty_planner.optimization.interior_point.probes import (
    EFFORT,
    LIFT,
    POSITION,
    TURN,
    Probes,
    make_probes,
    place_probes,
    probe_steps,
)
from mighty_planner.optimization.interior_point.slacks import advance, centre, springs
from mighty_planner.optimization.outcome import Outcome, failure_of
from mighty_planner.optimization.task import Task

BUDGET = 40  # iterations for each guess
_FEASIBLE = 3e-4  # the greatest value of a bound that counts as met
_FIRST_BARRIER = 0.02  # of the mean duration
_LAST_BARRIER = 6e-5  # of the shortest planned duration, as is the next
_SETTLED = 4e-3
_MOST_STRETCH = 0.4  # of a duration, in one step
_STUCK = 0.1  # a running mean of the step's length
# Knots can slide along the curve for almost no gain, and each slide breaks bounds to second order. So the damping
# of the durations doubles once the barrier is low: with the durations held, what is left is convex.
_FIRST_DAMPING, _LAST_DAMPING = 0.4, 300.0


@kernel
def newton_attempt(task: Task, warm_knots: Array, warm_durations: Array, attempt: int) -> Outcome:
    """Guess, iterate and check. It is one kernel, since a call from Python costs more than an iteration."""
    guess = first_guess(task, warm_knots, warm_durations, attempt)
    iterations = _iterate(task, guess, avoidance.WEIGHT * (8.0 if attempt else 1.0))
    return guess.knots, guess.durations, failure_of(task, guess), iterations, guess.followed


@kernel
def constrain(task: Task, guess: Guess) -> tuple[Probes, Bounds]:
    """The bounds of the corridor and the limits, and the probes that they act on."""
    segments, split = len(guess.durations), max(guess.recovering, 1)
    early, late = limit_tables(task.limits, task.start, task.start_limits.v_max)
    kinds, limits = 1 << POSITION | 1 << EFFORT, 0
    for n in range(len(LIMIT_KIND)):
        if early[0][n] or late[0][n]:
            kinds, limits = kinds | 1 << LIMIT_KIND[n] | (LIMIT_KIND[n] == TURN) << LIFT, limits | 1 << n
    probes = make_probes(segments, kinds)
    bounds = make_bounds(probes, guess.spans, limits)
    set_walls(bounds, probes.row, task.faces, guess.spans, guess.knots)
    set_limits(bounds, probes.row, early, late, split, segments)
    return probes, bounds


@kernel
def _iterate(task: Task, guess: Guess, mover_weight: float) -> int:
    """Leave the cheapest feasible iterate in the guess, or else the last. Returns the number of iterations."""
    knots, durations, movers = guess.knots, guess.durations, task.movers
    segments = len(durations)
    probes, bounds = constrain(task, guess)
    encounters = find_encounters(
        movers.positions, movers.radii, movers.step_s, task.start[0], task.start_limits.v_max, segments
    )
    fronts, sums = aligned_zeros(segments, ROWS, COLUMNS), aligned_zeros(ROWS, COLUMNS, WIDTH)
    step, best, scratch = np.zeros((segments + 1, 10)), np.zeros((segments, 10)), np.zeros((3, COLUMNS))
    barrier, last_barrier, damping = 0.0, _LAST_BARRIER * guess.finest_s, _FIRST_DAMPING
    for s in range(segments):
        barrier += _FIRST_BARRIER * durations[s] / segments
    least_cost, previous_cost, length, headway, iteration = math.inf, math.inf, 0.0, 1.0, 0
    while True:
        place_probes(probes, knots, durations)
        feasible = measure_bounds(bounds, probes.fields) <= _FEASIBLE
        cost = start_system(fronts, guess, damping) + charge_effort(probes, task.jerk_weight)
        cost += avoidance_cost(encounters, knots, durations, mover_weight)
        if feasible and cost < least_cost:
            least_cost = cost
            _save(knots, durations, best)
        settled = barrier <= last_barrier and abs(cost - previous_cost) < _SETTLED * length * guess.finest_s
        if (feasible and settled) or iteration == BUDGET or headway < _STUCK or not cost < math.inf:
            break
        if iteration == 0:
            centre(bounds.fields, barrier)
        contradicted = springs(bounds.fields, barrier)
        if contradicted and iteration > 0:
            break
        add_bounds(probes.fields, bounds)
        for block in range(len(probes.fields) // len(probes.row)):
            sum_times(sums, probes, block)
            sum_knots(sums, probes, block)
            add_sums(fronts, sums, block)
        add_encounters(fronts, encounters, scratch)
        solve_fronts(fronts, step)
        probe_steps(probes, step)
        bound_steps(bounds, probes.fields)
        length, barrier = advance(bounds.fields, barrier, _longest(step, durations))
        take_step(step, length, knots, durations)
        if barrier <= 5 * last_barrier:
            barrier, damping = max(barrier, last_barrier), min(2 * damping, _LAST_DAMPING)
        previous_cost, headway, iteration = cost, 0.7 * headway + 0.3 * length, iteration + 1
    if least_cost < math.inf:
        _restore(best, knots, durations)
    return iteration


@lean_kernel
def _longest(step: Array, durations: Array) -> float:
    """The share of a step that changes no duration too much."""
    share = 1.0
    for s in range(len(durations)):
        share = min(share, _MOST_STRETCH * durations[s] / abs(step[s + 1, TIME] - step[s, TIME]))
    return share


@lean_kernel
def _save(knots: Array, durations: Array, store: Array) -> None:
    """A row of the store (M, 10) is a segment's first knot and its duration."""
    for s in range(len(durations)):
        store[s, TIME] = durations[s]
        for k in range(9):
            store[s, k] = knots[s, k // 3, k % 3]


@lean_kernel
def _restore(store: Array, knots: Array, durations: Array) -> None:
    for s in range(len(durations)):
        durations[s] = store[s, TIME]
        for k in range(9):
            knots[s, k // 3, k % 3] = store[s, k]
