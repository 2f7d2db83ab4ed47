"""Follows moving things from scan to scan, each with a constant-velocity Kalman filter."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.inputs import MovingObstacle
from mighty_planner.perception.grid import Grid
from mighty_planner.perception.intruders import STILL, clusters, groups, label_points
from mighty_planner.perception.shapes import Shape, ball_among, shape_of

_FIRST_ID = 1_000_000  # tracks' ids stay clear of those that users choose
_MOST_TRACKS = 100
_ACCELERATION_MPS2 = 2.0  # the filter's process noise
_FIRST_SPEED_MPS = 2.0  # the doubt about a new track's velocity
_GROWTH_MPS = 0.25
_GATE_M = 0.15
_OWN_M = 0.2  # within the least gap that plans keep from it
_FEWEST_POINTS = 4
_LARGEST_M = 1.3  # anything wider is left to the grid
_THINNEST_M = 0.1  # as is a wire
_SIGHTINGS = 3  # before a track counts
_WARY = 2  # sightings, from which it is given a berth although its returns still go into the grid
_PROVING, _KEEPING = 0.5, 0.1  # the evidence that a track needs to be confirmed, and to stay so
_MOVING_MPS = 0.25
_CREEP_M = 0.08  # a slower thing has moved once it has gone so far, beyond the noise
_ROUND, _RESIZE = 0.6, 0.25  # the roundness of a ball, and the share by which its fitted radius may change
_STOPPED_S = 2.0  # at rest for so long, it becomes an ordinary obstacle
_COASTING_S = 1.5
_SETTLE_S = 0.45
_TRAFFIC = 3  # tracks at once, from which untracked things are taken to leave trails too
_SAME = 0.4  # of its radius, by which a track may stick out of an older one and still be the same thing


class _Track:
    def __init__(self, id: int, shape: Shape, time_s: float) -> None:
        self.id, self.position, self.velocity, self.radius_m = id, shape.centre, np.zeros(3), shape.radius_m
        self.seen_s = self.moved_s = time_s
        self.trail = [shape.centre]  # where it left cells in the grid, until it is confirmed
        self.confirmed = False
        self._roundness = shape.roundness / 2  # the recent mean of its shapes'
        self._anchor = shape.centre  # where it was when it last moved
        self.evidence = _PROVING  # the recent share of intruders among its returns
        self._variances = shape.noise_m**2, 0.0, _FIRST_SPEED_MPS**2  # position, cross, velocity; alike on each axis

    def gate(self, time_s: float) -> tuple[float, ...]:
        """The expected centre, the radius, and how far from that centre its returns may lie."""
        doubt = min(math.sqrt(self._predicted(time_s - self.seen_s)[0]), 0.4)
        return *self._expected(time_s).tolist(), self.radius_m, self.radius_m + _GATE_M + doubt

    def measure(self, returns: Array, origin: Array, time_s: float) -> Shape:
        """What has been round is taken to keep its size."""
        shape = shape_of(returns, origin)
        if self._roundness < _ROUND or (shape.roundness and abs(shape.radius_m / self.radius_m - 1) < _RESIZE):
            return shape
        return ball_among(returns, self._expected(time_s), self.radius_m)

    def correct(self, shape: Shape, time_s: float) -> None:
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
            self.moved_s, self._anchor = time_s, self.position
        if not self.confirmed:
            self.trail.append(self.position)

    def ball(self, time_s: float) -> tuple[float, ...]:
        """The centre and radius within which returns are its own, and 1 if it is moving."""
        moving = self.confirmed and self.evidence > _KEEPING and time_s - self.moved_s < _STOPPED_S / 2
        return *self._expected(time_s).tolist(), self.radius_m + _OWN_M, float(moving)

    def is_over(self, time_s: float) -> bool:
        unseen_s = time_s - self.seen_s
        return unseen_s > (_COASTING_S if self.confirmed else 0.25) or time_s - self.moved_s > _STOPPED_S

    def _expected(self, time_s: float) -> Array:
        return self.position + self.velocity * (time_s - self.seen_s)

    def _predicted(self, step_s: float) -> tuple[float, float, float]:
        position, cross, velocity = self._variances
        kick = _ACCELERATION_MPS2**2 * 0.1 * step_s
        position += step_s * (2 * cross + step_s * velocity) + kick * step_s**2 / 3
        return position, cross + step_s * velocity + kick * step_s / 2, velocity + kick


class Tracker:
    """Until a track is confirmed its returns go into the grid, so nothing is ever in neither."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._tracks: list[_Track] = []
        self._next_id = _FIRST_ID
        self._settled_s = -math.inf

    def update(self, points: Array, origin: Array, time_s: float) -> Array:
        """Take in a scan's returns (N, 3), and give back those that no moving thing accounts for."""
        grid = self._grid
        if time_s - self._settled_s >= _SETTLE_S:
            self._settled_s = time_s
            grid.settle(origin, sum(track.confirmed for track in self._tracks) >= _TRAFFIC)
        self._tracks = [track for track in self._tracks if not track.is_over(time_s) and time_s > track.seen_s]
        gates = np.array([track.gate(time_s) for track in self._tracks]).reshape(-1, 5)
        if len(gates) > 1:
            kept = ~_repeats_older(gates)
            self._tracks, gates = list(compress(self._tracks, kept)), gates[kept]
        labels, intruders = label_points(points, origin, grid.settled, grid.once_empty, grid.window, gates)
        (suspects,) = np.nonzero(labels != STILL)
        if not len(suspects):
            return points
        suspect_points, labels = points[suspects], labels[suspects]
        claimed = groups(suspect_points, labels, len(self._tracks))
        for track, returns, count in zip(self._tracks, claimed, intruders.tolist()):
            # The edge of a shadow also seems to move, but it uncovers only cells that were never free.
            track.evidence += 0.3 * (count / len(returns) - track.evidence) if len(returns) else 0.0
            if (
                len(returns) >= _FEWEST_POINTS
                and track.evidence > _KEEPING
                and (track.confirmed or count >= _FEWEST_POINTS)
            ):
                self._follow(track, track.measure(returns, origin, time_s), time_s)
        # The last row is for UNCLAIMED. What lies outside a track's ball, or has paused, goes into the grid.
        balls = np.array([track.ball(time_s) for track in self._tracks] + [(0.0, 0.0, 0.0, -1.0, 0.0)])[labels]
        inside = np.linalg.norm(suspect_points - balls[:, :3], axis=1) <= balls[:, 3]
        if np.count_nonzero(~inside) >= _FEWEST_POINTS:
            self._start_tracks(suspect_points[~inside], origin, time_s)
        moving = suspects[inside & (balls[:, 4] > 0)]
        return np.delete(points, moving, axis=0) if len(moving) else points

    def predictions(self) -> list[MovingObstacle]:
        return [
            MovingObstacle(
                track.id,
                np.array([track.seen_s, track.seen_s + 2]),
                np.array([track.position, track.position + 2 * track.velocity]),
                track.radius_m,
                _GROWTH_MPS,
            )
            for track in self._tracks
            if track.confirmed or len(track.trail) >= _WARY
        ]

    def _follow(self, track: _Track, shape: Shape, time_s: float) -> None:
        track.correct(shape, time_s)
        sound = len(track.trail) >= _SIGHTINGS and track.moved_s == time_s and shape.breadth_m >= _THINNEST_M
        if sound and track.evidence > _PROVING and not track.confirmed and shape.radius_m <= _LARGEST_M:
            track.confirmed = True
            for place in track.trail[-4:]:
                self._grid.erase(place, track.radius_m + 2 * _GATE_M)

    def _start_tracks(self, points: Array, origin: Array, time_s: float) -> None:
        for cluster in clusters(points):
            if len(cluster) >= _FEWEST_POINTS and len(self._tracks) < _MOST_TRACKS:
                shape = shape_of(cluster, origin)
                if shape.radius_m <= _LARGEST_M and shape.breadth_m >= _THINNEST_M:
                    self._tracks.append(_Track(self._next_id, shape, time_s))
                    self._next_id += 1


def _repeats_older(gates: Array) -> Array:
    """For gates (K, 5), oldest first: whether each one's ball lies within an older one's, or nearly."""
    apart = np.linalg.norm(gates[:, None, :3] - gates[None, :, :3], axis=2)
    return np.triu(apart + gates[None, :, 3] < (1 + _SAME) * gates[:, None, 3], 1).any(axis=0)
