"""Smooths a first guess: the velocities and accelerations of least jerk, with positions and durations nearly held."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.banded import add_quadratics, solve_fronts, take_step
from mighty_planner.optimization.guess import Guess
from mighty_planner.optimization.interior_point.newton_system import start_system
from mighty_planner.optimization.probes import EFFORT, KINDS, make_probes, place_probes

_ANCHOR = 100.0  # the stiffness that holds a knot's position
_HELD = 1e9  # the damping that holds the durations
_ONLY_EFFORT = np.array(KINDS) == EFFORT


def smooth(guess: Guess, jerk_weight: float) -> None:
    """In place. Knots that come from a warm spline keep their whole state."""
    _smooth(guess, jerk_weight, _ONLY_EFFORT)


@kernel
def _smooth(guess: Guess, jerk_weight: float, kinds: Array) -> None:
    segments = len(guess.durations)
    probes = make_probes(segments, kinds)
    fronts, step = np.empty((segments, 20, 21)), np.zeros((segments + 1, 10))
    quadratics, no_shift = np.empty((len(probes.value), 9)), np.zeros((len(probes.value), 3))
    place_probes(probes, guess.knots, guess.durations)
    start_system(fronts, quadratics, guess, probes, jerk_weight, _HELD)
    for s in range(segments):
        for k in range(9 if s < guess.followed else 3):
            fronts[s, k, k] += _ANCHOR
    add_quadratics(fronts, probes.first, probes.weights, probes.stretch, no_shift, quadratics)
    solve_fronts(fronts, step)
    take_step(step, 1.0, guess.knots, guess.durations)
