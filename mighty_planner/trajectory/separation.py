"""A proof that a spline stays out of moving balls at every instant."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.trajectory.bezier import control_points, derivatives_at
from mighty_planner.trajectory.check import subdivide

_DEPTH = 16


class PredictedObstacles(NamedTuple):
    """Balls to stay out of, sampled from the trajectory's start: linear between samples, ignored after the last."""

    positions: Array  # (K, S, 3)
    radii: Array  # (K, S)
    step_s: float
    tracked: Array = np.empty(0)  # (K,): the share of a tracked body that each ball is; 0 for a path that was given
    keep_off_lanes: bool = True  # no commit may rest where a fast one will soon pass


@kernel
def clear_of_movers(knots: Array, durations: Array, positions: Array, radii: Array, step_s: float) -> bool:
    """Whether the spline stays out of every ball. Once it has ended, it is taken to wait at its last knot."""
    points, piece = np.empty((6, 3)), np.empty((6, 3))
    first, last = np.empty((4, 3)), np.empty((4, 3))
    stack, depth = np.empty((_DEPTH + 1, 6, 4)), np.empty(_DEPTH + 1, np.int64)
    steps = positions.shape[1] - 1
    if len(positions) == 0:
        return True
    begin = 0.0
    for segment in range(len(durations) + 1):
        if segment < len(durations):
            duration = durations[segment]
            control_points(knots[segment], knots[segment + 1], duration, points)
        else:
            duration = (steps + 1) * step_s
            control_points(knots[segment], knots[segment], 0.0, points)
        if not (0 < duration < math.inf and step_s > 0):
            return False
        for step in range(int(min(begin / step_s, steps)), steps):
            early, late = max(begin, step * step_s), min(begin + duration, (step + 1) * step_s)
            if early > begin + duration:
                break
            derivatives_at(points, duration, (early - begin) / duration, first)
            derivatives_at(points, duration, (late - begin) / duration, last)
            control_points(first, last, late - early, piece)
            if not _piece_is_clear(
                piece, positions, radii, step, early / step_s - step, late / step_s - step, stack, depth
            ):
                return False
        begin += duration
    return True


@kernel
def _piece_is_clear(
    piece: Array, positions: Array, radii: Array, step: int, early: float, late: float, stack: Array, depth: Array
) -> bool:
    """Control points (6, 3) of what is flown between the shares `early` and `late` of one step of the movers."""
    extent = 0.0
    for i in range(1, 6):
        for axis in range(3):
            extent += abs(piece[i, axis] - piece[i - 1, axis])
    for mover in range(len(positions)):
        apart, reach = 0.0, extent + radii[mover, step] + abs(radii[mover, step + 1] - radii[mover, step])
        for axis in range(3):
            apart += (piece[0, axis] - positions[mover, step, axis]) ** 2
            reach += abs(positions[mover, step + 1, axis] - positions[mover, step, axis])
        if apart > reach * reach:
            continue
        for i in range(6):  # a straight line's control points are evenly spaced
            share = early + (late - early) * i / 5
            stack[0, i, 3] = (1 - share) * radii[mover, step] + share * radii[mover, step + 1]
            for axis in range(3):
                centre = (1 - share) * positions[mover, step, axis] + share * positions[mover, step + 1, axis]
                stack[0, i, axis] = piece[i, axis] - centre
        if not _stays_outside(stack, depth):
            return False
    return True


@kernel
def _stays_outside(stack: Array, depth: Array) -> bool:
    """stack[0] (6, 4) holds offsets from a ball's centre, and its radius. Looks for a plane between the two."""
    top, depth[0] = 0, 0
    while top >= 0:
        x, y, z = (
            stack[top, 0, 0] + stack[top, 5, 0],
            stack[top, 0, 1] + stack[top, 5, 1],
            stack[top, 0, 2] + stack[top, 5, 2],
        )
        size = math.sqrt(x * x + y * y + z * z)
        outside = True
        for i in range(6):
            outside &= (x * stack[top, i, 0] + y * stack[top, i, 1] + z * stack[top, i, 2]) / size >= stack[top, i, 3]
        if outside:
            top -= 1
        elif depth[top] == _DEPTH:
            return False
        else:
            top = subdivide(stack, depth, top)
    return True
