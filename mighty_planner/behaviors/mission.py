"""The goals, and which of them is next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.common.checks import checked_vector
from mighty_planner.common.jit import Array
from mighty_planner.types import Waypoint

_NEAR_M = 0.3  # of a goal that is not the last, at which the vehicle goes on to the next
_THERE_M = 0.02
_FARTHEST_M = 1e6


class Mission:
    """Counts the goals off as the vehicle reaches them."""

    def __init__(self, goals: Sequence[Waypoint] = ()) -> None:
        self._goals = [
            Waypoint(_vector(goal.position), None if goal.velocity is None else _vector(goal.velocity))
            for goal in goals
        ]
        self.reached = 0
        self.hold_position: Array | None = None  # where the vehicle waits while it has no goal

    @property
    def goal(self) -> Waypoint | None:
        return self._goals[self.reached] if self.reached < len(self._goals) else None

    @property
    def velocity(self) -> Array | None:
        """With which the next goal is to be flown through."""
        goal = self.goal
        return goal.velocity if goal and goal.velocity is not None and goal.velocity.any() else None

    @property
    def complete(self) -> bool:
        return 0 < len(self._goals) == self.reached

    @property
    def stops_at_goal(self) -> bool:
        """Whether the vehicle will stay at the next goal, or where it is if there is none."""
        return self.reached >= len(self._goals) - 1

    def arrives(self, start: Start, measured: Array, stopping_place: Array) -> bool:
        """Move on if the goal is reached. The stopping place is the goal, or as near it as the vehicle fits."""
        goal, last = self._goals[self.reached], self.reached == len(self._goals) - 1
        ahead = stopping_place - start.position
        distance = float(np.linalg.norm(ahead))
        if self.velocity is not None:
            arrived = distance < max(_NEAR_M, 0.1 * start.speed_mps) and ahead @ start.knot[1] <= 0
        elif start.resting or last:
            arrived = start.resting and distance < _THERE_M
        else:
            arrived = bool(np.linalg.norm(goal.position - measured) < _NEAR_M)
        if arrived:
            self.reached += 1
        return bool(arrived)


def _vector(values: Array) -> Array:
    return checked_vector(values, "a goal", farthest=_FARTHEST_M)
