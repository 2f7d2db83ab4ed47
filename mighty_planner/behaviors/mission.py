"""The goals, and which of them is next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.common.checks import checked_vector
from mighty_planner.common.jit import Array
from mighty_planner.common.plain import plain_distance
from mighty_planner.mapping.queries import GridView
from mighty_planner.search.global_planner import Route
from mighty_planner.types import Waypoint

NEAR_M = 0.3  # of a goal that is not the last, at which the vehicle goes on to the next
_THERE_M = 0.02
_SAME = 1e-3  # in m and m/s alike
MOVED_M = 0.5  # a goal that moves less is still worth the look or the search that was begun for it
_FARTHEST_M = 1e6


class Mission:
    """Counts the goals off as the vehicle reaches them."""

    def __init__(self, goals: Sequence[Waypoint] = ()) -> None:
        self.goals = [
            Waypoint(_vector(goal.position), None if goal.velocity is None else _vector(goal.velocity))
            for goal in goals
        ]
        self.reached = self.next = 0  # how many goals lie behind, and the index of the one that it flies to
        self.hold_position: Array | None = None  # where the vehicle waits while it has no goal

    @property
    def goal(self) -> Waypoint | None:
        return self.goals[self.next] if self.next < len(self.goals) else None

    @property
    def velocity(self) -> Array | None:
        """With which the next goal is to be flown through."""
        goal = self.goal
        return goal.velocity if goal and goal.velocity is not None and goal.velocity.any() else None

    @property
    def complete(self) -> bool:
        return 0 < len(self.goals) == self.reached

    @property
    def stops_at_goal(self) -> bool:
        """Whether the vehicle will stay at the next goal, or where it is if there is none."""
        return self.next >= len(self.goals) - 1

    def arrives(self, start: Start, measured: Array, stopping_place: Array) -> bool:
        """Move on if the goal is reached. The stopping place is the goal, or as near it as the vehicle fits."""
        goal, last = self.goals[self.next], self.next == len(self.goals) - 1
        ahead = stopping_place - start.position
        distance = float(np.linalg.norm(ahead))
        if self.velocity is not None:
            arrived = distance < max(NEAR_M, 0.1 * start.speed_mps) and ahead @ start.knot[1] <= 0
        elif start.resting or last:
            arrived = start.resting and distance < _THERE_M
        else:
            arrived = bool(np.linalg.norm(goal.position - measured) < NEAR_M)
        if arrived:
            self.go_on()
        return bool(arrived)

    def go_on(self) -> None:
        self.reached, self.next = self.next + 1, self._after(self.next)

    def skips(self, space: GridView, start: Start) -> bool:
        """Whether it goes on without the next goal, since an obstacle is in the way."""
        return False

    def onward(self, space: GridView, route: Route, horizon_m: float) -> Route:
        """A route to the next goal, carried on past it as far as the vehicle need not stop."""
        return route

    def is_repeated_by(self, other: Mission) -> bool:
        """Whether another is this one sent again while it is under way."""
        same_count = self.goal is not None and len(self.goals) == len(other.goals)
        return same_count and all(map(_is_same, self.goals, other.goals))

    def _after(self, index: int) -> int:
        return index + 1


def _is_same(one: Waypoint, other: Waypoint) -> bool:
    if one.velocity is None or other.velocity is None:
        return one.velocity is other.velocity and plain_distance(one.position, other.position) < _SAME
    return max(plain_distance(one.position, other.position), plain_distance(one.velocity, other.velocity)) < _SAME


def _vector(values: Array) -> Array:
    return checked_vector(values, "a goal", farthest=_FARTHEST_M)
