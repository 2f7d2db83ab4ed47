"""Where the vehicle faces, and what it does when it has come to a stand short of its goal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.config import Config
from mighty_planner.journal import Journal
from mighty_planner.outputs import State
from mighty_planner.perception.distance import SET, is_clear, point_of
from mighty_planner.perception.grid import Grid
from mighty_planner.route.legs import point_along
from mighty_planner.route.viewpoint import AHEAD_M, find_viewpoint, is_unknown, unknown_along
from mighty_planner.safety.committer import Committer
from mighty_planner.safety.guard import Guard, Part
from mighty_planner.safety.ledger import Start
from mighty_planner.safety.moves import straight_move, way_out
from mighty_planner.trajectory.separation import Movers
from mighty_planner.trajectory.spline import Spline
from mighty_planner.trajectory.yaw import turn_between

_STALL_S = 0.4
_PROGRESS_M = 0.05
_GAZE_S = 0.55  # for enough scans to arrive
_FACING_RAD = 0.5
_TOO_NEAR_M = 0.01
_NOISE_M = 0.03  # by which new returns may narrow a step off an obstacle
_LEVEL_M = 0.5  # a route that rises or falls more needs the height that a look gains
_TRIES = 2  # at seeing a cell, before it is taken for an obstacle


class _Errand(NamedTuple):
    """A straight move from rest."""

    reason: str
    move: Spline
    wait_s: float = 0.0  # after it
    ends_on_seeing: Array | None = None  # an unknown cell
    room_m: float | None = None  # of a step off an obstacle, which starts too near it to pass the usual check


class Lookout:
    def __init__(self, grid: Grid, guard: Guard, committer: Committer, config: Config, journal: Journal) -> None:
        self._grid, self._guard, self._committer, self._journal = grid, guard, committer, journal
        self._lidar, self.yaw_rate_radps, self.heading_rad = config.lidar, config.limits.yaw_rate_max, 0.0
        self._anchor, self._anchor_s = np.full(3, np.inf), 0.0
        self._errand: _Errand | None = None
        self._errand_ends_s = -math.inf
        self._sought: Array | None = None  # the unknown cell that it last went to see
        self._tries = 0

    def face(self, legs: Array | None, start: Start) -> None:
        """Face along the route, unless that is steep or nearly over, and so has no steady heading."""
        if legs is None:
            return
        ahead = point_along(legs, max(2.0 + 2 * self._grid.radius_m, 0.8 * start.speed_mps)) - start.position
        level = math.hypot(ahead[0], ahead[1])
        if level > max(0.6, abs(ahead[2])):
            self.heading_rad = math.atan2(ahead[1], ahead[0])

    def is_busy(self, start: Start, movers: Movers | None) -> bool:
        """Whether a move of its own is under way, and still sound and of use."""
        errand, left = self._errand, start.committed
        if errand and left and start.time_s < self._errand_ends_s and self._goes_on(errand, left, movers):
            self._journal.say(State.LOOKING, errand.reason)
            self._anchor_s = start.time_s
        else:
            self._errand = None
        return self._errand is not None

    def carry_on(self, start: Start) -> Part | None:
        return None if self._errand and self._errand.room_m is not None else self._committer.keep(start)

    def cancel(self) -> None:
        self._errand, self._anchor = None, np.full(3, np.inf)

    def is_stuck(self, start: Start, wants_to_move: bool, hopeful: Spline | None, movers: Movers | None) -> bool:
        """Whether it must step aside, turn or look before it goes on. Waiting for moving obstacles is none of these."""
        if (wants_to_move or movers) and self._is_pinned(start):
            return True
        if not wants_to_move or self._is_threatened(start, movers):
            return False
        if start.resting and self._is_turning(start):
            return True
        return self._is_stalled(start) and not (movers and hopeful and self._guard.is_free(hopeful))

    def unstick(self, start: Start, legs: Array | None, hopeful: Spline | None, movers: Movers | None) -> Part | None:
        self._journal.say(State.LOOKING, "facing the way")
        if not start.resting or (self._is_turning(start) and not self._is_pinned(start)):
            return self._committer.stop(start, movers)
        self._anchor_s = start.time_s
        errand = self._next_errand(start, legs, hopeful)
        if errand is None or not self._minds_movers(errand, errand.move, movers):
            self.cancel()
            return self._committer.keep(start)
        self._errand, self._errand_ends_s = errand, start.time_s + errand.move.duration + errand.wait_s
        return Part(errand.move, errand.move.duration)

    def _goes_on(self, errand: _Errand, left: Spline, movers: Movers | None) -> bool:
        guard, cell = self._guard, errand.ends_on_seeing
        if cell is not None and not is_unknown(self._grid.space(), point_of(cell)):
            return False
        if errand.room_m is not None:
            narrowed = guard.room_m(left) < errand.room_m - _NOISE_M
            if narrowed or guard.room_m(Spline.at_rest(left.knots[-1, 0])) < self._grid.radius_m - _NOISE_M:
                return False
        return self._minds_movers(errand, left, movers)

    def _minds_movers(self, errand: _Errand, left: Spline, movers: Movers | None) -> bool:
        """A step off an obstacle may give up the least gap, since the vehicle cannot give way until it is made."""
        check = self._guard.avoids if errand.room_m is None else self._guard.is_no_worse_than_staying
        return check(left, movers)

    def _is_turning(self, start: Start) -> bool:
        return abs(turn_between(start.yaw_rad, self.heading_rad)) > _FACING_RAD

    def _is_pinned(self, start: Start) -> bool:
        """At rest so near something that no plan can start, not even one that gives way."""
        return start.resting and not self._guard.is_free(Spline.at_rest(start.position))

    def _is_threatened(self, start: Start, movers: Movers | None) -> bool:
        return movers is not None and not self._guard.avoids(Spline.at_rest(start.position), movers)

    def _is_stalled(self, start: Start) -> bool:
        limits = self._guard.limits
        if math.dist(start.position, self._anchor) > _PROGRESS_M * min(limits.v_max, 1) or self._is_turning(start):
            self._anchor, self._anchor_s = start.position, start.time_s
        patience_s = max(
            _STALL_S, math.sqrt(6 * _PROGRESS_M / limits.a_max), (30 * _PROGRESS_M / limits.j_max) ** (1 / 3)
        )
        return start.time_s - self._anchor_s > patience_s

    def _next_errand(self, start: Start, legs: Array | None, hopeful: Spline | None) -> _Errand | None:
        """From rest: step off an obstacle, go straight where the optimiser did not, or go and look."""
        here, space = start.position, self._grid.space()
        inside = np.clip(here, *space.fence)
        if not np.allclose(inside, here, atol=1e-3, rtol=0):
            inside = here + (inside - here) * (1 + 0.1 / math.dist(here, inside))
            legs, hopeful = np.array([here, inside]), None
        if legs is None or self._is_pinned(start) or not self._has_room(here):
            return self._step_away(here, way_out(space, here, 5 * _TOO_NEAR_M))
        straight = straight_move(here, np.array(point_along(legs[:2], 2.0)), self._guard.limits)
        obstruction = self._guard.obstruction(straight)
        if obstruction is None and hopeful and math.dist(here, legs[1]) <= 0.3:
            obstruction = self._guard.obstruction(hopeful)
        if obstruction is None or not is_unknown(space, point_of(obstruction)):
            return self._if_safe(_Errand("going straight along the route", straight))
        wanted = np.vstack([obstruction, unknown_along(space, legs)])
        return self._go_and_look(start, wanted, point_along(legs, AHEAD_M)[2] - here[2])

    def _go_and_look(self, start: Start, wanted: Array, rise_m: float) -> _Errand | None:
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
        self.heading_rad = view.yaw_rad
        move = straight_move(start.position, view.position, self._guard.limits)
        turning_s = abs(turn_between(start.yaw_rad, view.yaw_rad)) / self.yaw_rate_radps + 0.3
        wait_s, enough = max(turning_s - move.duration, 0) + _GAZE_S, wanted[0] if abs(rise_m) < _LEVEL_M else None
        return self._if_safe(_Errand("the way ahead has not been seen", move, wait_s, enough))

    def _has_room(self, position: Array) -> bool:
        grid, point = self._grid, point_of(position)
        return is_clear(grid.occupied, SET, grid.window, point, point, grid.radius_m + _TOO_NEAR_M)

    def _step_away(self, here: Array, end: Array | None) -> _Errand | None:
        if end is None:
            return None
        move = straight_move(here, end, self._guard.limits)
        return _Errand("stepping away from an obstacle", move, room_m=self._guard.room_m(move))

    def _if_safe(self, errand: _Errand) -> _Errand | None:
        return errand if self._guard.is_free(errand.move) and self._guard.keeps_limits(errand.move) else None
