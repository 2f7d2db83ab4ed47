"""Follows moving things from scan to scan: which returns are whose, and when tracks begin and end."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.mapping.bins import RANGE
from mighty_planner.mapping.cell_codes import cell_codes
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.returns import SURFACE, Returns
from mighty_planner.tracking.arrivals import POSE_ERROR_M, ArrivalDetector
from mighty_planner.tracking.bodies import MOST_BALLS, Box
from mighty_planner.tracking.clusters import clusters, groups
from mighty_planner.tracking.dynamic_points import RADIUS, SLACK, STILL, inside_own_gates, label_points
from mighty_planner.tracking.shapes import fitted_ball
from mighty_planner.tracking.track import FEWEST_POINTS, GATE_M, Sighting, Track
from mighty_planner.types import MovingObstacle

_FIRST_ID = 1_000_000  # tracks' ids stay clear of those that users choose
_MOST_TRACKS = 100
_PART = 0.2  # of a box's returns, from which a cluster that lies apart is another thing
_SAME = 0.4  # of its size, by which a track may stick out of an older one and still be the same thing
_PASSING_MPS = 1.0  # a difference of velocity that one thing's two tracks do not have


class Tracker:
    """Until a track is confirmed its returns go into the grid and it is not predicted, so nothing is in neither."""

    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid, self.history = grid, ArrivalDetector()
        self._tracks: list[Track] = []
        self._next_id = _FIRST_ID

    def update(
        self, returns: Returns, static: Array, pointing_error_rad: float, rays_per_sr: float
    ) -> list[tuple[Array, float]]:
        """Take in a scan, and unset static (N,) for the returns of moving things.

        Gives back the centres and radii of the balls in which newly confirmed tracks have left a trail in the map.
        """
        grid, scan = self._grid, returns.scan
        gates = self._gates(scan.time_s)
        labels = label_points(
            scan.points, cell_codes(scan.points, grid.window), grid.settled, grid.once_empty, grid.window, gates
        )
        (rows,) = np.nonzero((labels != STILL) & static)
        points, labels = scan.points[rows], labels[rows]
        chances = self.history.arrivals(points, returns.polar[RANGE, rows], pointing_error_rad)
        arrived, proofs = chances > 0, chances * (returns.kinds[rows] == SURFACE)

        # A box grows only by returns that have arrived, or it would spread over a wall that it touches.
        gates[gates[:, RADIUS] == 0, SLACK] = POSE_ERROR_M
        claims = np.where(arrived | inside_own_gates(points, labels, gates), labels, STILL)
        trails = list[tuple[Array, float]]()
        for track, own in zip(self._tracks, groups(claims, len(self._tracks))):
            own = _one_thing(track, points, own, scan.origin, scan.time_s)
            moved = int(np.count_nonzero(arrived[own])) / max(len(own), 1)
            if track.confirmed and moved < 0.5 and isinstance(track.body, Box):
                moved = max(moved, self.history.share_left(track.earlier_returns[0], pointing_error_rad))
            error_m = POSE_ERROR_M + pointing_error_rad * math.dist(track.position, scan.origin)
            sighting = Sighting(scan.time_s, scan.origin, points[own], moved, proofs[own].sum(), error_m, rays_per_sr)
            if track.follow(sighting):
                trails += [(place, track.reach_m + 2 * GATE_M) for place in track.trail[-4:]]

        # What lies outside a track's body, or has paused, goes into the grid.
        spaces = np.array([track.own_space(scan.time_s) for track in self._tracks]).reshape(-1, 8)
        owned = inside_own_gates(points, labels, spaces)
        moving = np.array([*(track.is_moving(scan.time_s) for track in self._tracks), False])
        static[rows[owned & moving[labels]]] = False
        self._start_tracks(points[~owned], proofs[~owned] > 0, scan.origin, scan.time_s)
        return trails

    def predictions(self) -> list[list[MovingObstacle]]:
        """The balls of each confirmed track."""
        return [track.prediction() for track in self._tracks if track.confirmed]

    def _gates(self, time_s: float) -> Array:
        """Of the tracks that go on."""
        self._tracks = [track for track in self._tracks if not track.is_over(time_s)]
        gates = np.array([track.gate(time_s) for track in self._tracks]).reshape(-1, 8)
        for older, newer in _same_things(self._tracks, gates):
            first, second = self._tracks[older], self._tracks.pop(newer)
            if isinstance(first.body, Box) and isinstance(second.body, Box):
                first.absorb(second, time_s)
                gates[older] = first.gate(time_s)
            gates = np.delete(gates, newer, axis=0)
        return gates

    def _start_tracks(self, points: Array, is_seed: Array, origin: Array, time_s: float) -> None:
        """From clusters of points (N, 3) that hold seeds (N,). Only a slow ball's rim arrives, so it gets all."""
        for rows in clusters(points, is_seed, FEWEST_POINTS)[: _MOST_TRACKS - len(self._tracks)]:
            returns = points[rows] if fitted_ball(points[rows], origin) else points[rows[is_seed[rows]]]
            self._tracks.append(Track(self._next_id, returns, origin, time_s))
            self._next_id += MOST_BALLS


def _one_thing(track: Track, points: Array, rows: Array, origin: Array, time_s: float) -> Array:
    """Of the rows of points in a track's gate, those that it keeps. Things that met and have parted are split."""
    if isinstance(track.body, Box) and len(rows) >= 8 * FEWEST_POINTS:
        parts = clusters(points[rows] / 1.5, np.ones(len(rows), bool), _PART * len(rows))
        if len(parts) > 1:
            track.shrink_to(points[rows[parts[0]]], origin, time_s)
            return rows[parts[0]]
    return rows


def _same_things(tracks: list[Track], gates: Array) -> list[tuple[int, int]]:
    """Pairs of an older and a newer track that are one thing, the newest first. The gates are (K, 8).

    Boxes are one thing where they touch, and a ball holds what lies within it, unless the two are passing each other.
    """
    if len(tracks) < 2:
        return []
    sizes, is_box = gates[:, 3:6] + gates[:, RADIUS, None], gates[:, RADIUS] == 0
    touching, holding = sizes[:, None] + sizes[None] + GATE_M, (1 + _SAME) * sizes[:, None] - sizes[None]
    room = np.where((is_box[:, None] & is_box[None])[..., None], touching, holding)
    pairs = {}
    for older, newer in np.argwhere(np.triu((np.abs(gates[:, None, :3] - gates[None, :, :3]) < room).all(axis=2), 1)):
        passing = math.dist(tracks[older].velocity, tracks[newer].velocity) > _PASSING_MPS
        if not (tracks[newer].confirmed and (passing or not tracks[older].confirmed)):
            pairs[newer] = older
    return [(pairs[newer], newer) for newer in sorted(pairs, reverse=True)]
