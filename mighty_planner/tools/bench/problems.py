"""Seeded corridor problems, of the kinds in the paper and of awkward kinds besides."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.optimization.problem import Problem
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import rest_knot

FOREST_LIMITS = Limits(4.0, 10.0, 30.0)
_MASS_KG = 0.61


def paper_limits(v_max: float) -> Limits:
    """Those of the paper's comparison with GCOPTER."""
    return Limits(v_max, tilt_max=1.05, body_rate_max=2.1, thrust_min=2 / _MASS_KG, thrust_max=12 / _MASS_KG)


def corner(v_max: float) -> Problem:
    """Rest to rest round one right angle."""
    path = np.array([[0.0, 0, 1], [5, 0, 1.2], [7, 0.5, 1.4], [7, 7, 2]])
    boxes = [([-1, -1, 0], [6, 1, 3]), ([4, -1, 0], [8, 1, 3]), ([6, -1, 0], [8, 8, 3])]
    corridor = [
        np.column_stack([np.vstack([np.eye(3), -np.eye(3)]), [*high, *np.negative(low)]]) for low, high in boxes
    ]
    return Problem(rest_knot(path[0]), rest_knot(path[-1]), path, corridor, paper_limits(v_max))


def goals_at_speeds(seed: int) -> list[Problem]:
    """The paper's 24 goals round a square, each at 1 to 5 m/s, through winding corridors."""
    rng = np.random.default_rng(seed)
    ticks = np.linspace(-15, 15, 7)
    problems = []
    for goal in [(x, y, 2.5) for x in ticks for y in ticks if max(abs(x), abs(y)) == 15]:
        path = np.linspace([0, 0, 0.5], goal, rng.integers(5, 10))
        path[1:-1] += rng.normal(size=path[1:-1].shape) * [0.6, 0.6, 0.3]
        corridor = corridor_round(path, rng, room_m=0.1)
        problems += [
            Problem(rest_knot(path[0]), rest_knot(path[-1]), path, corridor, paper_limits(v)) for v in range(1, 6)
        ]
    return problems


def replan(rng: np.random.Generator, path_segments: int) -> Problem:
    """A moving start in a forest, with a goal at rest."""
    path = _wander(rng, rng.uniform(1.5, 3.5, path_segments), turn=0.35)
    start = rest_knot(path[0])
    start[1] = _unit(path[1] - path[0] + rng.normal(0, 0.1, 3)) * rng.uniform(1.0, 3.5)
    start[2] = rng.normal(0, 0.8, 3)
    return Problem(start, rest_knot(path[-1]), path, corridor_round(path, rng, room_m=0.15), FOREST_LIMITS)


def awkward(rng: np.random.Generator) -> Problem:
    """Any speed and mix of limits, path segments from nothing to 10 m, sharp turns and narrow doors. Starts at rest."""
    path_segments = rng.integers(1, 9)
    lengths = np.exp(rng.uniform(np.log(0.3), np.log(10), path_segments)) * rng.choice(
        [0, 1e-3, 0.05, 1], path_segments, p=[0.04, 0.04, 0.12, 0.8]
    )
    path = _wander(rng, lengths, turn=rng.choice([0.2, 0.6, 1.2])) + rng.uniform(-100, 100, 3)
    v_max = float(np.exp(rng.uniform(np.log(0.2), np.log(20))))
    balls = Limits(v_max, rng.uniform(1, 15), np.exp(rng.uniform(np.log(3), np.log(100))))
    every = balls._replace(climb_max=3.0, descent_max=1.5, tilt_max=0.6, thrust_min=4.0, thrust_max=16.0)
    limits = (balls, every, paper_limits(v_max))[rng.integers(3)]
    corridor = corridor_round(path, rng, room_m=rng.choice([0.01, 0.05, 0.3]))
    return Problem(rest_knot(path[0]), rest_knot(path[-1]), path, corridor, limits)


def corridor_round(path: Array, rng: np.random.Generator, room_m: float) -> list[Array]:
    """For each path segment a box, cut by random planes that leave the path segment at least `room_m`."""
    corridor = []
    for ends in zip(path, path[1:]):
        cuts = _unit(rng.normal(size=(rng.integers(1, 13), 3)) * [1, 1, 0.3])
        normals = np.vstack([np.eye(3), -np.eye(3), cuts])
        gaps = room_m + np.append(np.full(6, 1.0), 2 * rng.random(len(cuts)) ** 2)
        corridor.append(np.column_stack([normals, (normals @ np.transpose(ends)).max(axis=1) + gaps]))
    return corridor


def _wander(rng: np.random.Generator, lengths: Array, turn: float) -> Array:
    """A path (L + 1, 3) from the origin whose heading changes by about `turn` radians at each vertex."""
    heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, turn, len(lengths)))
    directions = _unit(np.column_stack([np.cos(heading), np.sin(heading), rng.normal(0, turn / 3, len(lengths))]))
    return np.vstack([np.zeros(3), np.cumsum(directions * lengths[:, None], axis=0)])


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
