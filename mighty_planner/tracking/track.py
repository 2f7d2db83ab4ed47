"""One moving thing: a constant-velocity Kalman filter, its size, and the evidence that it moves."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.tracking.shapes import Shape, ball_among, shape_of
from mighty_planner.types import MovingObstacle

FEWEST_POINTS = 4
GATE_M = 0.15
_ACCELERATION_MPS2 = 2.0  # the filter's process noise
_FIRST_SPEED_MPS = 2.0  # the doubt about a new track's velocity
_GROWTH_MPS = 0.25
_OWN_M = 0.2  # within the least gap that plans keep from it
_LARGEST_M = 1.3  # anything wider is left to the grid
_THINNEST_M = 0.1  # as is a wire
_SIGHTINGS = 3  # before it can be confirmed
_PROVING, _KEEPING = 0.5, 0.1  # the evidence that a track needs to be confirmed, and to stay so
_MOVING_MPS = 0.25
_CREEP_M = 0.08  # a slower thing has moved once it has gone so far, beyond the noise
_ROUND, _RESIZE = 0.6, 0.25  # the roundness of a ball, and the share by which its fitted radius may change
_STOPPED_S = 2.0  # at rest for so long, it becomes an ordinary obstacle
_COASTING_S = 1.5


def is_trackable(shape: Shape) -> bool:
    return shape.radius_m <= _LARGEST_M and shape.breadth_m >= _THINNEST_M


class Track:
    def __init__(self, id: int, shape: Shape, time_s: float) -> None:
        self.id, self.position, self.velocity, self.radius_m = id, shape.centre, np.zeros(3), shape.radius_m
        self.seen_s = self._moved_s = time_s
        self.trail = [shape.centre]  # where it left cells in the grid, until it is confirmed
        self.confirmed = self._ended = False
        self._roundness = shape.roundness / 2  # the recent mean of its shapes'
        self._anchor = shape.centre  # where it was when it last moved
        self._evidence = _PROVING  # the recent share of dynamic points among its returns
        self._variances = shape.noise_m**2, 0.0, _FIRST_SPEED_MPS**2  # position, cross, velocity; alike on each axis

    def gate(self, time_s: float) -> tuple[float, ...]:
        """The expected centre, the radius, and how far from that centre its returns may lie."""
        doubt = min(math.sqrt(self._predicted(time_s - self.seen_s)[0]), 0.4)
        return *self._expected(time_s).tolist(), self.radius_m, self.radius_m + GATE_M + doubt

    def follow(self, returns: Array, dynamic_counts: int, origin: Array, time_s: float) -> bool:
        """Take in the returns (N, 3) in its gate, and how many are dynamic points. Returns whether that confirms it."""
        # The edge of a shadow also seems to move, but it uncovers only cells that were never free.
        self._evidence += 0.3 * (dynamic_counts / len(returns) - self._evidence) if len(returns) else 0.0
        if (len(returns) if self.confirmed else dynamic_counts) < FEWEST_POINTS or self._evidence <= _KEEPING:
            return False
        shape = self._measure(returns, origin, time_s)
        self._correct(shape, time_s)
        if self.confirmed:
            return False
        self.trail.append(self.position)
        moving = self._moved_s == time_s and self._evidence > _PROVING
        self.confirmed = moving and len(self.trail) >= _SIGHTINGS and is_trackable(shape)
        return self.confirmed

    def end(self) -> None:
        """Give up its returns to new tracks. It is still predicted for this scan, until they are."""
        self._ended = True

    def prediction(self) -> MovingObstacle:
        path = np.array([self.position, self.position + 2 * self.velocity])
        return MovingObstacle(self.id, np.array([self.seen_s, self.seen_s + 2]), path, self.radius_m, _GROWTH_MPS)

    def ball(self, time_s: float) -> tuple[float, ...]:
        """The centre and radius within which returns are its own, and 1 if it is moving."""
        moving = self.confirmed and self._evidence > _KEEPING and time_s - self._moved_s < _STOPPED_S / 2
        return *self._expected(time_s).tolist(), -1.0 if self._ended else self.radius_m + _OWN_M, float(moving)

    def is_over(self, time_s: float) -> bool:
        unseen_s = time_s - self.seen_s
        lost = unseen_s > (_COASTING_S if self.confirmed else 0.25)
        return self._ended or lost or time_s - self._moved_s > _STOPPED_S

    def _measure(self, returns: Array, origin: Array, time_s: float) -> Shape:
        """What has been round is taken to keep its size."""
        shape = shape_of(returns, origin)
        if self._roundness < _ROUND or (shape.roundness and abs(shape.radius_m / self.radius_m - 1) < _RESIZE):
            return shape
        return ball_among(returns, self._expected(time_s), self.radius_m)

    def _correct(self, shape: Shape, time_s: float) -> None:
        step_s = time_s - self.seen_s
        position, cross, velocity = self._predicted(step_s)
        total = position + shape.noise_m**2
        expected = self._expected(time_s)
        surprise = shape.centre - expected
        self.position, self.velocity = expected + position / total * surprise, self.velocity + cross / total * surprise
        kept = 1 - position / total
        self._variances = position * kept, cross * kept, velocity - cross * cross / total
        # A part of it may be hidden, so the radius is quick to grow and slow to shrink.
        change = min(shape.radius_m, _LARGEST_M) - self.radius_m
        self.radius_m += change * (0.4 if change > 0 else 0.15)
        self._roundness += 0.2 * (shape.roundness - self._roundness)
        self.seen_s = time_s
        brisk = math.hypot(*self.velocity) > _MOVING_MPS + (0 if self.confirmed else math.sqrt(self._variances[2]) / 2)
        if brisk or math.dist(self.position, self._anchor) > _CREEP_M + 2 * shape.noise_m:
            self._moved_s, self._anchor = time_s, self.position

    def _expected(self, time_s: float) -> Array:
        return self.position + self.velocity * (time_s - self.seen_s)

    def _predicted(self, step_s: float) -> tuple[float, float, float]:
        position, cross, velocity = self._variances
        kick = _ACCELERATION_MPS2**2 * 0.1 * step_s
        position += step_s * (2 * cross + step_s * velocity) + kick * step_s**2 / 3
        return position, cross + step_s * velocity + kick * step_s / 2, velocity + kick
