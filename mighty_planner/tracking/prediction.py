"""The predicted paths of moving obstacles: those that others supply, and the tracker's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mighty_planner.common.checks import checked_array
from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, dot, minus, norm, point_of
from mighty_planner.errors import InputError
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.types import MovingObstacle

STEP_S = 0.25
HORIZON_S = 3.0
_SCAN_HALF_S = 0.06
_OWN_RETURNS_M = 0.12  # around a known obstacle, within which returns are its own
_MOST_OBSTACLES = 10_000


class _Paths(NamedTuple):
    """K paths end to end. Path k is rows starts[k] to starts[k + 1]."""

    starts: Array  # (K + 1,)
    times_s: Array  # (N,)
    positions: Array  # (N, 3)
    sizes: Array  # (K, 2): radius and growth


class ObstaclePredictor:
    """Holds the paths, and samples those that the vehicle could come near."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._known: dict[int, tuple[float, MovingObstacle]] = {}
        self._oldest_s = np.inf
        self._tracks: Sequence[MovingObstacle] = ()
        self._known_paths = self._track_paths = _packed(())
        self._track_shares = np.empty(0)

    @property
    def obstacles(self) -> tuple[MovingObstacle, ...]:
        return (*(obstacle for _, obstacle in self._known.values()), *self._tracks)

    def renew(self, obstacles: Sequence[MovingObstacle], now_s: float) -> None:
        """Bad input changes nothing."""
        self._keep(self._known | {obstacle.id: (now_s, _own_copy(obstacle)) for obstacle in obstacles})

    def set_tracks(self, bodies: Sequence[Sequence[MovingObstacle]]) -> None:
        """Each tracked body is one ball or several."""
        if bodies or self._tracks:
            self._tracks = [ball for balls in bodies for ball in balls]
            self._track_paths = _packed(self._tracks)
            self._track_shares = np.array([1 / len(balls) for balls in bodies for _ in balls])

    def near(self, position: Array, time_s: float, reach_m: float, speed_mps: float) -> PredictedObstacles | None:
        """From a time on, the paths that a vehicle leaving a position at a speed could come within reach of."""
        if time_s - self._oldest_s > self._timeout_s:
            self._keep({id: entry for id, entry in self._known.items() if time_s - entry[0] <= self._timeout_s})
        sets = [paths for paths in (self._known_paths, self._track_paths) if len(paths.sizes)]
        if not sets:
            return None
        parts = [_sample(paths, point_of(position), time_s, reach_m, speed_mps) for paths in sets]
        positions, radii, rows = (np.concatenate(part) for part in zip(*parts))
        tracked = np.zeros(len(rows))
        if self._tracks and (count := len(parts[-1][0])):
            tracked[-count:] = self._track_shares[rows[-count:]]
        return PredictedObstacles(positions, radii, STEP_S, tracked) if len(radii) else None

    def outside_known(self, points: Array, time_s: float) -> Array:
        """Which returns (N, 3) are not from obstacles whose paths are known."""
        return _outside(self._known_paths, points, time_s) if self._known else np.ones(len(points), bool)

    def _keep(self, known: dict[int, tuple[float, MovingObstacle]]) -> None:
        self._known_paths = _packed([obstacle for _, obstacle in known.values()])
        self._known, self._oldest_s = known, min((renewed for renewed, _ in known.values()), default=np.inf)


def _own_copy(obstacle: MovingObstacle) -> MovingObstacle:
    what = f"the path of moving obstacle {obstacle.id}"
    times_s, positions = (checked_array(values, what).copy() for values in (obstacle.times_s, obstacle.positions))
    if times_s.ndim != 1 or not len(times_s) or positions.shape != (len(times_s), 3):
        raise InputError(f"moving obstacle {obstacle.id} needs one position for each time, and at least one")
    return MovingObstacle(obstacle.id, times_s, positions, obstacle.radius_m, obstacle.growth_mps)


def _packed(obstacles: Sequence[MovingObstacle]) -> _Paths:
    if len(obstacles) > _MOST_OBSTACLES:
        raise InputError(f"{len(obstacles)} moving obstacles are more than the limit of {_MOST_OBSTACLES}")
    paths = _Paths(
        np.cumsum([0, *(len(obstacle.times_s) for obstacle in obstacles)]),
        np.concatenate([np.empty(0), *(obstacle.times_s for obstacle in obstacles)]),
        np.concatenate([np.empty((0, 3)), *(obstacle.positions for obstacle in obstacles)]),
        np.array([(obstacle.radius_m, obstacle.growth_mps) for obstacle in obstacles], float).reshape(-1, 2),
    )
    bad = _first_unsound(paths)
    if bad >= 0:
        raise InputError(f"moving obstacle {obstacles[bad].id} needs finite values, rising times and no negative size")
    return paths


