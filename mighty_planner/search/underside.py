"""Keeps to the underside of traffic. The lidar sees far more above than below, so from there little can rise unseen."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import minus, norm, point_of
from mighty_planner.mapping.queries import OCCUPIED, GridView, is_clear
from mighty_planner.search.path import length_of
from mighty_planner.search.space_time_search import AvoidanceCost
from mighty_planner.types import TRAFFIC_TRACKS

_AMID_M = 2.5  # of height from the route, within which tracks count
_CLIMB_BACK_M = 5.0  # of route, in which to regain the goal's height
_OVER_FLOOR_M = 0.2
_SLOPE = 0.3  # of a descent that the default mount sees ahead; the safety rule slows one that is not seen
_ROOM_M = 0.2  # beyond the swept radius, so that the lower way is not a tighter one


def underside_m(avoidance: AvoidanceCost, path: Array, floor_m: float) -> float:
    """The height of the lower tracks, where the route leads through traffic and not over it; else infinite."""
    route_m, heights = path[-1, 2], avoidance.obstacles.positions[:, 0, 2]
    # People and vehicles, which take several balls, stand on the ground and have no underside.
    near = (avoidance.obstacles.tracked == 1) & (np.abs(heights - route_m) < _AMID_M)
    in_the_way = near & (heights + avoidance.obstacles.radii[:, 0] > route_m)
    looks_up = sum(avoidance.sight) > 0  # as it does unless it hangs upside down
    if not looks_up or np.count_nonzero(in_the_way) < TRAFFIC_TRACKS or length_of(path) < _CLIMB_BACK_M:
        return math.inf
    lowest_first = np.sort(heights[near])
    return float(max(lowest_first[len(lowest_first) // 5], floor_m + _OVER_FLOOR_M))


@kernel
def sloped_down(space: GridView, path: Array, height_m: float) -> Array:
    """A path (L + 1, 3) that slope down to a height; or the same ones, where something stands in that way."""
    low, room_m = path.copy(), space.radius_m + _ROOM_M
    for n in range(1, len(path)):
        before = point_of(low[n - 1])
        drop_m = _SLOPE * norm(minus(point_of(path[n]), point_of(path[n - 1])))
        low[n, 2] = min(path[n, 2], max(height_m, before[2] - drop_m))
        moved = low[n, 2] < path[n, 2] or before[2] < path[n - 1, 2]
        if moved and not is_clear(space, OCCUPIED, before, point_of(low[n]), room_m):
            return path
    return low
