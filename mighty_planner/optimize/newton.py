"""The banded Newton solver: a primal-dual interior-point method on Bézier control points, from an infeasible start."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mighty_planner._jit import Array, kernel
from mighty_planner.optimize.avoidance import WEIGHT, Encounters, avoidance_cost, find_encounters
from mighty_planner.optimize.banded import TIME, add_quadratics, solve_fronts
from mighty_planner.optimize.bounds import Bounds, bound_steps, limit_table, make_bounds, measure_bounds
from mighty_planner.optimize.guess import Guess, first_guess
from mighty_planner.optimize.newton_system import (
    add_bounds,
    add_lift_coupling,
    add_reference_cost,
    add_time_cost,
    set_jerk_cost,
)
from mighty_planner.optimize.probes import EFFORT, LIFT, POSITION, TURN, Probes, make_probes, place_probes, probe_steps
from mighty_planner.optimize.task import Task
from mighty_planner.trajectory.allowance import tightened, widened
from mighty_planner.trajectory.spline import Spline

_SLACK = 3e-4  # the share of each limit that is left unused
_FEASIBLE = 3e-4
# mu0, s0, damping, cap, mu_end, give, sigma, stop, floor, budget, tau, log, mover cap, reset
P = np.array([0.02, 0.2, 0.3, 0.4, 3e-5, 1e-6, 0.1, 3e-4, 0.1, 40, 0.99, 0, 0.5, 1.0, 0, 0, 0, 0])


def newton_candidates(task: Task, warm: Spline | None) -> Iterator[tuple[Guess, int]]:
    """Results to check, each with its iterations: from the best guess, and then from a cautious one."""
    for caution, begin in ((1.0, warm), (2.0, warm if len(task.leg_times) else None)):
        guess = first_guess(task, begin, caution)
        yield guess, _improve(task, guess, WEIGHT * caution**3)


def _improve(task: Task, guess: Guess, avoidance: float) -> int:
    segments = len(guess.durations)
    strict = tightened(task.limits, _SLACK)
    opening = widened(strict, task.start, 0.0)
    opening = opening._replace(v_max=min(opening.v_max, task.start_limits.v_max * (1 + 5e-5)))
    early, late, split = limit_table(opening), limit_table(strict), max(guess.recovering, 1)
    table = np.array(early + late, dtype=float)
    reach = np.array([(0, split)] * len(early) + [(split, segments)] * len(late))
    used = np.zeros(7, dtype=bool)
    used[[POSITION, EFFORT, *(row[0] for row in early + late)]] = True
    used[LIFT] = used[TURN]
    probes = make_probes(segments, used)
    bounds = make_bounds(probes, task.faces, guess.spans, guess.knots[[0, -1], 0], table, reach)
    encounters = find_encounters(*task.movers, task.start[0], task.start_limits.v_max, segments)
    # Time over a limit costs more than the speed gains, so that slowing down is never put off.
    prices = np.ones(segments)
    prices[: guess.recovering] = 1 + 2 * task.start_limits.v_max / task.limits.v_max
    return _iterate(guess, probes, bounds, encounters, prices, task.jerk_weight, avoidance, P)


@kernel
def _iterate(
    guess: Guess,
    probes: Probes,
    bounds: Bounds,
    encounters: Encounters,
    prices: Array,
    smoothing: float,
    avoidance: float,
    P: Array,
) -> int:
    """Leave the cheapest feasible iterate in the guess, or else the last. Returns the number of iterations."""
    knots, durations = guess.knots, guess.durations
    segments, rows, count = len(durations), len(bounds.value), len(probes.value)
    fronts, step = np.empty((segments, 20, 21)), np.zeros((segments + 1, 10))
    quadratics, moves, no_shift = np.empty((count, 9)), np.empty((count, 3)), np.zeros((count, 3))
    slacks, duals, stiffness, force, change = (
        np.empty(rows),
        np.empty(rows),
        np.empty(rows),
        np.empty(rows),
        np.empty(rows),
    )
    best_knots, best_durations, best = np.empty((segments + 1, 3, 3)), np.empty(segments), math.inf
    scale = 0.0
    for s in range(segments):
        scale += durations[s] / segments
    barrier, previous, length, iteration = P[0] * scale, math.inf, 0.0, 0
    while True:
        place_probes(probes, knots, durations)
        worst = measure_bounds(bounds, probes.value)
        if iteration == 0:
            for r in range(rows):
                slacks[r] = max(abs(bounds.value[r]), P[1])
                duals[r] = barrier / slacks[r]
        fronts.fill(0.0)
        cost = add_time_cost(fronts, durations, prices, P[8] * guess.finest_s, P[2])
        cost += add_reference_cost(fronts, knots, guess.references)
        cost += set_jerk_cost(quadratics, probes, smoothing)
        cost += avoidance_cost(encounters, knots, durations, avoidance)
        if worst <= _FEASIBLE and cost < best:
            best = cost
            _copy(knots, durations, best_knots, best_durations)
        settled = barrier <= P[4] * scale and abs(cost - previous) < P[7] * length * cost
        if (settled and worst <= _FEASIBLE) or iteration == P[9] or not cost < math.inf:
            break
        previous = cost
        _springs(bounds.value, slacks, duals, barrier, stiffness, force, P)
        add_bounds(quadratics, bounds, stiffness, force, duals)
        add_lift_coupling(fronts, quadratics, probes, bounds, stiffness, force)
        add_quadratics(fronts, probes.first, probes.weights, probes.stretch, no_shift, quadratics)
        add_quadratics(
            fronts, encounters.first, encounters.weights, encounters.stretch, encounters.shift, encounters.quadratics
        )
        solve_fronts(fronts, step)
        probe_steps(probes, step, moves)
        bound_steps(bounds, moves, change)
        longest = 1.0
        for s in range(segments):
            longest = min(longest, P[3] * durations[s] / abs(step[s + 1, TIME] - step[s, TIME]))
        length, dual_length, gap = _advance(slacks, duals, barrier, stiffness, force, change, longest, P)
        for s in range(segments):
            durations[s] += length * (step[s + 1, TIME] - step[s, TIME])
            for k in range(9):
                knots[s, k // 3, k % 3] += length * step[s, k]
        if P[11]:
            print(iteration, cost, worst, barrier, longest, length, dual_length)
        barrier = max(P[4] * scale, gap * max(P[6], (1 - min(length, dual_length)) ** 2))
        iteration += 1
    if best < math.inf:
        _copy(best_knots, best_durations, knots, durations)
    return iteration


@kernel
def _springs(
    values: Array, slacks: Array, duals: Array, barrier: float, stiffness: Array, force: Array, P: Array
) -> None:
    """Eliminate slacks and duals: after a step, a bound's dual is force + stiffness × the change in its value."""
    give, reset = P[5], P[13]
    for r in range(len(values)):
        room = give * duals[r] - values[r]
        slacks[r] = room if room > reset * slacks[r] else slacks[r]
        inverse = 1 / (slacks[r] + give * duals[r])
        stiffness[r] = duals[r] * inverse
        force[r] = duals[r] + (barrier - duals[r] * room) * inverse


