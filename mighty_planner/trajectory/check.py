"""Proofs that a spline keeps to limits at every instant, from Bézier hulls with subdivision.

Every comparison is written so that a NaN fails it.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.trajectory.bezier import control_points, halve
from mighty_planner.trajectory.limits import Limits

LIMIT_TOLERANCE = 4e-4  # relative
# Solvers are held to less, so that the pieces of their results pass again.
SOLVER_TOLERANCE = 2e-4
# What is not proved after this many halvings, or this many pieces of one segment, counts as broken.
DEPTH = 20
PIECES = 4000
LIMIT_NAMES = ("", "speed", "climb", "descent", "acceleration", "jerk", "thrust", "tilt", "least thrust", "body rate")


@kernel
def within_limits(knots: Array, durations: Array, limits: Limits) -> bool:
    """Whether knots (M + 1, 3, 3) and durations (M,) keep to the limits.

    A start that is already over a limit fails. Check such a spline against `allowance.widened(limits, knots[0])`.
    """
    return broken_limit(knots, durations, limits, LIMIT_TOLERANCE) == 0


@kernel
def broken_limit(knots: Array, durations: Array, limits: Limits, tolerance: float) -> int:
    """The index in LIMIT_NAMES of a limit that cannot be proved, or 0."""
    points = np.empty((6, 3))
    stack = np.empty((DEPTH + 1, 5, 9))
    depth = np.zeros(DEPTH + 1, np.int64)
    for segment in range(len(durations)):
        if not 0 < durations[segment] < math.inf:
            return 1
        control_points(knots[segment], knots[segment + 1], durations[segment], points)
        _derivative_hulls(points, durations[segment], stack[0])
        top, depth[0], pieces = 0, 0, 0
        while top >= 0:
            broken = _hull_breaks(stack[top], limits, 1 + tolerance)
            pieces += 1
            if broken == 0:
                top -= 1
            elif depth[top] == DEPTH or pieces > PIECES:
                return broken
            else:
                top = subdivide(stack, depth, top)
    return 0


@kernel
def subdivide(stack: Array, depth: Array, top: int) -> int:
    """Replace the hull at the top of a stack by its halves, and count their depth. Returns the new top."""
    halve(stack, top)
    depth[top] += 1
    depth[top + 1] = depth[top]
    return top + 1


@kernel
def _derivative_hulls(points: Array, duration: float, out: Array) -> None:
    """Control points (6, 3) -> out (5, 9): those of velocity, acceleration and jerk, each raised to degree four."""
    for axis in range(3):
        for i in range(5):
            out[i, axis] = 5 * (points[i + 1, axis] - points[i, axis]) / duration
        for column in range(axis + 3, 9, 3):
            for i in range(5):
                behind = out[i, column - 3] - out[max(i - 1, 0), column - 3]
                ahead = out[min(i + 1, 4), column - 3] - out[i, column - 3]
                out[i, column] = (i * behind + (4 - i) * ahead) / duration


@kernel
def _hull_breaks(hull: Array, limits: Limits, give: float) -> int:
    """The first limit, stretched by the factor `give`, that the hull (5, 9) does not prove; or 0."""
    # Past a right angle the cone is not convex, and the upper half-space stands in for it.
    tilt = min(limits.tilt_max * give, math.pi / 2)
    cos, sin = math.cos(tilt), math.sin(tilt)
    for i in range(5):
        level, lift = hull[i, 3] ** 2 + hull[i, 4] ** 2, hull[i, 5] + limits.gravity
        if not hull[i, 0] ** 2 + hull[i, 1] ** 2 + hull[i, 2] ** 2 <= (limits.v_max * give) ** 2:
            return 1
        if not hull[i, 2] <= limits.climb_max * give:
            return 2
        if not -hull[i, 2] <= limits.descent_max * give:
            return 3
        if not level + hull[i, 5] ** 2 <= (limits.a_max * give) ** 2:
            return 4
        if not hull[i, 6] ** 2 + hull[i, 7] ** 2 + hull[i, 8] ** 2 <= (limits.j_max * give) ** 2:
            return 5
        if not level + lift**2 <= (limits.thrust_max * give) ** 2:
            return 6
        if limits.tilt_max < math.pi and not math.sqrt(level) * cos <= lift * sin:
            return 7
    if limits.thrust_min > 0 or limits.body_rate_max < math.inf:
        return _thrust_axis_breaks(hull, limits, give)
    return 0


@kernel
def _thrust_axis_breaks(hull: Array, limits: Limits, give: float) -> int:
    """Least thrust and body rate, which need a floor under the thrust: its part along the hull's middle direction."""
    x, y, z = hull[2, 3], hull[2, 4], hull[2, 5] + limits.gravity
    size = math.sqrt(x * x + y * y + z * z)
    rate = limits.body_rate_max * give
    least, slow = math.inf, True
    for i in range(5):
        along = (x * hull[i, 3] + y * hull[i, 4] + z * (hull[i, 5] + limits.gravity)) / size
        if not along * give > limits.thrust_min:
            return 8
        least = min(least, along)
        slow &= hull[i, 6] ** 2 + hull[i, 7] ** 2 + hull[i, 8] ** 2 <= (rate * along) ** 2
    if slow:
        return 0
    for i in range(5):  # the rate is |thrust × jerk| / |thrust|², and the product lies in the hull of all pairs
        x, y, z = hull[i, 3], hull[i, 4], hull[i, 5] + limits.gravity
        for k in range(5):
            jx, jy, jz = hull[k, 6], hull[k, 7], hull[k, 8]
            if not (y * jz - z * jy) ** 2 + (z * jx - x * jz) ** 2 + (x * jy - y * jx) ** 2 <= (rate * least**2) ** 2:
                return 9
    return 0
