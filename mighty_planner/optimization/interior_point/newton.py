"""The banded Newton solver: a primal-dual interior-point method on Bézier control points, from an infeasible start."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization import avoidance
from mighty_planner.optimization.avoidance import Encounters, avoidance_cost, find_encounters
from mighty_planner.optimization.banded import TIME, add_quadratics, solve_fronts, take_step
from mighty_planner.optimization.guess import Guess, guesses
from mighty_planner.optimization.interior_point.bounds import (
    Bounds,
    bound_steps,
    limit_table,
    make_bounds,
    measure_bounds,
)
from mighty_planner.optimization.interior_point.newton_system import add_bounds, add_couplings, start_system
from mighty_planner.optimization.interior_point.slacks import advance, centre, contradicted, springs
from mighty_planner.optimization.probes import (
    EFFORT,
    KINDS,
    LIFT,
    POSITION,
    TURN,
    Probes,
    make_probes,
    place_probes,
    probe_steps,
)
from mighty_planner.optimization.smoothing import smooth
from mighty_planner.optimization.task import Task
from mighty_planner.trajectory.allowance import tightened, widened
from mighty_planner.trajectory.spline import Spline

BUDGET = 40  # iterations for each guess
_SLACK = 3e-4  # the share of each limit that is left unused
_FEASIBLE = 3e-4  # the greatest value of a bound that counts as met
_FIRST_BARRIER = 0.02  # of the mean duration
_LAST_BARRIER = 6e-5  # of the shortest planned duration, as is the next
_SETTLED = 4e-3
_MOST_STRETCH = 0.4  # of a duration, in one step
_STUCK = 0.1  # a running mean of the step's length
# Knots can slide along the curve for almost no gain, and each slide breaks bounds to second order. So the damping
# of the durations doubles once the barrier is low: with the durations held, what is left is convex.
_FIRST_DAMPING, _LAST_DAMPING = 0.4, 300.0


def newton_candidates(task: Task, warm: Spline | None) -> Iterator[tuple[Guess, int]]:
    """Results to check, each with its iterations."""
    for attempt, guess in enumerate(guesses(task, warm)):
        smooth(guess, task.jerk_weight)
        probes, bounds = constrain(task, guess)
        encounters = find_encounters(*task.movers[:3], task.start[0], task.start_limits.v_max, len(guess.durations))
        yield guess, _iterate(guess, probes, bounds, encounters, task.jerk_weight, avoidance.WEIGHT * 8**attempt)


def constrain(task: Task, guess: Guess) -> tuple[Probes, Bounds]:
    """The bounds of the corridor and the limits, and the probes that they act on."""
    segments, split = len(guess.durations), max(guess.recovering, 1)
    strict = tightened(task.limits, _SLACK)
    opening = widened(strict, task.start, 0.0)  # the start may lie in the slack
    opening = opening._replace(v_max=min(opening.v_max, task.start_limits.v_max * (1 + 5e-5)))
    early, late = limit_table(opening), limit_table(strict)
    reach = np.array([(0, split)] * len(early) + [(split, segments)] * len(late))
    kinds = {POSITION, EFFORT, *(row[0] for row in early + late)}
    probes = make_probes(segments, np.array([(TURN if kind == LIFT else kind) in kinds for kind in KINDS]))
    table = np.array(early + late, dtype=float)
    return probes, make_bounds(probes, task.faces, guess.spans, guess.knots, table, reach)


@kernel
def _iterate(
    guess: Guess, probes: Probes, bounds: Bounds, encounters: Encounters, jerk_weight: float, mover_weight: float
) -> int:
    """Leave the cheapest feasible iterate in the guess, or else the last. Returns the number of iterations."""
    knots, durations = guess.knots, guess.durations
    segments, rows, count = len(durations), len(bounds.value), len(probes.value)
    fronts, step = np.empty((segments, 20, 21)), np.zeros((segments + 1, 10))
    quadratics, moves, no_shift = np.empty((count, 9)), np.empty((count, 3)), np.zeros((count, 3))
    slacks, duals, change = np.empty(rows), np.empty(rows), np.empty(rows)
    stiffness, force = np.empty(rows), np.empty(rows)
    best, least_cost = np.empty((segments, 10)), math.inf
    barrier = _FIRST_BARRIER * durations.mean()
    last_barrier, damping = _LAST_BARRIER * guess.finest_s, _FIRST_DAMPING
    previous_cost, length, headway, iteration = math.inf, 0.0, 1.0, 0
    while True:
        place_probes(probes, knots, durations)
        feasible = measure_bounds(bounds, probes.value) <= _FEASIBLE
        cost = start_system(fronts, quadratics, guess, probes, jerk_weight, damping)
        cost += avoidance_cost(encounters, knots, durations, mover_weight)
        if feasible and cost < least_cost:
            least_cost = cost
            _save(knots, durations, best)
        settled = barrier <= last_barrier and abs(cost - previous_cost) < _SETTLED * length * guess.finest_s
        if (feasible and settled) or iteration == BUDGET or headway < _STUCK or not cost < math.inf:
            break
        if iteration == 0:
            centre(bounds.value, barrier, slacks, duals)
        elif contradicted(duals):
            break
        springs(bounds.value, slacks, duals, barrier, stiffness, force)
        add_bounds(quadratics, bounds, stiffness, force, duals)
        add_couplings(fronts, quadratics, probes, bounds, durations, stiffness, force, duals)
        add_quadratics(fronts, probes.first, probes.weights, probes.stretch, no_shift, quadratics)
        add_quadratics(
            fronts, encounters.first, encounters.weights, encounters.stretch, encounters.shift, encounters.quadratics
        )
        solve_fronts(fronts, step)
        probe_steps(probes, step, moves)
        bound_steps(bounds, moves, change)
        length, barrier = advance(slacks, duals, barrier, stiffness, force, change, _longest(step, durations))
        take_step(step, length, knots, durations)
        if barrier <= 5 * last_barrier:
            barrier, damping = max(barrier, last_barrier), min(2 * damping, _LAST_DAMPING)
        previous_cost, headway, iteration = cost, 0.7 * headway + 0.3 * length, iteration + 1
    if least_cost < math.inf:
        _restore(best, knots, durations)
    return iteration


@kernel
def _longest(step: Array, durations: Array) -> float:
    """The share of a step that changes no duration too much."""
    share = 1.0
    for s in range(len(durations)):
        share = min(share, _MOST_STRETCH * durations[s] / abs(step[s + 1, TIME] - step[s, TIME]))
    return share


@kernel
def _save(knots: Array, durations: Array, store: Array) -> None:
    """A row of the store (M, 10) is a segment's first knot and its duration."""
    for s in range(len(durations)):
        store[s, TIME] = durations[s]
        for k in range(9):
            store[s, k] = knots[s, k // 3, k % 3]


@kernel
def _restore(store: Array, knots: Array, durations: Array) -> None:
    for s in range(len(durations)):
        durations[s] = store[s, TIME]
        for k in range(9):
            knots[s, k // 3, k % 3] = store[s, k]