@kernel
def _first_unsound(paths: _Paths) -> int:
    for k in range(len(paths.sizes)):
        sound = 0 <= paths.sizes[k, 0] < np.inf and 0 <= paths.sizes[k, 1] < np.inf
        for n in range(paths.starts[k], paths.starts[k + 1]):
            sound &= norm(point_of(paths.positions[n])) + abs(paths.times_s[n]) < np.inf
            sound &= n == paths.starts[k] or paths.times_s[n] > paths.times_s[n - 1]
        if not sound:
            return k
    return -1


@lean_kernel
def _position_at(times_s: Array, positions: Array, first: int, end: int, time_s: float) -> Point:
    """On the path of rows first to end; straight on beyond its ends."""
    if end - first == 1:
        return point_of(positions[first])
    low, high = first, end - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if times_s[middle] <= time_s else (low, middle)
    share = (time_s - times_s[low]) / (times_s[high] - times_s[low])
    return along(point_of(positions[low]), minus(point_of(positions[high]), point_of(positions[low])), share)


@kernel
def _sample(paths: _Paths, here: Point, time_s: float, reach_m: float, speed_mps: float) -> tuple[Array, Array, Array]:
    """Positions (K', S, 3), radii (K', S) and rows (K',) of the paths that come near."""
    steps = int(HORIZON_S / STEP_S) + 1
    positions, radii = np.empty((len(paths.sizes), steps, 3)), np.empty((len(paths.sizes), steps))
    rows, count = np.empty(len(paths.sizes), np.int64), 0
    for k in range(len(paths.sizes)):
        first, end, near = paths.starts[k], paths.starts[k + 1], False
        before = _position_at(paths.times_s, paths.positions, first, end, time_s)
        for s in range(steps):
            time = time_s + s * STEP_S
            centre = _position_at(paths.times_s, paths.positions, first, end, time)
            positions[count, s, 0], positions[count, s, 1], positions[count, s, 2] = centre
            radii[count, s] = paths.sizes[k, 0] + paths.sizes[k, 1] * max(time - paths.times_s[first], 0.0)
            moved = norm(minus(centre, before))
            near |= norm(minus(centre, here)) < radii[count, s] + reach_m + speed_mps * s * STEP_S + moved
            before = centre
        if near:
            _cover_bends(paths, k, time_s, positions[count], radii[count])
            rows[count] = k
            count += 1
    return positions[:count], radii[:count], rows[:count]


@lean_kernel
def _cover_bends(paths: _Paths, k: int, time_s: float, positions: Array, radii: Array) -> None:
    """Widen radii (S,) by how far path k strays from the straight lines between its samples (S, 3)."""
    most = 0.0
    for n in range(paths.starts[k], paths.starts[k + 1]):
        steps = (paths.times_s[n] - time_s) / STEP_S
        if 0 < steps < len(radii) - 1:
            first, last = point_of(positions[int(steps)]), point_of(positions[int(steps) + 1])
            most = max(most, norm(minus(along(first, minus(last, first), steps % 1), point_of(paths.positions[n]))))
    for s in range(len(radii)):
        radii[s] += most


@kernel
def _outside(paths: _Paths, points: Array, time_s: float) -> Array:
    """Which points (N, 3) lay in no obstacle during the scan."""
    count = len(paths.sizes)
    balls = np.empty((4, count))
    for k in range(count):
        first, end = paths.starts[k], paths.starts[k + 1]
        early = _position_at(paths.times_s, paths.positions, first, end, time_s - _SCAN_HALF_S)
        step = minus(_position_at(paths.times_s, paths.positions, first, end, time_s + _SCAN_HALF_S), early)
        balls[0, k], balls[1, k], balls[2, k] = along(early, step, 0.5)
        balls[3, k] = (paths.sizes[k, 0] + _OWN_RETURNS_M + norm(step) / 2) ** 2
    outside = np.empty(len(points), np.bool_)
    for n in range(len(points)):
        point, inside = point_of(points[n]), 0
        for k in range(count):
            offset = minus(point, (balls[0, k], balls[1, k], balls[2, k]))
            inside += dot(offset, offset) < balls[3, k]
        outside[n] = not inside
    return outside
