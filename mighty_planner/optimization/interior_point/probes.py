"""Probes: the vectors that the Newton solver bounds or charges for. Each is linear in its segment's two knots.

With y = p0, T v0, T² a0, p1, T v1, T² a1, a probe is Σ basis[k] y[k] / T^power. Most are Bézier control points.

Every segment has the same kinds of probe, so segments are worked on side by side: each has a lane of a vector, and
eight lanes make a block. The first segment has more probes, and takes three lanes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.optimization.basis import effort_basis, hull_basis
from mighty_planner.optimization.interior_point.banded import TIME
from mighty_planner.optimization.interior_point.lanes import WIDTH, aligned_zeros, load, root, splat, store, store_xyz

# What a probe is. The first four are derivatives. TURN is a control point of jerk that is paired with the
# probe before it, a LIFT, of acceleration. EFFORT is a Gauss point of the integral of squared jerk.
POSITION, VELOCITY, ACCELERATION, JERK, LIFT, TURN, EFFORT = range(7)
_POWER = np.array([0.0, 1.0, 2.0, 3.0, 2.0, 3.0, 2.5])
EXTRA_LANES = 2  # of the first segment

# The fields of a probe, with the number of entries that each takes.
WEIGHTS = 0  # 6: the derivative of the value in p0, v0, a0, p1, v1, a1
VALUE = 6  # 3
STRETCH = 9  # 3: the derivative of the value in the segment's duration
HESSIAN = 12  # 6: xx xy xz yy yz zz, of the cost and the bounds in the value
SLOPE = 18  # 3: their gradient
COUPLING = 21  # 3: for a TURN, their second derivative in the value and the lift's height
BEND = 24  # 1: their curvature in the logarithm of the duration
MOVE = 25  # 3: what a step does to the value
PULL = 28  # 3: what a longer duration does to the slope
_FIELDS = 31
DURATION = 18  # in a segment's ends, after its two knots


class Probes(NamedTuple):
    """All the probes of a spline. Block b holds the probes b Q to (b + 1) Q, so P = B Q."""

    row: Array  # (Q,): of the tables KIND and PRESENT
    fields: Array  # (P, fields, 8)
    ends: Array  # (2 B, 19, 8): each segment's knots and duration, and from B on, a step in them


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


def _bases(opening: bool) -> dict[int, Array]:
    """By kind. A knot's velocity and acceleration are bounded by the segment that leaves it."""
    jerk = hull_basis(3)
    return {
        POSITION: _opening_hull(0) if opening else hull_basis(0),
        VELOCITY: (_opening_hull(1) if opening else hull_basis(1))[:-1],
        ACCELERATION: hull_basis(2)[int(opening) : -1],
        JERK: jerk,
        LIFT: hull_basis(2),
        TURN: np.array([jerk[0], (jerk[0] + 2 * jerk[1]) / 3, (2 * jerk[1] + jerk[2]) / 3, jerk[2]]),
        EFFORT: effort_basis(),
    }


def _tables() -> tuple[Array, Array]:
    """Each row's kind, and its basis (2 rows, 6, 8): in the lanes of the first block, and then of a later one."""
    opening, later = _bases(opening=True), _bases(opening=False)
    rows = [(kind, n) for kind in later for n in range(len(later[kind]))]
    rows.sort(key=lambda row: (LIFT, row[1]) if row[0] == TURN else row)  # each turn follows its lift
    basis = np.zeros((len(rows), 2, 6, WIDTH))
    for row, (kind, n) in enumerate(rows):
        basis[row] = later[kind][n][:, None]
        basis[row, 0, :, : EXTRA_LANES + 1] = 0
        for lane, weights in enumerate(opening[kind][n :: len(later[kind])]):
            basis[row, 0, :, lane] = weights
    return np.array([kind for kind, _ in rows]), basis.reshape(-1, 6, WIDTH).round(13)


KIND, _BASIS = _tables()
PRESENT = _BASIS.any(axis=1).astype(float)  # (2 rows, 8): 1 where a lane has the probe


@kernel
def make_probes(segments: int, kinds: int) -> Probes:
    """The probes of those kinds whose bit is set."""
    rows, count = np.zeros(len(KIND), np.int64), 0
    for row in range(len(KIND)):
        rows[count] = row
        count += kinds >> KIND[row] & 1
    blocks = (segments + EXTRA_LANES - 1) // WIDTH + 1
    fields = aligned_zeros(blocks * count, _FIELDS, WIDTH)
    ends = aligned_zeros(2 * blocks, DURATION + 1, WIDTH)
    store(ends, blocks - 1, DURATION, 1.0)  # lanes past the last segment hold a second at the origin
    return Probes(rows[:count], fields, ends)


@lean_kernel
def place_probes(probes: Probes, knots: Array, durations: Array) -> None:
    """Fill in weights, value and stretch for this spline."""
    rows, fields, ends = probes
    for n in range(len(durations) + EXTRA_LANES):
        s, block, lane = max(n - EXTRA_LANES, 0), n // WIDTH, n % WIDTH
        ends[block, DURATION, lane] = durations[s]
        for k in range(18):
            ends[block, k, lane] = knots[s + k // 9, k // 3 % 3, k % 3]
    for block in range(len(ends) // 2):
        span = load(ends, block, DURATION)
        rate = 1.0 / span
        squared = rate * rate
        scales = (splat(1.0), rate, squared, squared * rate, squared, squared * rate, squared * root(rate))
        for q in range(len(rows)):
            i, row, kind = block * len(rows) + q, 2 * rows[q] + (block > 0), KIND[rows[q]]
            of_p, power = scales[kind], _POWER[kind]
            of_v = of_p * span
            of_a = of_v * span
            w1, w2 = load(_BASIS, row, 1) * of_v, load(_BASIS, row, 2) * of_a
            w3, w4, w5 = load(_BASIS, row, 3) * of_p, load(_BASIS, row, 4) * of_v, load(_BASIS, row, 5) * of_a
            store_xyz(fields, i, WEIGHTS, load(_BASIS, row, 0) * of_p, w1, w2)
            store_xyz(fields, i, WEIGHTS + 3, w3, w4, w5)
            for axis in range(3):
                origin = load(ends, block, axis)
                by_v = w1 * load(ends, block, 3 + axis) + w4 * load(ends, block, 12 + axis)
                by_a = w2 * load(ends, block, 6 + axis) + w5 * load(ends, block, 15 + axis)
                value = w3 * (load(ends, block, 9 + axis) - origin) + by_v + by_a
                store(fields, i, VALUE + axis, value + origin if kind == POSITION else value)
                store(fields, i, STRETCH + axis, (by_v + 2.0 * by_a - power * value) * rate)


@lean_kernel
def probe_steps(probes: Probes, step: Array) -> None:
    """Fill in the moves, to first order, for a step (M + 1, 10) in the knots and their times."""
    rows, fields, ends = probes
    blocks = len(ends) // 2
    for n in range(len(step) - 1 + EXTRA_LANES):
        s, block, lane = max(n - EXTRA_LANES, 0), blocks + n // WIDTH, n % WIDTH
        ends[block, DURATION, lane] = step[s + 1, TIME] - step[s, TIME]
        for k in range(18):
            ends[block, k, lane] = step[s + k // 9, k % 9]
    for i in range(len(fields)):
        block = blocks + i // len(rows)
        for axis in range(3):
            move = load(fields, i, STRETCH + axis) * load(ends, block, DURATION)
            for k in range(6):
                move += load(fields, i, WEIGHTS + k) * load(ends, block, 3 * k + axis)
            store(fields, i, MOVE + axis, move)