@kernel
def _advance(
    slacks: Array, duals: Array, barrier: float, stiffness: Array, force: Array, change: Array, longest: float, P: Array
) -> tuple[float, float, float]:
    """Step slacks and duals as far as keeps them positive. Returns both lengths, and their mean product."""
    slack_drop, dual_drop = 1e-9, 1e-9
    for r in range(len(slacks)):
        force[r] = (force[r] + stiffness[r] * change[r]) / duals[r] - 1  # now the dual's relative step
        change[r] = barrier / (slacks[r] * duals[r]) - 1 - force[r]  # and the slack's
    for r in range(len(slacks)):
        slack_drop, dual_drop = max(slack_drop, -change[r]), max(dual_drop, -force[r])
    length, dual_length = min(longest, P[10] / slack_drop), min(1.0, P[10] / dual_drop)
    if P[14]:
        dual_length = min(dual_length, P[14] * length)
    gap = 0.0
    for r in range(len(slacks)):
        slacks[r] *= 1 + length * change[r]
        duals[r] *= 1 + dual_length * force[r]
        gap += slacks[r] * duals[r]
    return length, dual_length, gap / len(slacks)


@kernel
def _copy(knots: Array, durations: Array, to_knots: Array, to_durations: Array) -> None:
    for s in range(len(durations)):
        to_durations[s] = durations[s]
        for k in range(9):
            to_knots[s, k // 3, k % 3] = knots[s, k // 3, k % 3]
