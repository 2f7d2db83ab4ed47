"""A proof that a spline keeps to a corridor at every instant, from Bézier hulls with subdivision. A NaN fails it."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.trajectory.bezier import control_points
from mighty_planner.trajectory.check import DEPTH, PIECES, subdivide

CORRIDOR_TOLERANCE_M = 5e-4
_NEIGHBOURS = 3


@kernel
def within_corridor(knots: Array, durations: Array, faces: Array, spans: Array) -> bool:
    """Whether each segment stays behind its rows spans[segment, 0]:spans[segment, 1] of the unit faces (H, 4).

    A part of a segment may lie in the polytope of a segment near it instead.
    """
    stack = np.empty((DEPTH + 1, 6, 3))
    depth = np.zeros(DEPTH + 1, np.int64)
    for segment in range(len(durations)):
        control_points(knots[segment], knots[segment + 1], durations[segment], stack[0])
        top, depth[0], pieces = 0, 0, 0
        while top >= 0:
            inside = _hull_is_inside(stack[top], faces, spans[segment])
            for other in range(max(segment - _NEIGHBOURS, 0), min(segment + _NEIGHBOURS + 1, len(durations))):
                inside = inside or _hull_is_inside(stack[top], faces, spans[other])
            pieces += 1
            if inside:
                top -= 1
            elif depth[top] == DEPTH or pieces > PIECES:
                return False
            else:
                top = subdivide(stack, depth, top)
    return True


@kernel
def _hull_is_inside(points: Array, faces: Array, span: Array) -> bool:
    for face in range(span[0], span[1]):
        for i in range(6):
            height = faces[face, 0] * points[i, 0] + faces[face, 1] * points[i, 1] + faces[face, 2] * points[i, 2]
            if not height - faces[face, 3] <= CORRIDOR_TOLERANCE_M:
                return False
    return True
