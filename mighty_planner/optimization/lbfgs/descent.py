"""The paper's solver: soft constraints, minimised by L-BFGS. A result that fails the check goes on, more stiffly.

The minimiser is compiled with its objective, which takes less time than a call from SciPy's would.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization import avoidance
from mighty_planner.optimization.avoidance import find_encounters
from mighty_planner.optimization.guess import Guess, first_guess
from mighty_planner.optimization.lbfgs.objective import EXACT_GRAM, SURROGATE_GRAM, Objective, sample_basis
from mighty_planner.optimization.lbfgs.variables import evaluate, pack
from mighty_planner.optimization.outcome import Outcome, failure_of
from mighty_planner.optimization.task import Task
from mighty_planner.trajectory.allowance import tightened

BUDGET = 1000  # iterations for each round
_MEMORY = 32
# Stop when the cost falls by less than this share over this many iterations; later rounds wait longer.
_SETTLED, _PATIENCE = 3e-4, 15
# For each round: the weight of the penalties, the share taken off the limits, and the intervals in a segment.
_ROUNDS = ((5.0, 0.015, 12), (30.0, 0.02, 20), (200.0, 0.03, 30), (2000.0, 0.03, 60))
_MARGIN_M = 0.03
_sample_basis = cache(sample_basis)


def lbfgs_attempt(
    task: Task,
    warm_knots: Array,
    warm_durations: Array,
    attempt: int,
    scaled: bool = True,
    exact_jerk: bool = False,
    plain: bool = False,
) -> Outcome:
    """Guess, and minimise until the check passes. Plain L-BFGS starts from the identity, as the paper's does."""
    guess, iterations = first_guess(task, warm_knots, warm_durations, attempt), 0
    # Soft penalties let a curve cut a corner that it cannot later be pushed back round, so a retry starts stiff.
    for stage in range(2 * attempt, len(_ROUNDS)):
        objective = make_objective(task, guess, stage, exact_jerk)
        unknowns = pack(guess, scaled)
        freedom = np.ones(len(unknowns)) if plain else _freedom(guess)
        iterations += _minimise(objective, guess, scaled, unknowns, freedom, _PATIENCE * (1 + stage))
        if not (failure := failure_of(task, guess)):
            break
    return guess.knots, guess.durations, failure, iterations, guess.followed


def make_objective(task: Task, guess: Guess, stage: int, exact_jerk: bool) -> Objective:
    """Soft constraints are always broken a little, so they are set inside the hard ones."""
    weight, share, intervals = _ROUNDS[stage]
    return Objective(
        task.faces,
        min(_MARGIN_M, 0.1 * float(np.ptp(task.path, axis=0).max())),
        tightened(task.limits, share),
        tightened(task.start_limits, share),
        weight,
        task.jerk_weight * (EXACT_GRAM if exact_jerk else SURROGATE_GRAM),
        find_encounters(*task.movers[:3], task.start[0], task.start_limits.v_max, len(guess.durations)),
        avoidance.WEIGHT * 3**stage,
        _sample_basis(intervals),
    )


def _freedom(guess: Guess) -> Array:
    """The diagonal (10 M,) of the first inverse Hessian.

    A knot beside a short segment is stiff, and its v and a move the curve much less than its p does.
    """
    shorter = np.minimum(guess.durations, np.roll(guess.durations, 1)) / guess.finest_s
    return (shorter[:, None] ** 2 * np.repeat([1, 10, 400, 1], [3, 3, 3, 1])).ravel()


@kernel
def _minimise(objective: Objective, guess: Guess, scaled: bool, unknowns: Array, freedom: Array, patience: int) -> int:
    """Leave the result in the guess. Returns the number of iterations."""
    size = len(unknowns)
    gradient, direction, trial, trial_gradient = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    moves, turns, history = np.empty((_MEMORY, size)), np.empty((_MEMORY, size)), np.empty(BUDGET + 1)
    inverses = np.empty(_MEMORY)
    history[0] = evaluate(objective, guess, scaled, unknowns, gradient)
    done = 0
    while done < BUDGET:
        _descent(gradient, freedom, moves, turns, inverses, done, direction)
        cost = _line_search(
            objective, guess, scaled, unknowns, history[done], gradient, direction, trial, trial_gradient
        )
        if not cost < history[done]:
            break
        slot = done % _MEMORY
        for i in range(size):
            moves[slot, i], turns[slot, i] = trial[i] - unknowns[i], trial_gradient[i] - gradient[i]
            unknowns[i], gradient[i] = trial[i], trial_gradient[i]
        curvature = _dot(moves[slot], turns[slot])
        inverses[slot] = 1 / curvature if curvature > 0 else 0.0
        done += 1
        history[done] = cost
        if done >= patience and history[done - patience] - cost < _SETTLED * cost:
            break
    evaluate(objective, guess, scaled, unknowns, gradient)
    return done


@kernel
def _descent(
    gradient: Array, freedom: Array, moves: Array, turns: Array, inverses: Array, done: int, out: Array
) -> None:
    """The two-loop recursion over the remembered moves and changes of gradient, each (memory, N).

    `inverses` (memory,) is one over each pair's product. The direction goes to out (N,).
    """
    shares, newest = np.empty(_MEMORY), (done - 1) % _MEMORY
    out.fill(0.0)
    _add(out, -1.0, gradient)
    for age in range(min(done, _MEMORY)):
        slot = (newest - age) % _MEMORY
        shares[slot] = inverses[slot] * _dot(moves[slot], out)
        _add(out, -shares[slot], turns[slot])
    remembered = done > 0 and inverses[newest] > 0
    probe, size = turns[newest] if remembered else gradient, 0.0
    for i in range(len(out)):
        size += freedom[i] * probe[i] ** 2
    scale = 1 / (inverses[newest] * size) if remembered else 0.1 / math.sqrt(size)
    for i in range(len(out)):
        out[i] *= scale * freedom[i]
    for age in range(min(done, _MEMORY) - 1, -1, -1):
        slot = (newest - age) % _MEMORY
        _add(out, shares[slot] - inverses[slot] * _dot(turns[slot], out), moves[slot])


@kernel
def _line_search(
    objective: Objective,
    guess: Guess,
    scaled: bool,
    unknowns: Array,
    cost: float,
    gradient: Array,
    direction: Array,
    trial: Array,
    trial_gradient: Array,
) -> float:
    """Bisect for the weak Wolfe conditions, which suit hinges (Lewis and Overton 2013). Returns the trial's cost."""
    slope = _dot(gradient, direction)
    short, long, length, trial_cost = 0.0, math.inf, 1.0, math.inf
    for _ in range(40):
        for i in range(len(trial)):
            trial[i] = unknowns[i] + length * direction[i]
        trial_cost = evaluate(objective, guess, scaled, trial, trial_gradient)
        if not trial_cost <= cost + 1e-4 * length * slope:
            long = length
        elif _dot(trial_gradient, direction) < 0.9 * slope:
            short = length
        else:
            break
        length = (short + long) / 2 if long < math.inf else 2 * length
    return trial_cost


@kernel
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _add(to: Array, factor: float, vector: Array) -> None:
    for i in range(len(to)):
        to[i] += factor * vector[i]
