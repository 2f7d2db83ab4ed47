"""The safety rule: what may be committed, and what to do when the commit in force is blocked."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mighty_planner.behaviors.evasion import separation_m, swerves, touching
from mighty_planner.behaviors.lone_returns import nears_lone_return
from mighty_planner.common.jit import Array
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.queries import SET, UNSET, nearest
from mighty_planner.safety.braking import brake
from mighty_planner.safety.collision import clear_time, least_clearance
from mighty_planner.trajectory.check import within_limits
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles, clear_of_movers
from mighty_planner.trajectory.spline import Spline

_PREFIXES_S = (0.8, 0.5, 0.3, 0.18, 0.1)  # tried in turn
_WHOLE_S = 2.0  # a plan that ends sooner needs no tail
_TIE_M = 0.01
_REST_S = 0.4  # for which a resting place must stay clear of moving obstacles
# Shares of the acceleration and jerk limits, and whether to level first. Tails keep a reserve for emergencies.
_BACKUP_BRAKES = ((0.8, 0.9, False), (0.8, 0.998, True))
_EMERGENCIES = ((0.99, 0.99, False), (0.99, 0.998, True), (0.9, 0.9, False))


class Candidate(NamedTuple):
    """A spline that ends at rest, and when its braking begins."""

    spline: Spline
    tail_start_s: float


class Validator:
    def __init__(self, grid: OccupancyGrid, limits: Limits, trust_unseen: bool) -> None:
        self._grid, self.limits = grid, limits
        self._layer = (grid.occupied, SET) if trust_unseen else (grid.free, UNSET)

    def change_limits(self, limits: Limits, knot: Array) -> bool:
        """Take new limits as soon as the vehicle can stop within them."""
        if limits != self.limits:
            old, self.limits = self.limits, limits
            if next(self._brakes(knot, _BACKUP_BRAKES), None) is None:
                self.limits = old
        return limits == self.limits

    def longest_prefix(self, nominal: Spline, movers: PredictedObstacles | None) -> Candidate | None:
        """The longest start of a plan that can be flown, with its tail, in free space and within the limits."""
        for part in self._parts(nominal):
            if self._is_wary(part.spline) and self.keeps_limits(part.spline) and self.avoids(part.spline, movers):
                return part
        return None

    def stop(self, knot: Array, movers: PredictedObstacles | None) -> Candidate | None:
        """A stop that is safe, gentle if it can be."""
        for tail in self._brakes(knot, _BACKUP_BRAKES + _EMERGENCIES):
            if self.is_free(tail) and self.avoids(tail, movers):
                return Candidate(tail, 0.0)
        return None

    def greatest_separation(
        self, knot: Array, others: Sequence[Candidate | None], movers: PredictedObstacles
    ) -> Candidate | None:
        """With no proof to be had: of some other parts, hard stops and swerves, what keeps farthest from the movers."""
        parts = [part for part in others if part]
        parts += [Candidate(stop, 0.0) for stop in self._brakes(knot, _EMERGENCIES)]
        parts += [Candidate(*swerve) for swerve in swerves(knot, self.limits)]
        parts.sort(key=lambda part: -separation_m(part.spline, movers))
        return next((part for part in parts if self.keeps_limits(part.spline) and self.is_free(part.spline)), None)

    def emergency_stop(self, knot: Array, committed: Spline | None) -> Candidate | None:
        """No stop is safe: the one that keeps farthest from every return, or None if the committed one does."""
        stops = list(self._brakes(knot, _EMERGENCIES))
        if committed is None:
            stops = stops or [Spline(*brake(knot, self.limits, *_BACKUP_BRAKES[0]))]
        else:
            # A negative radius tests the fence alone. A stop may cross it only where contact is the other choice.
            fenced = [stop for stop in stops if self._clear_time(stop, -self._grid.window.cell_m) == math.inf]
            stops = fenced if fenced or self.clearance_m(committed) > self._grid.radius_m / 2 else stops
        rooms = [self.clearance_m(stop) for stop in stops]
        most = max(rooms, default=-math.inf)
        if committed:
            # Range noise moves a known surface by a cell. Where no stop gains on that, braking only prolongs it.
            room, grazing = self.clearance_m(committed), self._grid.radius_m - self._grid.window.cell_m / 2
            if room > most + _TIE_M or room >= max(most - _TIE_M, grazing):
                return None
        # Contact that cannot be avoided comes slowest with the hardest stop, which is first and so wins ties.
        return Candidate(next(stop for stop, room in zip(stops, rooms) if room >= most - _TIE_M), 0.0)

    def is_free(self, spline: Spline) -> bool:
        return self._clear_time(spline, self._grid.radius_m) == math.inf

    def clearance_m(self, spline: Spline) -> float:
        """About how near it comes to an occupied cell, up to the swept radius."""
        grid = self._grid
        return least_clearance(spline.knots, spline.durations, grid.occupied, grid.window, grid.radius_m)

    def keeps_limits(self, spline: Spline) -> bool:
        return within_limits(spline.knots, spline.durations, self.limits)

    def avoids(self, spline: Spline, movers: PredictedObstacles | None) -> bool:
        if movers is None:
            return True
        samples = math.ceil((spline.duration + _REST_S) / movers.step_s) + 1
        positions, radii = (np.ascontiguousarray(values[:, :samples]) for values in movers[:2])
        return clear_of_movers(spline.knots, spline.durations, positions, radii, movers.step_s)

    def is_no_worse_than_staying(self, spline: Spline, movers: PredictedObstacles | None) -> bool:
        """Whether it touches no moving obstacle, or at least keeps farther from them than its start does."""
        if movers is None or self.avoids(spline, touching(movers)):
            return True
        staying_m = separation_m(Spline.at_rest(spline.knots[0, 0]), movers)
        return separation_m(spline, movers) > staying_m + _TIE_M

    def obstruction(self, nominal: Spline) -> Array | None:
        """A point in the cell that first bars a plan."""
        grid = self._grid
        time = self._clear_time(nominal, grid.radius_m)
        if time == math.inf:
            return None
        place = nominal.state(time)[0]
        distance, gap = nearest(*self._layer, grid.window, tuple(place), tuple(place), grid.radius_m + 0.05, 0.0)
        return place + np.array(gap) * (1 + 0.01 / max(distance, 1e-9)) if any(gap) else None

    def _parts(self, nominal: Spline) -> Iterator[Candidate]:
        whole = nominal.duration <= _WHOLE_S
        free_s = self._clear_time(nominal if whole else nominal.until(_PREFIXES_S[0]), self._grid.radius_m)
        if whole and free_s == math.inf:
            yield Candidate(nominal, nominal.duration)
        for length_s in _PREFIXES_S:
            if length_s < min(free_s, nominal.duration):
                first = nominal.until(length_s)
                tail = next(self._brakes(first.knots[-1], _BACKUP_BRAKES), None)
                if tail and self.is_free(first.then(tail)):
                    yield Candidate(first.then(tail), first.duration)

    def _brakes(self, knot: Array, styles: tuple[tuple[float, float, bool], ...]) -> Iterator[Spline]:
        return filter(self.keeps_limits, (Spline(*brake(knot, self.limits, *style)) for style in styles))

    def _is_wary(self, spline: Spline) -> bool:
        grid = self._grid
        return not nears_lone_return(spline.knots, spline.durations, grid.occupied, grid.window, grid.radius_m)

    def _clear_time(self, spline: Spline, radius_m: float) -> float:
        grid = self._grid
        return clear_time(spline.knots, spline.durations, *self._layer, grid.window, radius_m, grid.fence)
