"""Where the vehicle faces, and what it does when it has come to a stand short of its goal."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.config import LidarConfig
from mighty_planner.journal import Journal
from mighty_planner.outputs import State
from mighty_planner.perception.distance import is_clear, point_of
from mighty_planner.perception.grid import Grid
from mighty_planner.route.legs import point_along
from mighty_planner.route.viewpoint import AHEAD_M, find_viewpoint, is_unknown, unknown_along
from mighty_planner.safety.committer import Committer
from mighty_planner.safety.guard import Guard, Part
from mighty_planner.safety.handover import Start
from mighty_planner.safety.moves import straight_move, way_out
from mighty_planner.trajectory.separation import Movers
from mighty_planner.trajectory.spline import Spline
from mighty_planner.trajectory.yaw import turn_between

_STALL_S = 0.4
_PROGRESS_M = 0.05
_GAZE_S = 0.55  # for enough scans to arrive
_FACING_RAD = 0.5
_TOO_NEAR_M = 0.01
_LEVEL_M = 0.5
_TRIES = 2  # at seeing a cell, before it is taken for an obstacle


class Lookout:
    def __init__(self, grid: Grid, guard: Guard, committer: Committer, lidar: LidarConfig, journal: Journal) -> None:
        self._grid, self._guard, self._committer, self._lidar, self._journal = grid, guard, committer, lidar, journal
        self.heading_rad = 0.0
        self._anchor, self._anchor_s = np.full(3, np.inf), 0.0
        self._busy_until_s = self._escape_until_s = -math.inf
        self._errand = ""
        self._sought: Array | None = None  # the unknown cell that it last went to see
        self._enough: Array | None = None  # the same, where seeing it ends the move: one that need gain no height
        self._tries = 0

    def face(self, legs: Array | None, start: Start) -> None:
        """Face along the route, unless that is steep or nearly over, and so has no steady heading."""
        if legs is None:
            return
        ahead = point_along(legs, max(2.0 + 2 * self._grid.radius_m, 0.8 * start.speed_mps)) - start.position
        level = math.hypot(ahead[0], ahead[1])
        if level > max(0.6, abs(ahead[2])):
            self.heading_rad = math.atan2(ahead[1], ahead[0])

    def _is_turning(self, start: Start) -> bool:
        return abs(turn_between(start.yaw_rad, self.heading_rad)) > _FACING_RAD

    def is_busy(self, start: Start, movers: Movers | None) -> bool:
        """Whether a move of its own is under way, and nothing is heading for it."""
        if self._enough is not None and not is_unknown(self._grid.space(), point_of(self._enough)):
            self._enough, self._busy_until_s = None, -math.inf
        busy = start.time_s < self._busy_until_s and start.committed and self._guard.avoids(start.committed, movers)
        if busy:
            self._journal.say(State.LOOKING, self._errand)
            self._anchor_s = start.time_s
        return bool(busy)

    def carry_on(self, start: Start) -> Part | None:
        """A short step off an obstacle starts too near it to pass the usual check."""
        return None if start.time_s < self._escape_until_s else self._committer.keep(start)

    def cancel(self) -> None:
        self._busy_until_s = self._escape_until_s = -math.inf
        self._anchor = np.full(3, np.inf)

    def is_stuck(self, start: Start, hopeful: Spline | None, movers: Movers | None) -> bool:
        """Whether it must turn or look before it goes on. Waiting for moving obstacles is neither."""
        if movers and not self._guard.avoids(Spline.at_rest(start.position), movers):
            return False
        if start.resting and self._is_turning(start):
            return True
        return self._is_stalled(start) and not (movers and hopeful and self._guard.is_free(hopeful))

    def unstick(
        self, start: Start, legs: Array | None, hopeful: Spline | None, movers: Movers | None, yaw_rate_radps: float
    ) -> Part | None:
        self._journal.say(State.LOOKING, "facing the way")
        if not start.resting or self._is_turning(start):
            return self._committer.stop(start, movers)
        part = self._move(start, legs, hopeful, yaw_rate_radps)
        if part is None or not self._guard.avoids(part.spline, movers):
            self.cancel()
            return self._committer.keep(start)
        return part

    def _is_stalled(self, start: Start) -> bool:
        limits = self._guard.limits
        if math.dist(start.position, self._anchor) > _PROGRESS_M * min(limits.v_max, 1) or self._is_turning(start):
            self._anchor, self._anchor_s = start.position, start.time_s
        patience_s = max(
            _STALL_S, math.sqrt(6 * _PROGRESS_M / limits.a_max), (30 * _PROGRESS_M / limits.j_max) ** (1 / 3)
        )
        return start.time_s - self._anchor_s > patience_s

    def _move(self, start: Start, legs: Array | None, hopeful: Spline | None, yaw_rate_radps: float) -> Part | None:
        """From rest: step off an obstacle, go straight where the optimiser did not, or go and look."""
        self._anchor_s, self._enough = start.time_s, None
        here, space = start.position, self._grid.space()
        inside = np.clip(here, *space.fence)
        if not np.allclose(inside, here, atol=1e-3, rtol=0):
            inside = here + (inside - here) * (1 + 0.1 / math.dist(here, inside))
            legs, hopeful = np.array([here, inside]), None
        if legs is None or not self._guard.is_free(Spline.at_rest(here)) or not self._has_room(here):
            return self._escape(start, way_out(space, here, 5 * _TOO_NEAR_M))
        straight = straight_move(here, np.array(point_along(legs[:2], 2.0)), self._guard.limits)
        obstruction = self._guard.obstruction(straight)
        if obstruction is None and (hopeful is None or math.dist(here, legs[1]) > 0.3):
            return self._begin(start, straight, 0.0, "going straight along the route")
        obstruction = self._guard.obstruction(hopeful) if obstruction is None and hopeful else obstruction
        if obstruction is None or not is_unknown(space, point_of(obstruction)):
            return self._begin(start, straight, 0.0, "going straight along the route")
        wanted = np.vstack([obstruction, unknown_along(space, legs)])
        return self._go_and_look(start, wanted, point_along(legs, AHEAD_M)[2] - here[2], yaw_rate_radps)

    def _go_and_look(self, start: Start, wanted: Array, rise_m: float, yaw_rate_radps: float) -> Part | None:
        space = self._grid.space()
        in_vain = self._sought is not None and is_unknown(space, point_of(self._sought))
        again = self._sought is not None and in_vain and math.dist(self._sought, wanted[0]) < 2 * space.radius_m
        self._sought, self._tries = wanted[0], self._tries + 1 if again else 0
        view = None
        if self._tries < _TRIES:
            view = find_viewpoint(space, self._lidar, start.position, start.yaw_rad, wanted, rise_m, stay=not again)
        if view is None:
            self._grid.add_returns(wanted[:1])
            self._journal.note("unseen", "a cell on the way cannot be seen, and is taken for an obstacle")
            return None
        self.heading_rad, self._enough = view.yaw_rad, wanted[0] if abs(rise_m) < _LEVEL_M else None
        move = straight_move(start.position, view.position, self._guard.limits)
        turning_s = abs(turn_between(start.yaw_rad, view.yaw_rad)) / yaw_rate_radps + 0.3
        return self._begin(start, move, max(turning_s - move.duration, 0) + _GAZE_S, "the way ahead has not been seen")

    def _has_room(self, position: Array) -> bool:
        grid, point = self._grid, point_of(position)
        return is_clear(grid.occupied, False, grid.window, point, point, grid.radius_m + _TOO_NEAR_M)

    def _escape(self, start: Start, end: Array | None) -> Part | None:
        if end is None:
            return None
        move = straight_move(start.position, end, self._guard.limits)
        self._busy_until_s = self._escape_until_s = start.time_s + move.duration
        self._errand = "stepping away from an obstacle"
        return Part(move, move.duration)

    def _begin(self, start: Start, move: Spline, wait_s: float, errand: str) -> Part | None:
        if not (self._guard.is_free(move) and self._guard.keeps_limits(move)):
            return None
        self._busy_until_s, self._errand = start.time_s + move.duration + wait_s, errand
        return Part(move, move.duration)
