"""Finds where to go, and which way to face, to see the unknown cells that bar the route."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, minus, norm, point_of
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.columns import has_cell, is_set
from mighty_planner.mapping.queries import NOT_FREE, OCCUPIED, GridView, cell_of, centre_of, in_fence, is_clear
from mighty_planner.search.path import point_along

_EDGE_DEG = 5.0  # of the field of view that a viewpoint does not count on
AHEAD_M = 5.0  # of the route that is worth seeing
_COST_PER_M = 0.05  # against 1 for seeing all that is wanted
_GAIN_PER_M = 0.4  # of height toward the route's, so that steep ways become slopes
_COST_PER_RAD = 0.1

_RING = [(math.cos(turn), math.sin(turn)) for turn in np.linspace(0, 2 * math.pi, 16, endpoint=False)]
_MOVES = np.array(
    [(0.0, 0.0, 0.0)]
    + [(r * x, r * y, r * rise) for r in (0.6, 1.2, 2, 3, 4.5, 6.5) for x, y in _RING for rise in (0, 0.25, 0.5, -0.3)]
)


class Viewpoint(NamedTuple):
    position: Array
    yaw_rad: float


def find_viewpoint(
    space: GridView, lidar: LidarConfig, position: Array, yaw_rad: float, wanted: Array, rise_m: float, stay: bool
) -> Viewpoint | None:
    """The best place in a straight line through free space, for a route that rises. It must see wanted[0]."""
    up = lidar.rotation[:, 2].copy()
    edges = np.sin(np.radians([lidar.elevation_min + _EDGE_DEG, lidar.elevation_max - _EDGE_DEG]))
    moves = _MOVES[0 if stay else 1 :] * max(1.0, space.radius_m / 0.6)
    gains = _GAIN_PER_M * (abs(rise_m) - np.abs(rise_m - moves[:, 2])) - _COST_PER_M * np.linalg.norm(moves, axis=1)
    row, yaw = _best_view(
        space, position, np.column_stack([moves, gains]), yaw_rad, wanted, up, edges, lidar.position[2]
    )
    return None if row < 0 else Viewpoint(position + moves[row], yaw)


@lean_kernel
def is_unknown(space: GridView, point: Point) -> bool:
    i, j, k = cell_of(point, space.window.cell_m)
    known = is_set(space.free, space.window, i, j, k) or is_set(space.occupied, space.window, i, j, k)
    return has_cell(space.window, i, j, k) and not known


@kernel
def unknown_along(space: GridView, path: Array) -> Array:
    """Centres (N, 3) of a sample of the unknown cells in the tube around the first segments."""
    steps = 12
    out, count = np.empty((steps * 6, 3)), 0
    for step in range(steps):
        centre = point_along(path, AHEAD_M * (step + 1) / steps)
        for side in range(6):
            axis, offset = side >> 1, space.radius_m * (2 * (side & 1) - 1)
            point = along(centre, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)), offset)
            if is_unknown(space, point):
                i, j, k = cell_of(point, space.window.cell_m)
                out[count, 0], out[count, 1], out[count, 2] = centre_of(i, j, k, space.window.cell_m)
                count += 1
    return out[:count]


@lean_kernel
def _sees(space: GridView, eye: Point, yaw: float, target: Point, up: Array, edges: Array) -> bool:
    """`up` (3,) is the lidar's axis in the body frame, and `edges` (2,) the sines of its view's elevations."""
    ray = minus(target, eye)
    ahead, left = math.cos(yaw) * ray[0] + math.sin(yaw) * ray[1], math.cos(yaw) * ray[1] - math.sin(yaw) * ray[0]
    if math.hypot(ahead, left) < 3 * space.window.cell_m:
        return False
    if not edges[0] <= (up[0] * ahead + up[1] * left + up[2] * ray[2]) / norm(ray) <= edges[1]:
        return False
    return is_clear(space, OCCUPIED, eye, target, 0.45 * space.window.cell_m)


@lean_kernel
def _best_view(
    space: GridView, start: Array, moves: Array, yaw: float, wanted: Array, up: Array, edges: Array, lift_m: float
) -> tuple[int, float]:
    """The row of the best of moves (M, 4), steps and their worth, or -1, and the yaw to hold there."""
    best, best_yaw, best_score = -1, yaw, -np.inf
    here, first = point_of(start), point_of(wanted[0])
    for row in range(len(moves)):
        place = along(here, point_of(moves[row]), 1.0)
        eye = place[0], place[1], place[2] + lift_m
        if not (in_fence(space, place) and is_clear(space, NOT_FREE, here, place, space.radius_m + 1e-6)):
            continue
        for facing in (yaw, math.atan2(first[1] - eye[1], first[0] - eye[0])):
            score = 1 - _COST_PER_RAD * math.acos(math.cos(facing - yaw)) + moves[row, 3]
            if score <= best_score or not _sees(space, eye, facing, first, up, edges):
                continue
            for n in range(1, len(wanted)):
                score -= (not _sees(space, eye, facing, point_of(wanted[n]), up, edges)) / len(wanted)
            if score > best_score:
                best, best_yaw, best_score = row, facing, score
    return best, best_yaw
