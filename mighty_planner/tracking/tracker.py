"""Follows moving things from scan to scan: which returns are whose, and when tracks begin and end."""

from __future__ import annotations

import math
from itertools import combinations, compress

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.tracking.dynamic_points import STILL, clusters, groups, label_points
from mighty_planner.tracking.shapes import shape_of
from mighty_planner.tracking.track import FEWEST_POINTS, GATE_M, Track, is_trackable
from mighty_planner.types import TRAFFIC_TRACKS, MovingObstacle

_FIRST_ID = 1_000_000  # tracks' ids stay clear of those that users choose
_MOST_TRACKS = 100
_WARY = 2  # sightings, from which it is avoided although its returns still go into the grid
_PAIR_M = 0.7  # the radius from which a track may hold two things that met
_SAME = 0.4  # of its radius, by which a track may stick out of an older one and still be the same thing
_PASSING_MPS = 1.0  # a difference of velocity that one thing's two tracks do not have


class Tracker:
    """Until a track is confirmed its returns go into the grid, so nothing is ever in neither."""

    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._tracks: list[Track] = []
        self._next_id = _FIRST_ID

    @property
    def sees_traffic(self) -> bool:
        return sum(track.confirmed for track in self._tracks) >= TRAFFIC_TRACKS

    def update(self, points: Array, origin: Array, time_s: float) -> tuple[Array, list[tuple[Array, float]]]:
        """Take in a scan's returns (N, 3). Gives back those that no moving thing accounts for, and the centres and
        radii of the balls in which newly confirmed tracks have left a trail in the map.
        """
        grid, trails = self._grid, list[tuple[Array, float]]()
        self._tracks = [track for track in self._tracks if not track.is_over(time_s) and time_s > track.seen_s]
        gates = np.array([track.gate(time_s) for track in self._tracks]).reshape(-1, 5)
        if len(gates) > 1:
            kept = ~_repeats_older(self._tracks, gates)
            self._tracks, gates = list(compress(self._tracks, kept)), gates[kept]
        labels, dynamic_counts = label_points(points, origin, grid.settled, grid.once_empty, grid.window, gates)
        (suspects,) = np.nonzero(labels != STILL)
        if not len(suspects):
            return points, trails
        suspect_points, labels = points[suspects], labels[suspects]
        claimed = groups(suspect_points, labels, len(self._tracks))
        for track, returns, count in zip(self._tracks, claimed, dynamic_counts.tolist()):
            if track.radius_m > _PAIR_M and _are_two_things(returns, origin):
                track.end()
            elif track.follow(returns, count, origin, time_s):
                trails += [(place, track.radius_m + 2 * GATE_M) for place in track.trail[-4:]]
        # The last row is for UNCLAIMED. What lies outside a track's ball, or has paused, goes into the grid.
        balls = np.array([track.ball(time_s) for track in self._tracks] + [(0.0, 0.0, 0.0, -1.0, 0.0)])[labels]
        inside = np.linalg.norm(suspect_points - balls[:, :3], axis=1) <= balls[:, 3]
        if np.count_nonzero(~inside) >= FEWEST_POINTS:
            self._start_tracks(suspect_points[~inside], origin, time_s)
        moving = suspects[inside & (balls[:, 4] > 0)]
        return np.delete(points, moving, axis=0) if len(moving) else points, trails

    def predictions(self) -> list[MovingObstacle]:
        return [track.prediction() for track in self._tracks if len(track.trail) >= _WARY]

    def _start_tracks(self, points: Array, origin: Array, time_s: float) -> None:
        for cluster in clusters(points):
            if len(cluster) >= FEWEST_POINTS and len(self._tracks) < _MOST_TRACKS:
                shape = shape_of(cluster, origin)
                if is_trackable(shape):
                    self._tracks.append(Track(self._next_id, shape, time_s))
                    self._next_id += 1


def _are_two_things(returns: Array, origin: Array) -> bool:
    """Each must be round, since a shadow also cuts one thing's returns (N, 3) in two."""
    parts = [part for part in clusters(returns) if len(part) >= 4 * FEWEST_POINTS] if len(returns) else []
    if len(parts) < 2:
        return False
    balls = [shape for part in parts if (shape := shape_of(part, origin)).roundness]
    return any(math.dist(a.centre, b.centre) > a.radius_m + b.radius_m for a, b in combinations(balls, 2))


def _repeats_older(tracks: list[Track], gates: Array) -> Array:
    """For tracks and their gates (K, 5), oldest first: whether each lies within an older one, and is not passing it."""
    apart = np.linalg.norm(gates[:, None, :3] - gates[None, :, :3], axis=2)
    within = np.triu(apart + gates[None, :, 3] < (1 + _SAME) * gates[:, None, 3], 1)
    for older, newer in zip(*np.nonzero(within)):
        if tracks[newer].confirmed and math.dist(tracks[older].velocity, tracks[newer].velocity) > _PASSING_MPS:
            within[older, newer] = False
    return within.any(axis=0)
