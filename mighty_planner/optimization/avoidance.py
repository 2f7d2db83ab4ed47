"""The paper's cost for moving obstacles, ∫ (C² - |x - k|²)₊³ dt, summed at fixed times from the start.

At a fixed time an obstacle stands still, and durations act by sliding the spline under the sample.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel

# The cost begins this far outside a ball, and is scaled to be WEIGHT seconds a second on its surface.
PAD_M = 0.3
WEIGHT = 4.0
_MOST_SUBSTEPS = 16


class Encounters(NamedTuple):
    """The balls within reach at each sample time, and the samples of the spline that touch one."""

    step_s: float
    first_ball: Array  # (N + 1,)
    balls: Array  # (B, 5): centre, C², and 1 / (C² - radius²)
    first: Array  # (M + 1,): each segment's first touching sample
    weights: Array  # (N, 6): the derivative of its position in p0, v0, a0, p1, v1, a1
    stretch: Array  # (N, 3): in the segment's duration
    shift: Array  # (N, 3): in the segment's start time
    quadratics: Array  # (N, 9): the cost's Hessian in that position, xx xy xz yy yz zz, and then its gradient


@kernel
def find_encounters(
    positions: Array, radii: Array, step_s: float, start: Array, speed: float, segments: int
) -> Encounters:
    """Keep what a vehicle from `start` (3,) could meet, sampled so finely that nothing slips between samples.

    The balls' positions (K, S, 3) and radii (K, S) are a step apart.
    """
    steps = positions.shape[1] - 1
    near = np.zeros((steps, len(positions)), np.int64)
    parts, pairs = 1, 0
    for mover in range(len(positions)):
        for step in range(steps):
            apart, moved = 0.0, 0.0
            for axis in range(3):
                apart += (positions[mover, step, axis] - start[axis]) ** 2
                moved += (positions[mover, step + 1, axis] - positions[mover, step, axis]) ** 2
            moved, outer = math.sqrt(moved), max(radii[mover, step], radii[mover, step + 1]) + PAD_M
            if apart < (speed * step_s * (step + 1) + moved + outer) ** 2 and outer > PAD_M:
                near[step, mover] = 1
                pairs += 1
                parts = max(parts, int(min((speed * step_s + moved) / (0.4 * outer) + 1, _MOST_SUBSTEPS)))
    samples = steps * parts if pairs else 0
    first_ball, balls = np.zeros(samples + 1, np.int64), np.zeros((pairs * parts, 5))
    count = 0
    for n in range(samples):
        step, share = n // parts, (n % parts + 1) / parts
        for mover in range(len(positions)):
            if near[step, mover]:
                for axis in range(3):
                    before, after = positions[mover, step, axis], positions[mover, step + 1, axis]
                    balls[count, axis] = (1 - share) * before + share * after
                radius = max((1 - share) * radii[mover, step] + share * radii[mover, step + 1], 0.0)
                balls[count, 3], balls[count, 4] = (radius + PAD_M) ** 2, 1 / (PAD_M * (2 * radius + PAD_M))
                count += 1
        first_ball[n + 1] = count
    first = np.zeros(segments + 1, np.int64)
    weights, quadratics = np.zeros((samples, 6)), np.zeros((samples, 9))
    return Encounters(
        step_s / parts, first_ball, balls, first, weights, np.zeros((samples, 3)), np.zeros((samples, 3)), quadratics
    )


@lean_kernel
def avoidance_cost(encounters: Encounters, knots: Array, durations: Array, weight: float) -> float:
    """The cost, in seconds. Leaves its gradient and Gauss-Newton Hessian in the encounters."""
    step_s, first_ball, balls, first, weights, stretch, shift, quadratics = encounters
    cost, count, n, begin = 0.0, 0, 0, 0.0
    for s in range(len(durations)):
        span = durations[s]
        scales = (1.0, span, span * span)
        while n < len(first_ball) - 1 and (n + 1) * step_s <= begin + span:
            n += 1
            u = (n * step_s - begin) / span
            basis, slope = _hermite_basis(u)
            x = y = z = 0.0
            for k in range(6):
                share, row = basis[k] * scales[k % 3], knots[s + k // 3, k % 3]
                x, y, z = x + share * row[0], y + share * row[1], z + share * row[2]
            here = _ball_costs(balls, first_ball[n - 1], first_ball[n], x, y, z, weight * step_s, quadratics[count])
            if here == 0:  # as most are, and then they need no derivatives
                continue
            for axis in range(3):
                speed, growth = 0.0, 0.0
                for k in range(6):
                    weights[count, k] = basis[k] * scales[k % 3]
                    term = knots[s + k // 3, k % 3, axis] * scales[k % 3]
                    speed += slope[k] * term
                    growth += k % 3 * basis[k] * term
                stretch[count, axis], shift[count, axis] = (growth - u * speed) / span, -speed / span
            cost, count = cost + here, count + 1
        first[s + 1] = count
        begin += span
    if n < len(first_ball) - 1:  # it waits at the goal, which no unknown moves
        x, y, z = knots[-1, 0, 0], knots[-1, 0, 1], knots[-1, 0, 2]
        cost += _ball_costs(balls, first_ball[n], first_ball[-1], x, y, z, weight * step_s, quadratics[count])
    return cost


@lean_kernel
def _ball_costs(
    balls: Array, begin: int, end: int, px: float, py: float, pz: float, weight: float, out: Array
) -> float:
    """The cost of one position; out (9,) takes its Hessian and gradient."""
    cost = 0.0
    for k in range(9):
        out[k] = 0.0
    for b in range(begin, end):
        x, y, z, scale = px - balls[b, 0], py - balls[b, 1], pz - balls[b, 2], balls[b, 4]
        depth = (balls[b, 3] - x * x - y * y - z * z) * scale
        if depth > 0:
            cost += weight * depth * depth * depth
            bend, push = 24 * weight * depth * scale * scale, -6 * weight * depth * depth * scale
            by_x, by_y = bend * x, bend * y
            terms = (by_x * x, by_x * y, by_x * z, by_y * y, by_y * z, bend * z * z, push * x, push * y, push * z)
            for k in range(9):
                out[k] += terms[k]
    return cost


@lean_kernel
def _hermite_basis(u: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The weights of p0, T v0, T² a0, p1, T v1, T² a1 at u, and their derivatives in u."""
    w = 1 - u
    rise, rate = u**3 * (10 - 15 * u + 6 * u * u), 30 * u * u * w * w
    values = (1 - rise, u * w**3 * (1 + 3 * u), u * u * w**3 / 2, rise, -w * u**3 * (1 + 3 * w), w * w * u**3 / 2)
    leaving, arriving = w * w * (1 + 2 * u - 15 * u * u), u * u * (1 + 2 * w - 15 * w * w)
    return values, (-rate, leaving, u * w * w * (1 - 2.5 * u), rate, arriving, -w * u * u * (1 - 2.5 * w))
