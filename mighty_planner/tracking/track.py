"""One moving thing: a constant-velocity Kalman filter, its body, and the evidence that it moves."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.tracking.bodies import Ball, Box, Measurement, first_measurement
from mighty_planner.types import MovingObstacle

FEWEST_POINTS = 4
GATE_M = 0.15
_ACCELERATION_MPS2 = 2.0  # the filter's process noise
_FIRST_SPEED_MPS = 2.0  # the doubt about a new track's velocity, for each metre of its length beyond the first
_MOST_DOUBT = 3.0  # times that
_GROWTH_MPS, _GROWTH_SHARE = 0.25, 0.15  # of the predicted radius: at least, and as a share of the speed
_OWN_M = 0.2  # within the least gap that plans keep from it
_SIGHTINGS, _PROOF = 3, 14.0  # before it can be confirmed; the proof is in rays, over the last few scans
_BALL_WEIGHT = 3.0
_PROVING, _KEEPING = 0.5, 0.1  # the evidence that a track needs to be confirmed, and to stay so
_LEAST_FILL, _FLAT_M = 0.18, 0.15  # of the rays through its outline that must return; half a sheet's thickness
_MOVING_MPS = 0.25
_CREEP_M = 0.08  # a slower thing has moved once it has gone so far, beyond the noise
_STOPPED_S = 2.0  # at rest for so long, it becomes an ordinary obstacle
_COASTING_S = 1.5
_REMEMBERED = 6  # sightings


class Sighting(NamedTuple):
    """What one scan shows in a track's gate."""

    time_s: float
    origin: Array  # (3,), of the lidar
    returns: Array  # (N, 3)
    moved: float  # the share of them that show motion
    proof: float  # how many rays of earlier scans would have hit its surface, had it been there
    error_m: float  # by which the pose's error may move a still thing there
    rays_per_sr: float


