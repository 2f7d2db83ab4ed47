"""Chooses which searches to run: level before over and under, careful before hasty."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.search.block_lines import HEIGHT_COST
from mighty_planner.search.theta_star import FOUND, MOST_NODES, NO_WAY, OVER_BUDGET, ThetaStar

_DIRECT = 8  # blocks of detour, up to which a level way is taken without looking over and under
# Greed and node budget of each kind of search.
_CAREFUL, _WIDER, _BRIEF, _HASTY = (1.005, 12_000), (1.1, 6000), (1.4, 20_000), (1.4, MOST_NODES)


class StagedSearch:
    def __init__(self) -> None:
        self._run = ThetaStar().run

    def find(self, flags: Array, bounds: Array, start: Array, goal: Array, near: int, must: bool) -> tuple[int, Array]:
        """As `ThetaStar.run`, with the cheapest search that will do. Unless it must find a way, it gives up early."""
        level = bounds.copy()
        level[:, 2] = sorted((start[2], goal[2]))
        outcome, corners = self._run(flags, level, start, goal, near, *_CAREFUL)
        if outcome == FOUND and _length(corners) < _length(corners[[0, -1]]) + _DIRECT:
            return outcome, corners
        wider = self._run(flags, bounds, start, goal, near, *_WIDER)
        if wider[0] != OVER_BUDGET and not (outcome == FOUND and _length(corners) < _length(wider[1])):
            return wider
        if not must or (outcome == FOUND and wider[0] == FOUND):
            return outcome, corners
        # From a sealed goal the search ends soon; toward one it would flood the whole fence.
        if not near and self._run(flags, bounds, goal, start, 0, *_BRIEF)[0] == NO_WAY:
            return NO_WAY, corners
        hasty = self._run(flags, bounds, start, goal, near, *_HASTY)
        return (outcome, corners) if outcome == FOUND and _length(corners) < _length(hasty[1]) else hasty

    def toward(self, flags: Array, bounds: Array, start: Array, goal: Array) -> Array:
        """Corner blocks (N, 3) to as near the goal as a brief search gets."""
        return self._run(flags, bounds, start, goal, 0, *_BRIEF)[1]


def _length(corners: Array) -> float:
    return float(np.linalg.norm(np.diff(corners, axis=0) * [1, 1, HEIGHT_COST], axis=1).sum())
