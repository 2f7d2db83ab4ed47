"""The Newton system. A knot has ten unknowns, p v a and its time, and a segment touches only its own two knots.

So the matrix is a chain of overlapping fronts (M, 20, 24): the upper triangle of a segment's Hessian, and then its
gradient as a column. Rows are padded to three whole vectors. The padding and the lower triangle mean nothing.
"""

from __future__ import annotations

from mighty_planner.common.jit import Array, lean_kernel
from mighty_planner.optimization.interior_point.lanes import load, store

TIME, NEXT_TIME, GRADIENT = 9, 19, 20
ROWS, COLUMNS = 20, 24
FRONT_ROW = (0, 3, 6, 10, 13, 16)  # where a front holds the x of p0, v0, a0, p1, v1 and a1. Its y and z follow


@lean_kernel
def solve_fronts(fronts: Array, step: Array) -> None:
    """The Newton step (M + 1, 10), with the start and all of the goal but its time held. Overwrites the fronts.

    Each front takes over what the one before has left of their shared knot, and eliminates that knot. The second
    loop substitutes back.
    """
    last = len(fronts) - 1
    for s in range(1, last + 1):
        front, before = fronts[s], fronts[s - 1]
        for i in range(10):
            store(front, i, 0, load(front, i, 0) + load(before, i + 10, 10))
            front[i, 8] += before[i + 10, 18]
            front[i, TIME] += before[i + 10, NEXT_TIME]
            front[i, GRADIENT] += before[i + 10, GRADIENT]
        for k in range(10):
            left, middle, right = load(front, k, 0), load(front, k, 8), load(front, k, 16)
            # Where rounding has eaten a pivot, its unknown is left as it is.
            inverse = 1 / front[k, k] if front[k, k] > 0 else 0.0
            for i in range(k + 1, ROWS):
                factor = front[k, i] * inverse
                if i < 8:
                    store(front, i, 0, load(front, i, 0) - factor * left)
                if i < 16:
                    store(front, i, 8, load(front, i, 8) - factor * middle)
                store(front, i, 16, load(front, i, 16) - factor * right)
            front[k, k] = inverse
    step[last + 1, TIME] = -fronts[last, NEXT_TIME, GRADIENT] / fronts[last, NEXT_TIME, NEXT_TIME]
    for s in range(last, 0, -1):
        front = fronts[s]
        for k in range(9, -1, -1):
            known = front[k, GRADIENT]
            for j in range(10):
                known += front[k, j + 10] * step[s + 1, j]
            for j in range(9, k, -1):  # the unknown that was found last comes last, so the sum need not wait for it
                known += front[k, j] * step[s, j]
            step[s, k] = -known * front[k, k]


@lean_kernel
def take_step(step: Array, share: float, knots: Array, durations: Array) -> None:
    """Move a spline by a share of a step (M + 1, 10), which is zero at the start."""
    for s in range(len(durations)):
        durations[s] += share * (step[s + 1, TIME] - step[s, TIME])
        for k in range(9):
            knots[s, k // 3, k % 3] += share * step[s, k]
