"""The extent of a tracked thing: a ball where it is round, and else a box, as people and vehicles need."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.tracking.shapes import ball_among, bounds_of, fitted_ball

_RESIZE = 0.25  # the share by which a ball's fitted radius may change
_ROUND, _NOT_ROUND = 0.45, 0.3  # the recent roundness from which a box becomes a ball, and a ball a box
_SHRINKING = np.array([0.05, 0.05, 0.01])  # of a box, in a scan; the edges of the view cut its top and bottom off
_HAS_FRONT_MPS = 0.7
_LEAST_PART_M, _MOST_PARTS = 0.6, 4  # along one edge of a box, in its cover of balls
MOST_BALLS = _MOST_PARTS**3
_ZERO = np.zeros(3)


class Measurement(NamedTuple):
    """Where a scan shows a body, and the body as it is known after that scan."""

    centre: Array
    noise_m: float
    body: Ball | Box
    recentring: Array = _ZERO  # how far the centre moves only because more or less of the body is known


class Ball(NamedTuple):
    """It keeps its size, so a view of only its rim, or a neighbour's returns, do not mislead."""

    radius_m: float
    roundness: float
    half_sizes_m: Array = _ZERO

    def measure(self, returns: Array, origin: Array, expected: Array, velocity: Array) -> Measurement:
        if self.roundness < _NOT_ROUND:
            return Box(np.full(3, self.radius_m / 2), self.roundness).measure(returns, origin, expected, velocity)
        shape = fitted_ball(returns, origin)
        if shape is None or abs(shape.radius_m / self.radius_m - 1) > _RESIZE:
            shape = ball_among(returns, expected, self.radius_m)
        # A part of it may be hidden, so the radius is quick to grow and slow to shrink.
        change_m = shape.radius_m - self.radius_m
        radius_m = self.radius_m + change_m * (0.4 if change_m > 0 else 0.15)
        return Measurement(shape.centre, shape.noise_m, Ball(radius_m, 0.7 * self.roundness + 0.3 * shape.roundness))

    def cover(self) -> tuple[Array, float]:
        return _ZERO[None], self.radius_m


class Box(NamedTuple):
    """Its edges lie along the odometry's axes."""

    half_sizes_m: Array
    roundness: float = 0.0
    radius_m: float = 0.0

    def measure(self, returns: Array, origin: Array, expected: Array, velocity: Array) -> Measurement:
        low, high = bounds_of(returns)
        above, below = (high - expected - self.half_sizes_m).tolist(), (low - expected + self.half_sizes_m).tolist()
        shift = [_level_shift_m(above[axis], below[axis], velocity[axis]) for axis in (0, 1)]
        shift.append(sorted((above[2], below[2], 0.0))[1])  # the view's edges uncover it too, so both faces must move
        change_m = (high - low) / 2 - self.half_sizes_m
        half_sizes_m = self.half_sizes_m + np.maximum(change_m, change_m * _SHRINKING)
        # A side that comes into view makes a face jump, which is no motion.
        jump_m = max(min(2 * change_m[axis], abs(shift[axis])) for axis in (0, 1))
        centre, noise_m = expected + shift, 0.05 + 0.3 / math.sqrt(len(returns)) + max(jump_m, 0.0) ** 2
        shape = fitted_ball(returns, origin)
        roundness = 0.7 * self.roundness + 0.3 * (shape is not None)
        if shape and roundness > _ROUND:
            return Measurement(centre, noise_m, Ball(shape.radius_m, roundness), shape.centre - centre)
        around_returns = np.minimum(np.maximum(centre, high - half_sizes_m), low + half_sizes_m)
        return Measurement(centre, noise_m, Box(half_sizes_m, roundness), around_returns - centre)

    def cover(self) -> tuple[Array, float]:
        """The offsets (B, 3) and the radius of balls that together hold it."""
        halves_m = self.half_sizes_m.tolist()
        part_m = max(_LEAST_PART_M, 2 * max(halves_m) / _MOST_PARTS, min(halves_m[:2]))
        part_m = max(part_m, 2 * max(halves_m)) if max(halves_m) < _LEAST_PART_M else part_m
        counts = tuple(max(math.ceil(2 * half_m / part_m - 0.2), 1) for half_m in halves_m)
        return _lattice(counts) * self.half_sizes_m, math.hypot(*self.half_sizes_m / counts)


def _level_shift_m(above_m: float, below_m: float, speed_mps: float) -> float:
    """How far a box has moved along an axis, from how far its returns end past its upper and its lower face.

    Returns beyond a face show motion, but where they fall short that part may only be hidden. A box that grows is
    still being uncovered from its front, so only that face counts.
    """
    if above_m > below_m and abs(speed_mps) > _HAS_FRONT_MPS:
        return above_m if speed_mps > 0 else below_m
    return max(above_m, 0.0) + min(below_m, 0.0)


@cache
def _lattice(counts: tuple[int, ...]) -> Array:
    """The centres (B, 3) of the parts of a box from -1 to 1, with so many along each edge."""
    return (2 * np.array(list(np.ndindex(*counts))) + 1) / counts - 1


def first_measurement(returns: Array, origin: Array) -> Measurement:
    if shape := fitted_ball(returns, origin):
        return Measurement(shape.centre, shape.noise_m, Ball(shape.radius_m, _ROUND))
    low, high = bounds_of(returns)
    return Measurement((low + high) / 2, 0.05 + 0.3 / math.sqrt(len(returns)), Box((high - low) / 2))
