"""A point cloud made solid: each point is a ball, sized from its neighbours' spacing so that surfaces close."""

from __future__ import annotations

from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.sim.ball_grid import BallGrid
from mighty_planner.tools.io.point_files import read_points

MAX_POINTS = 20_000_000
MAX_SOLIDS = 5_000_000
VOXEL_M = 0.05  # points that share a voxel become one ball
RADII_M = np.linspace(0.05, 0.25, 9)  # a few sizes, so that one nearest-neighbour query for each is exact
# This share of the way to the sixth neighbour closes a lattice whose rows are up to four points apart.
_NEIGHBOUR, _SHARE = 6, 0.7
_FARTHEST_M = 50_000.0  # from the origin; a voxel's three indices then fit in one integer
_FLOOR_BALLS = 16  # the fewest from which the floor is estimated across a hole


class Solids:
    """Balls with centres (N, 3) and radii (N,), in the world's frame. `path` and `warnings` are their file's."""

    def __init__(self, centres: Array, radii_m: Array, path: Path, warnings: tuple[str, ...] = ()) -> None:
        self.centres, self.radii_m, self.path, self.warnings = centres, radii_m, path, warnings
        self.grid = BallGrid.of(centres, radii_m)
        self._trees = [(radius_m, _tree(centres[radii_m == radius_m])) for radius_m in np.unique(radii_m)]

    def distance(self, points: Array) -> Array:
        """Points (N, 3) -> signed distances (N,) to the nearest ball's surface; NaN for a point that is not finite."""
        distances_m, finite = np.full(len(points), np.nan), np.isfinite(points).all(axis=1)
        distances_m[finite] = np.min([tree.query(points[finite])[0] - radius for radius, tree in self._trees], axis=0)
        return distances_m

    def floor_below(self, position: Array, footprint_m: float) -> float:
        """The top of the highest ball under a disc of some radius; over a hole, the height of the floor around it."""
        under = self._below(position, footprint_m + self.radii_m.max())
        under = under[
            np.linalg.norm(self.centres[under, :2] - position[:2], axis=1) < footprint_m + self.radii_m[under]
        ]
        if len(under):
            return float(self._tops_m(under).max())
        for reach_m in 2.0 ** np.arange(8):
            if len(around := self._below(position, reach_m)) >= _FLOOR_BALLS:
                break
        # The lower quartile, since walls and bushes stand around a hole too.
        return float(np.quantile(self._tops_m(around), 0.25) if len(around) else position[2] - footprint_m)

    def _below(self, position: Array, reach_m: float) -> Array:
        """The indices of the balls that are wholly below a position, with their centres within a level distance."""
        near = np.array(self._plan_view.query_ball_point(position[:2], reach_m), dtype=np.int64)
        return np.asarray(near[self._tops_m(near) <= position[2]])

    def _tops_m(self, indices: Array) -> Array:
        return np.asarray(self.centres[indices, 2] + self.radii_m[indices])

    @cached_property
    def _plan_view(self) -> cKDTree:
        return _tree(self.centres[:, :2])


def read_solids(path: str | Path, origin: Array) -> Solids:
    """A point file's solids, counted from an origin (3,) in the file's coordinates."""
    path = Path(path).resolve()
    if not path.is_file():
        raise InputError(f"{path}: no such point file")
    status = path.stat()
    return _read_once(path, tuple(origin.tolist()), (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)
def _read_once(path: Path, origin: tuple[float, ...], _version: tuple[int, int]) -> Solids:
    """A campaign opens its world anew for each flight."""
    points, warnings = read_points(path)
    # Lidars write a miss as zeros or as NaN.
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    if not len(points):
        raise InputError(f"{path} holds no returns: every point is zero or not finite")
    if len(points) > MAX_POINTS:
        raise InputError(f"{path} has {len(points):,} points; the limit for a flight is {MAX_POINTS:,}, so crop it")
    near = (np.abs(points - origin) < _FARTHEST_M).all(axis=1)
    if not near.any():
        raise far_from(points)
    return Solids(*balls_for(points[near] - origin), path, tuple(warnings))


def far_from(points: Array) -> InputError:
    """The refusal of a route that lies nowhere near some points (N, 3)."""
    span = " to ".join(str(tuple(corner.round(1).tolist())) for corner in (points.min(axis=0), points.max(axis=0)))
    return InputError(f"the start and the goals are far from the points, which span {span}; use the same coordinates")


def balls_for(points: Array) -> tuple[Array, Array]:
    """Points (N, 3) -> the centres (M, 3) and radii (M,) of balls that hold them all."""
    centres, spreads_m = _merged(points)
    if len(centres) > MAX_SOLIDS:
        raise InputError(
            f"the points fill {len(centres):,} voxels of {VOXEL_M:g} m; the limit is {MAX_SOLIDS:,}, so crop them"
        )
    # The first neighbour is the point itself. One with too few others nearby gets the largest size.
    spacings_m = _tree(centres).query(centres, [_NEIGHBOUR + 1], distance_upper_bound=RADII_M[-1] / _SHARE)[0][:, 0]
    sizes = np.searchsorted(RADII_M, np.maximum(_SHARE * spacings_m, spreads_m))
    return centres, RADII_M[np.minimum(sizes, len(RADII_M) - 1)]


def _merged(points: Array) -> tuple[Array, Array]:
    """The mean (M, 3) of the points (N, 3) in each voxel, and the distance (M,) from it to the farthest of them."""
    keys = np.zeros(len(points), np.int64)
    for axis in range(3):
        keys = (keys << 21) + np.floor((points[:, axis] + _FARTHEST_M) / VOXEL_M).astype(np.int64)
    order = np.argsort(keys, kind="stable")
    points, firsts = points[order], np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(firsts, append=len(points))
    means = np.add.reduceat(points, firsts) / counts[:, None]
    points -= means.repeat(counts, axis=0)
    return means, np.sqrt(np.maximum.reduceat(np.einsum("ij,ij->i", points, points), firsts))


def _tree(points: Array) -> cKDTree:
    return cKDTree(points, balanced_tree=False)