class Track:
    """It is confirmed once most of its returns have arrived in empty space, scan after scan, and it has moved."""

    def __init__(self, id: int, returns: Array, origin: Array, time_s: float) -> None:
        first = first_measurement(returns, origin)
        self.id, self.position, self.velocity, self.body = id, first.centre, np.zeros(3), first.body
        self.seen_s = self._moved_s = time_s
        self.trail = [first.centre]  # where it left cells in the grid, until it is confirmed
        self.confirmed, self._proof = False, 0.0
        self.earlier_returns: deque[Array] = deque([returns], maxlen=_REMEMBERED)
        self._birthplace = self._anchor = first.centre  # and where it was when it last moved
        self._evidence = _PROVING  # the recent share of its returns that show motion
        self._variances = first.noise_m**2, 0.0, (self._scale * _FIRST_SPEED_MPS) ** 2  # position, cross, velocity

    @property
    def reach_m(self) -> float:
        """Of its body, from its centre."""
        return self.body.radius_m + math.hypot(*self.body.half_sizes_m)

    @property
    def _scale(self) -> float:
        """Of the doubt about its motion: what is as long as a car may be as fast."""
        return min(max(2 * self.body.half_sizes_m[:2].max() - 1, 1.0), _MOST_DOUBT)

    def gate(self, time_s: float) -> tuple[float, ...]:
        """Where its returns may lie, as a row for `label_points`."""
        return self._gate(time_s, GATE_M + min(math.sqrt(self._predicted(time_s - self.seen_s)[0]), 0.4 * self._scale))

    def own_space(self, time_s: float) -> tuple[float, ...]:
        """Where returns are its own, in the same form."""
        return self._gate(time_s, _OWN_M)

    def is_moving(self, time_s: float) -> bool:
        return self.confirmed and time_s - self._moved_s < _STOPPED_S / 2

    def follow(self, sighting: Sighting) -> bool:
        """Returns whether this confirms it."""
        time_s, origin, returns, moved, proof, error_m, _ = sighting
        if isinstance(self.body, Ball):
            # Its fitted centre shows its motion, whereas a box also seems to move as more of a bush is uncovered.
            moved, proof = 1.0, _BALL_WEIGHT * proof
        self._evidence += 0.3 * (moved - self._evidence) if len(returns) else 0.0
        self._proof = 0.6 * self._proof + proof
        if len(returns) < FEWEST_POINTS:
            return False
        self._correct(self.body.measure(returns, origin, self._expected(time_s), self.velocity), time_s)
        self.earlier_returns.append(returns[:: 1 + len(returns) // 50].copy())
        if self.confirmed:
            return False
        self.trail.append(self.position)
        displaced = self._moved_s == time_s and math.dist(self.position, self._birthplace) > error_m
        proved = self._evidence > _PROVING and self._proof >= _PROOF and len(self.trail) >= _SIGHTINGS
        self.confirmed = displaced and proved and self._is_solid(sighting)
        return self.confirmed

    def shrink_to(self, returns: Array, origin: Array, time_s: float) -> None:
        """It held several things, and these returns are one of them."""
        first = first_measurement(returns, origin)
        self.position, self.body = first.centre - self.velocity * (time_s - self.seen_s), first.body
        self._variances = first.noise_m**2, 0.0, _FIRST_SPEED_MPS**2 / 4

    def absorb(self, other: Track, time_s: float) -> None:
        """The two boxes are parts of one thing."""
        corners = [
            track._expected(time_s) + side * track.body.half_sizes_m for track in (self, other) for side in (-1, 1)
        ]
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
        shift = (low + high) / 2 - self._expected(time_s)
        self.position, self._anchor, self._birthplace = (
            p + shift for p in (self.position, self._anchor, self._birthplace)
        )
        self.body = Box((high - low) / 2)

    def prediction(self) -> list[MovingObstacle]:
        """The balls that cover its body."""
        offsets, radius_m = self.body.cover()
        times_s, path = (
            np.array([self.seen_s, self.seen_s + 2]),
            np.array([self.position, self._expected(self.seen_s + 2)]),
        )
        growth_mps = max(_GROWTH_MPS, _GROWTH_SHARE * math.hypot(*self.velocity))
        return [
            MovingObstacle(self.id + n, times_s, path + offset, radius_m, growth_mps)
            for n, offset in enumerate(offsets)
        ]

    def is_over(self, time_s: float) -> bool:
        lost = time_s - self.seen_s > (_COASTING_S if self.confirmed else 0.25)
        return lost or self._evidence < _KEEPING or time_s - self._moved_s > _STOPPED_S or time_s <= self.seen_s

    def _is_solid(self, sighting: Sighting) -> bool:
        """Leaves let most rays through, and ground or a ceiling at a slant is flat. Both seem to move as they show."""
        x_m, y_m, z_m = (self.body.half_sizes_m + self.body.radius_m).tolist()
        east, north, _ = (self.position - sighting.origin).tolist()
        width_m = (x_m * abs(north) + y_m * abs(east)) / max(math.hypot(east, north), 1e-6)
        size_sr = min(math.pi * width_m * z_m / max(math.dist(self.position, sighting.origin) ** 2, 1e-6), 1.0)
        is_flat = z_m < _FLAT_M and max(x_m, y_m) > 3 * _FLAT_M
        return not is_flat and len(sighting.returns) > _LEAST_FILL * size_sr * sighting.rays_per_sr

    def _gate(self, time_s: float, slack_m: float) -> tuple[float, ...]:
        return *self._expected(time_s).tolist(), *self.body.half_sizes_m.tolist(), self.body.radius_m, slack_m

    def _correct(self, measured: Measurement, time_s: float) -> None:
        position, cross, velocity = self._predicted(time_s - self.seen_s)
        total = position + measured.noise_m**2
        expected = self._expected(time_s)
        surprise = measured.centre - expected
        # A box is put right around its returns, so that all of them are covered.
        share = position / total if isinstance(self.body, Ball) and isinstance(measured.body, Ball) else 1.0
        self.position = expected + share * surprise + measured.recentring
        self.velocity = self.velocity + cross / total * surprise
        self._anchor, self._birthplace = self._anchor + measured.recentring, self._birthplace + measured.recentring
        kept = 1 - position / total
        self._variances = position * kept, cross * kept, velocity - cross * cross / total
        self.body, self.seen_s = measured.body, time_s
        brisk = math.hypot(*self.velocity) > _MOVING_MPS + (0 if self.confirmed else math.sqrt(self._variances[2]) / 2)
        if brisk or math.dist(self.position, self._anchor) > _CREEP_M + 2 * measured.noise_m:
            self._moved_s, self._anchor = time_s, self.position

    def _expected(self, time_s: float) -> Array:
        return self.position + self.velocity * (time_s - self.seen_s)

    def _predicted(self, step_s: float) -> tuple[float, float, float]:
        position, cross, velocity = self._variances
        kick = (self._scale * _ACCELERATION_MPS2) ** 2 * 0.1 * step_s
        position += step_s * (2 * cross + step_s * velocity) + kick * step_s**2 / 3
        return position, cross + step_s * velocity + kick * step_s / 2, velocity + kick
