"""Fits a ball, or a box, to the returns on the near side of a thing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import Point, along, dot, minus, norm, point_of

_ROUND_M = 0.06  # the misfit under which a thing may be round
_CURVED = 0.6  # and that misfit over the best plane's
_FEWEST = 8
_SKIN_M = 0.12  # around a ball's surface, within which a return lies on it
_HOLD = 1.0  # in returns: how firmly a ball stays where it was expected, along what the returns leave open


class Shape(NamedTuple):
    """A fitted ball."""

    centre: Array
    radius_m: float
    noise_m: float  # of the centre
    roundness: float  # 1 where the returns lie on its surface, down to 0


def fitted_ball(points: Array, origin: Array) -> Shape | None:
    """None unless the points (N, 3) lie on a ball's near side."""
    centre = np.empty(3)
    radius_m, noise_m = _fit_sphere(points, origin, centre) if len(points) >= _FEWEST else (0.0, 0.0)
    return Shape(centre, radius_m, noise_m, 1.0) if radius_m else None


@kernel
def bounds_of(points: Array) -> tuple[Array, Array]:
    """The lowest and highest corner of points (N, 3)."""
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for n in range(len(points)):
        for axis in range(3):
            low[axis], high[axis] = min(low[axis], points[n, axis]), max(high[axis], points[n, axis])
    return low, high


def ball_among(points: Array, expected: Array, radius_m: float) -> Shape:
    """A ball of known size. This is not misled by a view of only its rim, nor by the returns of a neighbour."""
    centre = expected.copy()
    on_it, inside = _fit_ball(points, radius_m, centre)
    return Shape(
        centre,
        radius_m,
        0.06 + 0.2 / math.sqrt(on_it + 1),
        min(on_it / (on_it + inside + 1), 1.5 * on_it / len(points)),
    )


@kernel
def _fit_ball(points: Array, radius: float, centre: Array) -> tuple[int, int]:
    """Move a centre (3,) to fit points (N, 3), by Gauss-Newton steps that heed ever fewer.

    Returns how many lie on the ball, and how many inside it.
    """
    expected = here = point_of(centre)
    on_it = inside = 0
    for skin in (3 * _SKIN_M, 2 * _SKIN_M, 1.5 * _SKIN_M, _SKIN_M, _SKIN_M):
        matrix, pull = _HOLD * np.eye(3), along((0.0, 0.0, 0.0), minus(expected, here), _HOLD)
        on_it = inside = 0
        for n in range(len(points)):
            offset = minus(point_of(points[n]), here)
            distance = max(norm(offset), 1e-6)
            inside += distance <= radius - skin
            if abs(distance - radius) < skin:
                pull, on_it = along(pull, offset, 1 - radius / distance), on_it + 1
                for a in range(3):
                    for b in range(3):
                        matrix[a, b] += offset[a] * offset[b] / distance**2
        here = along(here, _solved(matrix, pull), 1.0)
    centre[0], centre[1], centre[2] = here
    return on_it, inside


@kernel
def _solved(matrix: Array, right: Point) -> Point:
    """For a symmetric matrix (3, 3) that is not negative."""
    adjugate = _adjugate(matrix)
    rows = point_of(adjugate[0]), point_of(adjugate[1]), point_of(adjugate[2])
    determinant = max(dot(point_of(matrix[0]), rows[0]), 1e-18)
    return along((0.0, 0.0, 0.0), (dot(rows[0], right), dot(rows[1], right), dot(rows[2], right)), 1 / determinant)


@kernel
def _moments(points: Array) -> tuple[Point, Array, Array]:
    """Of points (N, 3): the mean, the covariance (3, 3), and the mean (3,) of offset times squared distance."""
    mean, second, third = (0.0, 0.0, 0.0), np.zeros((3, 3)), np.zeros(3)
    for n in range(len(points)):
        mean = along(mean, point_of(points[n]), 1 / len(points))
    for n in range(len(points)):
        offset = minus(point_of(points[n]), mean)
        for a in range(3):
            third[a] += offset[a] * dot(offset, offset) / len(points)
            for b in range(3):
                second[a, b] += offset[a] * offset[b] / len(points)
    return mean, second, third


@kernel
def _adjugate(m: Array) -> Array:
    """Of a symmetric (3, 3)."""
    out = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            a1, a2, b1, b2 = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            out[a, b] = m[a1, b1] * m[a2, b2] - m[a1, b2] * m[a2, b1]
    return out


@kernel
def _distances(points: Array, centre: Point) -> tuple[float, float]:
    """The mean and standard deviation of the distances of points (N, 3) from a centre."""
    total = squares = 0.0
    for n in range(len(points)):
        distance = norm(minus(point_of(points[n]), centre))
        total, squares = total + distance, squares + distance * distance
    mean = total / len(points)
    return mean, math.sqrt(max(squares / len(points) - mean * mean, 0.0))


@kernel
def _fit_sphere(points: Array, origin: Array, centre: Array) -> tuple[float, float]:
    """By linear least squares. Writes the centre (3,), and returns the radius and the centre's noise; or zeros."""
    mean, second, third = _moments(points)
    adjugate = _adjugate(second)
    spread = second[0, 0] + second[1, 1] + second[2, 2]
    thickness2 = dot(point_of(second[0]), point_of(adjugate[0])) / (adjugate[0, 0] + adjugate[1, 1] + adjugate[2, 2])
    shift, sight = _solved(second, point_of(third)), minus(mean, point_of(origin))
    centre[0], centre[1], centre[2] = along(mean, shift, 0.5)
    radius, misfit = _distances(points, point_of(centre))
    is_round = misfit < _ROUND_M and misfit**2 < _CURVED**2 * thickness2 * (1 - 4 / len(points))
    if is_round and dot(shift, sight) > 0 and radius < 2.5 * math.sqrt(spread):
        return radius, 0.02 + 0.12 * radius / math.sqrt(spread * len(points))
    return 0.0, 0.0
