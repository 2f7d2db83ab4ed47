"""Probes: the vectors that the Newton solver bounds or charges for. Each is linear in its segment's two knots.

With y = p0, T v0, T² a0, p1, T v1, T² a1, a probe is Σ basis[k] y[k] / T^power. Most are Bézier control points.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.optimization.banded import TIME

# What a probe is. The first four are derivatives. TURN is a control point of jerk that is paired with the
# probe before it, a LIFT, of acceleration. EFFORT is a Gauss point of the integral of squared jerk.
KINDS = POSITION, VELOCITY, ACCELERATION, JERK, LIFT, TURN, EFFORT = range(7)
_POWER = np.array([0.0, 1.0, 2.0, 3.0, 2.0, 3.0, 2.5])
_HERMITE_TO_BEZIER = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [1, 0.2, 0, 0, 0, 0],
        [1, 0.4, 0.05, 0, 0, 0],
        [0, 0, 0, 1, -0.4, 0.05],
        [0, 0, 0, 1, -0.2, 0],
        [0, 0, 0, 1, 0, 0],
    ]
)


class Probes(NamedTuple):
    """All the probes of a spline, in the order of its segments."""

    first: Array  # (M + 1,): each segment's first probe
    kind: Array  # (P,)
    basis: Array  # (P, 6)
    weights: Array  # (P, 6): the derivative of the value in p0, v0, a0, p1, v1, a1
    value: Array  # (P, 3)
    stretch: Array  # (P, 3): the derivative of the value in the segment's duration


def hull_basis(order: int, begin: float = 0.0, end: float = 1.0) -> Array:
    """The bases (6 - order, 6) of a derivative's control points over a part of the segment, by blossoming."""
    points = _HERMITE_TO_BEZIER
    for degree in range(5, 5 - order, -1):
        points = degree * np.diff(points, axis=0)
    rows = []
    for i in range(len(points)):
        blend = points
        for u in [begin] * (len(points) - 1 - i) + [end] * i:
            blend = (1 - u) * blend[:-1] + u * blend[1:]
        rows.append(blend[0])
    return np.array(rows)


def _opening_hull(order: int) -> Array:
    """For the first segment. The start fixes its first control points, which may lie outside a bound although the
    curve does not. So the hull is cut ever finer toward the start, and points of the curve stand in for those."""
    samples = [hull_basis(order, u, u)[:1] for u in (1 / 64, 1 / 28)]
    pieces = [
        hull_basis(order, 0, 1 / 12)[3 - order : -1],
        hull_basis(order, 1 / 12, 1 / 3)[1:-1],
        hull_basis(order, 1 / 3, 1)[1:],
    ]
    return np.vstack(samples + pieces)


def _table(opening: bool) -> Array:
    """Rows of kind and basis. A knot's velocity and acceleration are bounded by the segment that leaves it."""
    jerk = hull_basis(3)
    raised = [jerk[0], (jerk[0] + 2 * jerk[1]) / 3, (2 * jerk[1] + jerk[2]) / 3, jerk[2]]
    nodes, shares = np.polynomial.legendre.leggauss(3)
    groups: list[tuple[int, Array | list[Array]]] = [
        (POSITION, _opening_hull(0) if opening else hull_basis(0)),
        (VELOCITY, (_opening_hull(1) if opening else hull_basis(1))[:-1]),
        (ACCELERATION, hull_basis(2)[int(opening) : -1]),
        (JERK, jerk),
        *[(kind, [basis]) for pair in zip(hull_basis(2), raised) for kind, basis in zip((LIFT, TURN), pair)],
        (EFFORT, [np.sqrt(share / 2) * hull_basis(3, u, u)[0] for u, share in zip((nodes + 1) / 2, shares)]),
    ]
    return np.array([[kind, *basis] for kind, bases in groups for basis in bases]).round(13)


_OPENING, _LATER = _table(opening=True), _table(opening=False)
_TABLE, _OPENING_ROWS = np.vstack([_OPENING, _LATER]), len(_OPENING)


@kernel
def make_probes(segments: int, used: Array) -> Probes:
    """The probes of those kinds for which `used` (7,) is true."""
    most = len(_TABLE) * segments
    first, kind, basis = np.zeros(segments + 1, np.int64), np.empty(most, np.int64), np.empty((most, 6))
    count = 0
    for segment in range(segments):
        for row in range(_OPENING_ROWS if segment else 0, len(_TABLE) if segment else _OPENING_ROWS):
            if used[int(_TABLE[row, 0])]:
                kind[count] = int(_TABLE[row, 0])
                for k in range(6):
                    basis[count, k] = _TABLE[row, k + 1]
                count += 1
        first[segment + 1] = count
    return Probes(first, kind, basis, np.empty((count, 6)), np.empty((count, 3)), np.empty((count, 3)))


@kernel
def place_probes(probes: Probes, knots: Array, durations: Array) -> None:
    """Fill in weights, value and stretch for this spline."""
    first, kind, basis, weights, value, stretch = probes
    for s in range(len(durations)):
        span = durations[s]
        rate = 1 / span
        scales = (1.0, rate, rate**2, rate**3, rate**2, rate**3, rate**2 * np.sqrt(rate))
        for i in range(first[s], first[s + 1]):
            scale, power = scales[kind[i]], _POWER[kind[i]]
            w0, w1, w2 = basis[i, 0] * scale, basis[i, 1] * scale * span, basis[i, 2] * scale * span * span
            w3, w4, w5 = basis[i, 3] * scale, basis[i, 4] * scale * span, basis[i, 5] * scale * span * span
            weights[i, 0], weights[i, 1], weights[i, 2] = w0, w1, w2
            weights[i, 3], weights[i, 4], weights[i, 5] = w3, w4, w5
            for axis in range(3):
                by_p = w3 * (knots[s + 1, 0, axis] - knots[s, 0, axis])
                by_v = w1 * knots[s, 1, axis] + w4 * knots[s + 1, 1, axis]
                by_a = w2 * knots[s, 2, axis] + w5 * knots[s + 1, 2, axis]
                total = by_p + by_v + by_a
                value[i, axis] = total + knots[s, 0, axis] if power == 0 else total
                stretch[i, axis] = (by_v + 2 * by_a - power * total) * rate


@kernel
def probe_steps(probes: Probes, step: Array, out: Array) -> None:
    """A step (M + 1, 10) in the knots and their times -> out (P, 3), the probes' moves to first order."""
    first, _, _, weights, _, stretch = probes
    for s in range(len(first) - 1):
        longer = step[s + 1, TIME] - step[s, TIME]
        for i in range(first[s], first[s + 1]):
            for axis in range(3):
                move = stretch[i, axis] * longer
                for k in range(3):
                    move += weights[i, k] * step[s, 3 * k + axis] + weights[i, k + 3] * step[s + 1, 3 * k + axis]
                out[i, axis] = move
