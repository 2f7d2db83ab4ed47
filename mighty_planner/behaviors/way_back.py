"""Remembers the way that the vehicle has flown, without its loops, so that it can return along it."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.common.plain import plain_distance
from mighty_planner.errors import InputError
from mighty_planner.types import Waypoint

_STEP_M = 0.5
_LONGEST_JOIN_M = 1.0
_MOST_POINTS = 20_000


class WayBack:
    """Points along the flight, from its start. Where the vehicle meets its own way again, the loop is cut out."""

    def __init__(self) -> None:
        self._points, self._count = np.empty((_MOST_POINTS, 3)), 0

    def note(self, position: Array, radius_m: float) -> None:
        """Two places at which the vehicle's balls would touch have no wall between them."""
        points = self._points[: self._count]
        if len(points) and plain_distance(position, points[-1]) < _STEP_M:
            return
        (met,) = np.nonzero(((points - position) ** 2).sum(axis=1) < min(2 * radius_m, _LONGEST_JOIN_M) ** 2)
        if len(met):
            self._count = int(met[0]) + 1
        if self._count == _MOST_POINTS:  # the older half is thinned, and the search finds the way between its points
            kept = np.vstack([points[: _MOST_POINTS // 2 : 2], points[_MOST_POINTS // 2 :]])
            self._points[: len(kept)], self._count = kept, len(kept)
        self._points[self._count] = position
        self._count += 1

    def waypoints(self) -> list[Waypoint]:
        """From near the vehicle to the start."""
        if not self._count:
            raise InputError("there is no start to return to, since the planner has not flown the vehicle yet")
        return [Waypoint(point) for point in self._points[self._count - 1 :: -1].copy()]
