"""The Bézier form of a Hermite segment. A curve lies in the hull of its control points."""

from __future__ import annotations

from mighty_planner.common.jit import Array, kernel


@kernel
def control_points(first: Array, last: Array, duration: float, out: Array) -> None:
    """Knots (3, 3), rows p, v, a -> out (6, 3)."""
    step, bend = duration / 5, duration * duration / 20
    for axis in range(3):
        out[0, axis] = first[0, axis]
        out[1, axis] = first[0, axis] + step * first[1, axis]
        out[2, axis] = first[0, axis] + 2 * step * first[1, axis] + bend * first[2, axis]
        out[3, axis] = last[0, axis] - 2 * step * last[1, axis] + bend * last[2, axis]
        out[4, axis] = last[0, axis] - step * last[1, axis]
        out[5, axis] = last[0, axis]


@kernel
def halve(stack: Array, top: int) -> None:
    """Split stack[top] of stack (depth, n, width): its later half stays, and its earlier half goes to top + 1."""
    count, width = stack.shape[1], stack.shape[2]
    for level in range(count):
        for axis in range(width):
            stack[top + 1, level, axis] = stack[top, 0, axis]
            for i in range(count - 1 - level):
                stack[top, i, axis] = 0.5 * (stack[top, i, axis] + stack[top, i + 1, axis])


@kernel
def derivatives_at(points: Array, duration: float, u: float, out: Array) -> None:
    """Control points (6, 3) at u in [0, 1] -> out (4, 3): position, velocity, acceleration, jerk."""
    for axis in range(3):
        c0, c1, c2 = points[0, axis], points[1, axis], points[2, axis]
        c3, c4, c5 = points[3, axis], points[4, axis], points[5, axis]
        c0, c1, c2, c3, c4 = (
            c0 + u * (c1 - c0),
            c1 + u * (c2 - c1),
            c2 + u * (c3 - c2),
            c3 + u * (c4 - c3),
            (c4 + u * (c5 - c4)),
        )
        c0, c1, c2, c3 = c0 + u * (c1 - c0), c1 + u * (c2 - c1), c2 + u * (c3 - c2), c3 + u * (c4 - c3)
        out[3, axis] = 60 * (c3 - 3 * c2 + 3 * c1 - c0) / duration**3
        c0, c1, c2 = c0 + u * (c1 - c0), c1 + u * (c2 - c1), c2 + u * (c3 - c2)
        out[2, axis] = 20 * (c2 - 2 * c1 + c0) / duration**2
        c0, c1 = c0 + u * (c1 - c0), c1 + u * (c2 - c1)
        out[1, axis] = 5 * (c1 - c0) / duration
        out[0, axis] = c0 + u * (c1 - c0)
