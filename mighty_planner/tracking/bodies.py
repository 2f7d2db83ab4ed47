"""The extent of a tracked thing: a ball where it is round or small, and else a box, as people and vehicles need."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.tracking.shapes import ball_among, shape_of

_SMALL_M = 0.7  # the radius up to which a ball around anything wastes little room
_ROUND, _RESIZE = 0.6, 0.25  # the roundness of a ball, and the share by which its fitted radius may change
_LEAST_PART_M, _MOST_PARTS = 0.6, 4  # along one edge of a box, in its cover of balls
MOST_BALLS = _MOST_PARTS**3
_NO_SIZE = np.zeros(3)


class Measurement(NamedTuple):
    """Where a scan shows a body, and the body as it is known after that scan."""

    centre: Array
    noise_m: float
    body: Ball | Box
    recentring: Array = _NO_SIZE  # how far the centre moves only because more or less of the body is known


class Ball(NamedTuple):
    radius_m: float
    roundness: float  # the recent mean of its shapes'
    half_sizes_m: Array = _NO_SIZE

    def measure(self, returns: Array, origin: Array, expected: Array) -> Measurement:
        """What has been round is taken to keep its size."""
        shape = shape_of(returns, origin)
        if self.roundness >= _ROUND and not (shape.roundness and abs(shape.radius_m / self.radius_m - 1) < _RESIZE):
            shape = ball_among(returns, expected, self.radius_m)
        elif not shape.roundness and shape.radius_m > _SMALL_M:
            return Box(np.full(3, self.radius_m / 2)).measure(returns, origin, expected)
        # A part of it may be hidden, so the radius is quick to grow and slow to shrink.
        change_m = shape.radius_m - self.radius_m
        radius_m = self.radius_m + change_m * (0.4 if change_m > 0 else 0.15)
        return Measurement(shape.centre, shape.noise_m, Ball(radius_m, 0.8 * self.roundness + 0.2 * shape.roundness))

    def cover(self) -> tuple[Array, float]:
        return np.zeros((1, 3)), self.radius_m


class Box(NamedTuple):
    """Its edges lie along the odometry's axes."""

    half_sizes_m: Array
    radius_m: float = 0.0

    def measure(self, returns: Array, origin: Array, expected: Array) -> Measurement:
        """Returns beyond a face show that it has moved. Where they fall short of one, that part may only be hidden."""
        low, high = returns.min(axis=0), returns.max(axis=0)
        shift = np.maximum(high - expected - self.half_sizes_m, 0) + np.minimum(low - expected + self.half_sizes_m, 0)
        change_m = (high - low) / 2 - self.half_sizes_m
        half_sizes_m = self.half_sizes_m + change_m * np.where(change_m > 0, 1.0, 0.05)
        growth_m = 2 * max(float(change_m.max()), 0.0)  # a side that comes into view is no motion
        centre = expected + shift
        recentring = np.clip(centre, high - half_sizes_m, low + half_sizes_m) - centre
        return Measurement(centre, 0.05 + 0.3 / math.sqrt(len(returns)) + growth_m**2, Box(half_sizes_m), recentring)

    def cover(self) -> tuple[Array, float]:
        """The offsets (B, 3) and the radius of balls that together hold it."""
        _, middle_m, longest_m = sorted(self.half_sizes_m.tolist())
        part_m = max(_LEAST_PART_M, 2 * longest_m / _MOST_PARTS, middle_m)
        counts = np.maximum(np.ceil(2 * self.half_sizes_m / part_m - 0.2), 1)
        halves_m = self.half_sizes_m / counts
        return (2 * np.array(list(np.ndindex(*counts.astype(int)))) + 1 - counts) * halves_m, math.hypot(*halves_m)


def first_measurement(returns: Array, origin: Array) -> Measurement:
    shape = shape_of(returns, origin)
    if shape.roundness or shape.radius_m <= _SMALL_M:
        return Measurement(shape.centre, shape.noise_m, Ball(shape.radius_m, shape.roundness / 2))
    low, high = returns.min(axis=0), returns.max(axis=0)
    return Measurement((low + high) / 2, shape.noise_m, Box((high - low) / 2))
