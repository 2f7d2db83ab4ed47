"""Scores a spline by dense sampling. It shares nothing with the hull check, so each can test the other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.optimization.problem import Problem
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline

_STEP_S = 1e-3
_FEWEST, _MOST = 32, 4000  # samples in a segment


class Score(NamedTuple):
    valid: bool  # within 0.1% of every limit and 1 mm of the corridor, from the start to the goal
    travel_s: float
    length_m: float
    jerk_integral: float


def score(problem: Problem, spline: Spline, step_s: float = _STEP_S) -> Score:
    times = sample_times(spline, step_s)
    states = spline.sample(times)
    positions = np.ascontiguousarray(states[:, 0].T)
    outside = np.min([_height(faces, positions) for faces in problem.corridor], axis=0).max()
    excess = limit_excess(problem.limits, states)
    joined = np.allclose(spline.knots[[0, -1]], [problem.start, problem.goal], rtol=0, atol=1e-5)
    jerk = np.linalg.norm(states[:, 3], axis=1)
    return Score(
        bool(joined and excess <= 1e-3 and outside <= 1e-3),
        spline.duration,
        float(np.linalg.norm(np.diff(positions), axis=0).sum()),
        float(np.diff(times) @ (jerk[1:] + jerk[:-1]) / 2),
    )


def sample_times(spline: Spline, step_s: float) -> Array:
    """Times that cover each segment to just inside both its ends, since jerk jumps at a knot."""
    begins = np.cumsum(spline.durations) - spline.durations
    counts = np.clip(spline.durations / step_s, _FEWEST, _MOST).astype(int)
    spans = zip(begins, spline.durations, counts)
    return np.concatenate([begin + span * np.linspace(1e-7, 1 - 1e-7, count) for begin, span, count in spans])


def limit_excess(limits: Limits, states: Array) -> float:
    """The worst share by which sampled states (N, 4, 3) exceed a limit; negative where all are kept."""
    speed, acceleration, jerk = np.linalg.norm(states[:, 1:], axis=2).max(axis=0)
    lift = states[:, 2] + [0, 0, limits.gravity]
    thrust = np.maximum(np.linalg.norm(lift, axis=1), 1e-12)
    shares = [
        speed / limits.v_max,
        acceleration / limits.a_max,
        jerk / limits.j_max,
        states[:, 1, 2].max() / limits.climb_max,
        -states[:, 1, 2].min() / limits.descent_max,
        np.arccos(np.clip(lift[:, 2] / thrust, -1, 1)).max() / limits.tilt_max,
        (np.linalg.norm(np.cross(lift, states[:, 3]), axis=1) / thrust**2).max() / limits.body_rate_max,
        limits.thrust_min / thrust.min(),
        thrust.max() / limits.thrust_max,
    ]
    return float(np.max(shares)) - 1


def _height(faces: Array, positions: Array) -> Array:
    """How far each of the positions (3, N) lies beyond a polytope's farthest face."""
    unit = faces / np.linalg.norm(faces[:, :3], axis=1, keepdims=True)
    return (unit[:, :3] @ positions - unit[:, 3:]).max(axis=0)
