"""Follows a path of waypoints at speed, and stops only at its end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.mission import NEAR_M, Mission
from mighty_planner.common.jit import Array
from mighty_planner.common.plain import plain_distance, plain_dot, plain_point
from mighty_planner.mapping.queries import OCCUPIED, GridView, in_fence, is_clear
from mighty_planner.search.global_planner import Route
from mighty_planner.search.goal_placement import stopping_place
from mighty_planner.search.path import length_of, shorten, split
from mighty_planner.search.repair import repair
from mighty_planner.types import Waypoint

_ASIDE_M = 0.1  # that a waypoint may lie from the chord which stands for it
_CHORD_M, _CHORD_S = 2.0, 0.7  # the greater is the longest chord over several waypoints
_BEND_M = 0.5  # before and after a chord
_DECIDED_S = 0.25  # before a waypoint, from when the vehicle can no longer miss it by much
_DENSE_M = 2.5  # waypoints so close together draw a line, and no single one of them matters
_BYPASS_M, _BYPASS_S = 4.0, 0.8  # within which a hidden point of a line is given up
_MOST_AHEAD = 8  # chords
_STEP_M = 0.4


class FlyThrough(Mission):
    """A mission whose goal is the end of a chord over the next waypoints, and which knows the chords after it."""

    def __init__(self, goals: Sequence[Waypoint], v_max: float) -> None:
        super().__init__(goals)
        self._points = np.array([goal.position for goal in self.goals]).reshape(-1, 3)
        self._gone_m = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(self._points, axis=0), axis=1)))
        self._chord_m = max(_CHORD_M, _CHORD_S * v_max)
        self._chord_ends: dict[int, int] = {}

    def arrives(self, start: Start, measured: Array, stopping_place: Array) -> bool:
        if self.stops_at_goal or self.velocity is not None:
            return super().arrives(start, measured, stopping_place)
        distance_m = plain_distance(start.position, stopping_place)
        is_near = distance_m < max(NEAR_M, _DECIDED_S * start.speed_mps)
        if is_near or (distance_m < _DENSE_M and self._is_behind(start.position)):
            self.go_on()
            return True
        return False

    def skips(self, space: GridView, start: Start) -> bool:
        """A point of a line that is near and hidden may lie inside what hides it, in space that was once seen free."""
        goal = self._points[self.next]
        if not (self._is_dense(self.next) and in_fence(space, plain_point(goal))):
            return False
        is_near = plain_distance(start.position, goal) < _BYPASS_M + _BYPASS_S * start.speed_mps
        return stopping_place(space, goal) is None or (is_near and _is_hidden(space, start.position, goal))

    def onward(self, space: GridView, route: Route, horizon_m: float) -> Route:
        if route.path is None or not route.at_goal:
            return route
        parts, length_m = [route.path], length_of(route.path)
        for index in self._ahead():
            here, end = parts[-1][-1], stopping_place(space, self._points[index])
            if end is None or length_m >= horizon_m or _is_hidden(space, here, end):
                break
            if (leg := _leg(space, here, end, horizon_m - length_m)) is None:
                break
            parts += [leg[1:]] if len(leg) > 1 else []
            length_m += length_of(leg)
        if len(parts) == 1:
            return route
        return Route(np.vstack(parts), passes=tuple(part[-1] for part in parts[:-1]))

    def _after(self, index: int) -> int:
        """The end of the chord from a waypoint."""
        if index >= len(self.goals) - 1:
            return len(self.goals)
        if index not in self._chord_ends:
            around = self._points[
                self._last_within(index, -_BEND_M) : self._last_within(index, self._chord_m + _BEND_M) + 1
            ]
            # Beside a sharp bend the trajectory would swing wide of a long chord.
            end = self._last_within(index, self._chord_m if _is_straight(around, 3 * _ASIDE_M) else _CHORD_M / 2)
            end = next((n for n in range(index + 1, end) if self.goals[n].velocity is not None), max(end, index + 1))
            while end > index + 1 and not _is_straight(self._points[index : end + 1], _ASIDE_M):
                end = index + 3 * (end - index) // 4
            self._chord_ends[index] = end
        return self._chord_ends[index]

    def _last_within(self, index: int, ahead_m: float) -> int:
        """The last waypoint that lies no farther along the path than so far ahead of one."""
        return max(int(np.searchsorted(self._gone_m, self._gone_m[index] + ahead_m + 1e-6)) - 1, 0)

    def _ahead(self) -> Iterator[int]:
        """The ends of the chords after the goal, up to one that has a velocity of its own."""
        index = self.next
        for _ in range(_MOST_AHEAD):
            if self.goals[index].velocity is not None or (index := self._after(index)) == len(self.goals):
                return
            yield index

    def _is_dense(self, index: int) -> bool:
        """Whether a waypoint that is not the last lies close to both of its neighbours, and has no velocity."""
        steps_m = np.diff(self._gone_m[max(index - 1, 0) : index + 2])
        return index < len(self.goals) - 1 and self.goals[index].velocity is None and steps_m.max() <= _DENSE_M

    def _is_behind(self, position: Array) -> bool:
        """Whether the goal is a point of a line that the vehicle has gone past, both as it arrives and as it leaves."""
        goal = self._points[self.next]
        ways = goal - self._points[max(self.reached - 1, 0)], self._points[self._after(self.next)] - goal
        beyond = [plain_dot(position - goal, way) for way in ways]
        return beyond[0] >= 0 and beyond[1] > 0 and self._is_dense(self.next)


def _is_straight(points: Array, aside_m: float) -> bool:
    """Whether points (N, 3) all lie near the chord between their ends."""
    offsets, chord = points - points[0], points[-1] - points[0]
    shares = (offsets @ chord / max(chord @ chord, 1e-12)).clip(0, 1)
    return bool(np.linalg.norm(offsets - np.outer(shares, chord), axis=1).max() <= aside_m)


def _is_hidden(space: GridView, eye: Array, place: Array) -> bool:
    return not is_clear(space, OCCUPIED, plain_point(eye), plain_point(place), space.window.cell_m)


def _leg(space: GridView, here: Array, end: Array, longest_m: float) -> Array | None:
    """Segments (L + 1, 3) toward an end, clear of what stands beside them; None where that takes a search."""
    distance_m = plain_distance(here, end)
    if distance_m < _ASIDE_M:
        return here[None]
    is_whole = distance_m <= longest_m + _CHORD_M
    end = end if is_whole else here + (end - here) * ((longest_m + _CHORD_M) / distance_m)
    joined, chain = repair(space, split(np.array([here, end]), _STEP_M), is_whole)
    return shorten(space, chain) if joined else None
