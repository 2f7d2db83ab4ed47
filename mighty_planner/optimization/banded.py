"""The Newton system. A knot has ten unknowns, p v a and its time, and a segment touches only its own two knots.

So the matrix is a chain of overlapping fronts (M, 20, 21): the upper triangle of a segment's Hessian, with its
gradient as the last column. Entries that pair the second knot with the first knot's time may lie in either triangle.
"""

from __future__ import annotations

from mighty_planner.common.jit import Array, kernel

TIME, NEXT_TIME, GRADIENT = 9, 19, 20


@kernel
def front_row(vector: int) -> int:
    """Where a front holds the x of p0, v0, a0, p1, v1 or a1, numbered 0 to 5. Its y and z follow."""
    return 3 * vector + vector // 3


@kernel
def add_quadratics(
    fronts: Array, first: Array, weights: Array, stretch: Array, shift: Array, quadratics: Array
) -> None:
    """Add functions of vectors that are linear in the knots; segment s owns the vectors first[s]:first[s + 1].

    Their derivatives are `weights` (P, 6) in the knots, `stretch` (P, 3) in the duration, and `shift` (P, 3) in the
    segment's start time. `quadratics` (P, 9) holds each function's Hessian xx xy xz yy yz zz, then its gradient.
    """
    for s in range(len(fronts)):
        for i in range(first[s], first[s + 1]):
            xx, xy, xz = quadratics[i, 0], quadratics[i, 1], quadratics[i, 2]
            yy, yz, zz = quadratics[i, 3], quadratics[i, 4], quadratics[i, 5]
            hessian = ((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))
            slope = (quadratics[i, 6], quadratics[i, 7], quadratics[i, 8])
            # How the vector moves with the second knot's time, and with the first's.
            late = (stretch[i, 0], stretch[i, 1], stretch[i, 2])
            early = (shift[i, 0] - late[0], shift[i, 1] - late[1], shift[i, 2] - late[2])
            by_early = (_dot(hessian[0], early), _dot(hessian[1], early), _dot(hessian[2], early))
            by_late = (_dot(hessian[0], late), _dot(hessian[1], late), _dot(hessian[2], late))
            fronts[s, TIME, TIME] += _dot(early, by_early)
            fronts[s, TIME, NEXT_TIME] += _dot(early, by_late)
            fronts[s, NEXT_TIME, NEXT_TIME] += _dot(late, by_late)
            fronts[s, TIME, GRADIENT] += _dot(early, slope)
            fronts[s, NEXT_TIME, GRADIENT] += _dot(late, slope)
            for k in range(0 if s else 3, 6):  # the start is fixed
                weight, row = weights[i, k], front_row(k)
                if weight == 0:
                    continue
                for a in range(3):
                    fronts[s, row + a, TIME] += weight * by_early[a]
                    fronts[s, row + a, NEXT_TIME] += weight * by_late[a]
                    fronts[s, row + a, GRADIENT] += weight * slope[a]
                for other in range(k, 6):
                    product, column = weight * weights[i, other], front_row(other)
                    if product != 0:
                        for a in range(3):
                            for b in range(3):
                                fronts[s, row + a, column + b] += product * hessian[a][b]


@kernel
def add_duration_term(fronts: Array, segment: int, slope: float, curvature: float) -> None:
    """Add a function of one segment's duration."""
    fronts[segment, TIME, GRADIENT] -= slope
    fronts[segment, NEXT_TIME, GRADIENT] += slope
    fronts[segment, TIME, TIME] += curvature
    fronts[segment, TIME, NEXT_TIME] -= curvature
    fronts[segment, NEXT_TIME, NEXT_TIME] += curvature


@kernel
def solve_fronts(fronts: Array, step: Array) -> None:
    """The Newton step (M + 1, 10), with the start and all of the goal but its time held. Overwrites the fronts.

    Each front takes over what the one before has left of their shared knot, and eliminates that knot. The second
    loop substitutes back.
    """
    last = len(fronts) - 1
    for s in range(last + 1):
        for i in range(10, 19):
            fronts[s, TIME, i] += fronts[s, i, TIME]
        if s == 0:
            continue
        for i in range(10):
            fronts[s, i, GRADIENT] += fronts[s - 1, i + 10, GRADIENT]
            for j in range(i, 10):
                fronts[s, i, j] += fronts[s - 1, i + 10, j + 10]
        for k in range(10):
            # Where rounding has eaten a pivot, its unknown is left as it is.
            inverse = 1 / fronts[s, k, k] if fronts[s, k, k] > 0 else 0.0
            fronts[s, k, k] = inverse
            for i in range(k + 1, 20):
                factor = fronts[s, k, i] * inverse
                for j in range(i, 21):
                    fronts[s, i, j] -= factor * fronts[s, k, j]
    step[last + 1, TIME] = -fronts[last, NEXT_TIME, GRADIENT] / fronts[last, NEXT_TIME, NEXT_TIME]
    for s in range(last, 0, -1):
        for k in range(9, -1, -1):
            total = fronts[s, k, GRADIENT]
            for j in range(10):
                total += fronts[s, k, j + 10] * step[s + 1, j]
            for j in range(k + 1, 10):
                total += fronts[s, k, j] * step[s, j]
            step[s, k] = -total * fronts[s, k, k]


@kernel
def take_step(step: Array, share: float, knots: Array, durations: Array) -> None:
    """Move a spline by a share of a step (M + 1, 10)."""
    for s in range(len(durations)):
        durations[s] += share * (step[s + 1, TIME] - step[s, TIME])
        for k in range(9 if s else 0):
            knots[s, k // 3, k % 3] += share * step[s, k]


@kernel
def _dot(one: tuple[float, float, float], other: tuple[float, float, float]) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
