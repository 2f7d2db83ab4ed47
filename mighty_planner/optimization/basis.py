"""Vectors that are linear in a segment's scaled knots y = p0, T v0, T² a0, p1, T v1, T² a1, as their weights of y."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array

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


def effort_basis() -> Array:
    """The bases (3, 6) of three Gauss points, whose squares add up to T⁵ times the integral of squared jerk."""
    nodes, shares = np.polynomial.legendre.leggauss(3)
    return np.array([np.sqrt(share / 2) * hull_basis(3, u, u)[0] for u, share in zip((nodes + 1) / 2, shares)])
