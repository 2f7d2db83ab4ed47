"""The Newton solver's constraints: convex bounds on probes, each scaled to be of order one and met at or below zero."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.probes import ACCELERATION, JERK, POSITION, TURN, VELOCITY, Probes
from mighty_planner.trajectory.limits import Limits

# Shapes. The numbers of a PLANE are n, b; of a BALL, its centre's height and its radius; of a CONE, gravity and the
# tangent of the tilt; of a RATE, gravity and the body rate.
PLANE, BALL, CONE, RATE = range(4)
_ROUNDING = 0.03  # of the tips of the cones, so that they have a gradient
_WALL_MARGIN_M = 3e-4


class Bounds(NamedTuple):
    """One entry for each constraint. The faces of the corridor come first."""

    probe: Array  # (R,)
    shape: Array  # (R,)
    numbers: Array  # (4, R)
    value: Array  # (R,)
    normal: Array  # (3, R): the gradient in the probe
    curvature: Array  # (R,): a multiple of the identity that stands for the Hessian
    walls: int


def limit_table(limits: Limits) -> list[tuple[float, ...]]:
    """Rows of probe kind, shape and four numbers, for each limit that the others do not already imply."""
    v, a, j, climb, descent, tilt, rate, least, most, g = limits
    least = max(least, 0.05 * g) if rate < math.inf else least
    rows = [
        (True, VELOCITY, BALL, 0, v, 0, 0),
        (climb < v, VELOCITY, PLANE, 0, 0, 1 / climb, 1),
        (descent < v, VELOCITY, PLANE, 0, 0, -1 / descent, 1),
        (a < math.inf, ACCELERATION, BALL, 0, a, 0, 0),
        (most < g + a, ACCELERATION, BALL, -g, most, 0, 0),
        (least > max(g - a, 0), ACCELERATION, PLANE, 0, 0, -1 / g, 1 - least / g),
        (tilt < math.pi and a > g * math.sin(min(tilt, 1.5)), ACCELERATION, CONE, g, math.tan(min(tilt, 1.5)), 0, 0),
        (j < math.inf, JERK, BALL, 0, j, 0, 0),
        (rate < math.inf and j > rate * (g - a), TURN, RATE, g, rate, 0, 0),
    ]
    return [row[1:] for row in rows if row[0]]


@kernel
def make_bounds(probes: Probes, faces: Array, spans: Array, knots: Array, table: Array, reach: Array) -> Bounds:
    """Row i of the limit table (N, 6) holds for segments reach[i, 0]:reach[i, 1]."""
    first, kind = probes.first, probes.kind
    most = 0
    for s in range(len(spans)):
        for i in range(first[s], first[s + 1]):
            most += spans[s, 1] - spans[s, 0] if kind[i] == POSITION else len(table)
    probe, shape, numbers = np.empty(most, np.uint32), np.zeros(most, np.int64), np.empty((4, most))
    count = 0
    for s in range(len(spans)):
        for face in range(spans[s, 0], spans[s, 1]):
            offset = faces[face, 3] - _WALL_MARGIN_M
            for end in range(2):  # the margin must not shut out the start, knot 0, or the goal, knot -1
                if spans[s, 0] == spans[-end, 0]:
                    height = 0.0
                    for axis in range(3):
                        height += faces[face, axis] * knots[-end, 0, axis]
                    offset = max(offset, height + 2e-5)
            for i in range(first[s], first[s + 1]):
                if kind[i] == POSITION:
                    probe[count], numbers[3, count] = i, offset
                    for axis in range(3):
                        numbers[axis, count] = faces[face, axis]
                    count += 1
    walls = count
    for row in range(len(table)):
        for i in range(first[reach[row, 0]], first[reach[row, 1]]):
            if kind[i] == table[row, 0]:
                probe[count], shape[count] = i, int(table[row, 1])
                for column in range(4):
                    numbers[column, count] = table[row, column + 2]
                count += 1
    normal = np.empty((3, count))
    for axis in range(3):
        for r in range(count):
            normal[axis, r] = numbers[axis, r]
    return Bounds(probe, shape, numbers, np.empty(count), normal, np.zeros(count), walls)


@kernel
def measure_bounds(bounds: Bounds, points: Array) -> float:
    """Fill in value, normal and curvature at the probes' values (P, 3). Returns the greatest value."""
    probe, shape, numbers, value, normal, curvature, _ = bounds
    worst = -math.inf
    for r in range(len(value)):
        x, y, z = points[probe[r], 0], points[probe[r], 1], points[probe[r], 2]
        if shape[r] == PLANE:
            value[r] = numbers[0, r] * x + numbers[1, r] * y + numbers[2, r] * z - numbers[3, r]
        else:
            if shape[r] == BALL:  # quadratic inside and linear outside, so that a far probe is not overrated
                z -= numbers[0, r]
                size = math.sqrt(x * x + y * y + z * z) / numbers[1, r]
                value[r] = size - 1 if size > 1 else (size * size - 1) / 2
                gain = 1 / (numbers[1, r] ** 2 * max(size, 1.0))
                normal[2, r] = gain * z
            else:  # |level acceleration| <= tan(tilt) lift, or |jerk| <= rate lift
                unit = numbers[0, r] * numbers[1, r]
                lift, z = (z, 0.0) if shape[r] == CONE else (points[probe[r] - 1, 2], z)
                size = math.sqrt((x * x + y * y + z * z) / unit**2 + _ROUNDING**2)
                value[r] = size - 1 - lift / numbers[0, r]
                gain = 1 / (unit**2 * size)
                normal[2, r] = -1 / numbers[0, r] if shape[r] == CONE else gain * z
            normal[0, r], normal[1, r], curvature[r] = gain * x, gain * y, gain
        worst = max(worst, value[r])
    return worst


@kernel
def bound_steps(bounds: Bounds, moves: Array, out: Array) -> None:
    """The probes' moves (P, 3) -> out (R,), the change of each bound's value to first order."""
    probe, shape, numbers, _, normal, _, walls = bounds
    for r in range(len(out)):
        i = probe[r]
        out[r] = normal[0, r] * moves[i, 0] + normal[1, r] * moves[i, 1] + normal[2, r] * moves[i, 2]
    for r in range(walls, len(out)):
        if shape[r] == RATE:
            out[r] -= moves[probe[r] - 1, 2] / numbers[0, r]
