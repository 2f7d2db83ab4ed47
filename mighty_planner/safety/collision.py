"""Proves that the ball swept along a spline lies in free cells, and its centre inside the fence.

A Bézier piece lies in the hull of its control points, and so in a capsule around its chord. Where that capsule
touches something the piece is halved, until it is proved clear or too short to matter.
"""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, minus, nearest_share, norm, point_of
from mighty_planner.mapping.queries import GridView, is_clear
from mighty_planner.trajectory.bezier import control_points
from mighty_planner.trajectory.check import subdivide

_DEPTH = 14
_FENCE_SLACK_M = 1e-3


def within_fence(position: Array, fence: Array) -> bool:
    """For a fence (2, 3)."""
    return all(
        low - _FENCE_SLACK_M <= x <= high + _FENCE_SLACK_M for x, low, high in zip(position.tolist(), *fence.tolist())
    )


@lean_kernel
def _bulge(points: Array) -> float:
    """The greatest distance of control points (6, 3) from their chord."""
    first = point_of(points[0])
    chord = minus(point_of(points[5]), first)
    most = 0.0
    for n in range(1, 5):
        offset = minus(point_of(points[n]), first)
        most = max(most, norm(along(offset, chord, -nearest_share(offset, chord))))
    return most


@lean_kernel
def _inside(points: Array, fence: Array, start: Point) -> bool:
    """Control points (6, 3) within the fence (2, 3), or no farther out of it than the start."""
    for axis in range(3):
        low = min(fence[0, axis] - _FENCE_SLACK_M, start[axis] - 1e-9)
        high = max(fence[1, axis] + _FENCE_SLACK_M, start[axis] + 1e-9)
        for n in range(len(points)):
            if not low <= points[n, axis] <= high:  # also for NaN
                return False
    return True


@kernel
def clear_time(knots: Array, durations: Array, space: GridView, not_free: bool, radius_m: float) -> float:
    """How long a spline is proved to keep off the OCCUPIED cells, or those NOT_FREE; infinite for all of it."""
    window, fence = space.window, space.fence
    stack, depths = np.empty((_DEPTH + 2, 6, 3)), np.zeros(_DEPTH + 2, np.int64)
    time = 0.0
    for segment in range(len(durations)):
        control_points(knots[segment], knots[segment + 1], durations[segment], stack[0])
        top, depths[0] = 0, 0
        while top >= 0:
            piece = stack[top]
            first, last, bulge = point_of(piece[0]), point_of(piece[5]), _bulge(piece)
            tight = bulge < window.cell_m and _inside(piece, fence, point_of(knots[0, 0]))
            if tight and is_clear(space, not_free, first, last, radius_m + bulge):
                time += durations[segment] / (1 << depths[top])
                top -= 1
            elif depths[top] == _DEPTH or (bulge < 1e-5 and norm(minus(last, first)) < 0.1 * window.cell_m):
                return time
            else:
                top = subdivide(stack, depths, top)
    return np.inf
