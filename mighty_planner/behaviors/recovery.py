"""Where the vehicle faces, and what it does when it has come to a stand short of its goal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.status_reporter import StatusReporter
from mighty_planner.behaviors.straight_moves import straight_move, way_out
from mighty_planner.behaviors.trajectory_selector import TrajectorySelector
from mighty_planner.common.jit import Array
from mighty_planner.common.vectors import point_of
from mighty_planner.config import Config
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.queries import SET, is_clear
from mighty_planner.safety.validator import Candidate, Validator
from mighty_planner.search.path import point_along
from mighty_planner.search.viewpoint import AHEAD_M, find_viewpoint, is_unknown, unknown_along
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline
from mighty_planner.trajectory.yaw import turn_between
from mighty_planner.types import State

_STALL_S = 0.4
_PROGRESS_M = 0.05
_GAZE_S = 0.55  # for enough scans to arrive
_FACING_RAD = 0.5
_TOO_NEAR_M = 0.01
_NOISE_M = 0.03  # by which new returns may narrow a step off an obstacle
_LEVEL_M = 0.5  # a route that rises or falls more needs the height that a look gains
_TRIES = 2  # at seeing a cell, before it is taken for an obstacle


class _Manoeuvre(NamedTuple):
    """A straight move from rest."""

    reason: str
    move: Spline
    wait_s: float = 0.0  # after it
    ends_on_seeing: Array | None = None  # an unknown cell
    clearance_m: float | None = None  # of a step off an obstacle, which starts too near it to pass the usual check


class Recovery:
    def __init__(
        self,
        grid: OccupancyGrid,
        validator: Validator,
        selector: TrajectorySelector,
        config: Config,
        reporter: StatusReporter,
    ) -> None:
        self._grid, self._validator, self._selector, self._reporter = grid, validator, selector, reporter
        self._lidar, self.yaw_rate_radps, self.heading_rad = config.lidar, config.limits.yaw_rate_max, 0.0
        self._anchor, self._anchor_s = np.full(3, np.inf), 0.0
        self._manoeuvre: _Manoeuvre | None = None
        self._manoeuvre_ends_s = -math.inf
        self._sought: Array | None = None  # the unknown cell that it last went to see
        self._tries = 0

    def face(self, path: Array | None, start: Start) -> None:
        """Face along the route, unless that is steep or nearly over, and so has no steady heading."""
        if path is None:
            return
        ahead = point_along(path, max(2.0 + 2 * self._grid.radius_m, 0.8 * start.speed_mps)) - start.position
        level = math.hypot(ahead[0], ahead[1])
        if level > max(0.6, abs(ahead[2])):
            self.heading_rad = math.atan2(ahead[1], ahead[0])

    def is_busy(self, start: Start, movers: PredictedObstacles | None) -> bool:
        """Whether a move of its own is under way, and still sound and of use."""
        manoeuvre, left = self._manoeuvre, start.committed
        if manoeuvre and left and start.time_s < self._manoeuvre_ends_s and self._goes_on(manoeuvre, left, movers):
            self._reporter.say(State.LOOKING, manoeuvre.reason)
            self._anchor_s = start.time_s
        else:
            self._manoeuvre = None
        return self._manoeuvre is not None

    def carry_on(self, start: Start) -> Candidate | None:
        return None if self._manoeuvre and self._manoeuvre.clearance_m is not None else self._selector.keep(start)

    def cancel(self) -> None:
        self._manoeuvre, self._anchor = None, np.full(3, np.inf)

    def is_stuck(
        self, start: Start, wants_to_move: bool, nominal: Spline | None, movers: PredictedObstacles | None
    ) -> bool:
        """Whether it must step aside, turn or look before it goes on. Waiting for moving obstacles is none of these."""
        if (wants_to_move or movers) and self._is_pinned(start):
            return True
        if not wants_to_move or self._is_threatened(start, movers):
            return False
        if start.resting and self._is_turning(start):
            return True
        return self._is_stalled(start) and not (movers and nominal and self._validator.is_free(nominal))

    def recover(
        self, start: Start, path: Array | None, nominal: Spline | None, movers: PredictedObstacles | None
    ) -> Candidate | None:
        self._reporter.say(State.LOOKING, "facing the way")
        if not start.resting or (self._is_turning(start) and not self._is_pinned(start)):
            return self._selector.stop(start, movers)
        self._anchor_s = start.time_s
        manoeuvre = self._next_manoeuvre(start, path, nominal)
        if manoeuvre is None or not self._minds_movers(manoeuvre, manoeuvre.move, movers):
            self.cancel()
            return self._selector.keep(start)
        self._manoeuvre, self._manoeuvre_ends_s = manoeuvre, start.time_s + manoeuvre.move.duration + manoeuvre.wait_s
        return Candidate(manoeuvre.move, manoeuvre.move.duration)

    def _goes_on(self, manoeuvre: _Manoeuvre, left: Spline, movers: PredictedObstacles | None) -> bool:
        validator, cell = self._validator, manoeuvre.ends_on_seeing
        if cell is not None and not is_unknown(self._grid.space(), point_of(cell)):
            return False
        if manoeuvre.clearance_m is not None:
            narrowed = validator.clearance_m(left) < manoeuvre.clearance_m - _NOISE_M
            if narrowed or validator.clearance_m(Spline.at_rest(left.knots[-1, 0])) < self._grid.radius_m - _NOISE_M:
                return False
        return self._minds_movers(manoeuvre, left, movers)

    def _minds_movers(self, manoeuvre: _Manoeuvre, left: Spline, movers: PredictedObstacles | None) -> bool:
        """A step off an obstacle may give up the least gap, since the vehicle cannot give way until it is made."""
        check = self._validator.avoids if manoeuvre.clearance_m is None else self._validator.is_no_worse_than_staying
        return check(left, movers)

    def _is_turning(self, start: Start) -> bool:
        return abs(turn_between(start.yaw_rad, self.heading_rad)) > _FACING_RAD

    def _is_pinned(self, start: Start) -> bool:
        """At rest so near something that no plan can start, not even one that gives way."""
        return start.resting and not self._validator.is_free(Spline.at_rest(start.position))

    def _is_threatened(self, start: Start, movers: PredictedObstacles | None) -> bool:
        return movers is not None and not self._validator.avoids(Spline.at_rest(start.position), movers)

    def _is_stalled(self, start: Start) -> bool:
        limits = self._validator.limits
        if math.dist(start.position, self._anchor) > _PROGRESS_M * min(limits.v_max, 1) or self._is_turning(start):
            self._anchor, self._anchor_s = start.position, start.time_s
        patience_s = max(
            _STALL_S, math.sqrt(6 * _PROGRESS_M / limits.a_max), (30 * _PROGRESS_M / limits.j_max) ** (1 / 3)
        )
        return start.time_s - self._anchor_s > patience_s

    def _next_manoeuvre(self, start: Start, path: Array | None, nominal: Spline | None) -> _Manoeuvre | None:
        """From rest: step off an obstacle, go straight where the optimiser did not, or go and look."""
        here, space = start.position, self._grid.space()
        inside = np.clip(here, *space.fence)
        if not np.allclose(inside, here, atol=1e-3, rtol=0):
            inside = here + (inside - here) * (1 + 0.1 / math.dist(here, inside))
            path, nominal = np.array([here, inside]), None
        if path is None or self._is_pinned(start) or not self._has_clearance(here):
            return self._step_away(here, way_out(space, here, 5 * _TOO_NEAR_M))
        straight = straight_move(here, np.array(point_along(path[:2], 2.0)), self._validator.limits)
        obstruction = self._validator.obstruction(straight)
        if obstruction is None and nominal and math.dist(here, path[1]) <= 0.3:
            obstruction = self._validator.obstruction(nominal)
        if obstruction is None or not is_unknown(space, point_of(obstruction)):
            return self._if_safe(_Manoeuvre("going straight along the route", straight))
        wanted = np.vstack([obstruction, unknown_along(space, path)])
        return self._go_and_look(start, wanted, point_along(path, AHEAD_M)[2] - here[2])

    def _go_and_look(self, start: Start, wanted: Array, rise_m: float) -> _Manoeuvre | None:
        space = self._grid.space()
        in_vain = self._sought is not None and is_unknown(space, point_of(self._sought))
        again = self._sought is not None and in_vain and math.dist(self._sought, wanted[0]) < 2 * space.radius_m
        self._sought, self._tries = wanted[0], self._tries + 1 if again else 0
        view = None
        if self._tries < _TRIES:
            view = find_viewpoint(space, self._lidar, start.position, start.yaw_rad, wanted, rise_m, stay=not again)
        if view is None:
            self._grid.add_returns(wanted[:1])
            self._reporter.note("unseen", "a cell on the way cannot be seen, and is taken for an obstacle")
            return None
        self.heading_rad = view.yaw_rad
        move = straight_move(start.position, view.position, self._validator.limits)
        turning_s = abs(turn_between(start.yaw_rad, view.yaw_rad)) / self.yaw_rate_radps + 0.3
        wait_s, enough = max(turning_s - move.duration, 0) + _GAZE_S, wanted[0] if abs(rise_m) < _LEVEL_M else None
        return self._if_safe(_Manoeuvre("the way ahead has not been seen", move, wait_s, enough))

    def _has_clearance(self, position: Array) -> bool:
        grid, point = self._grid, point_of(position)
        return is_clear(grid.occupied, SET, grid.window, point, point, grid.radius_m + _TOO_NEAR_M)

    def _step_away(self, here: Array, end: Array | None) -> _Manoeuvre | None:
        if end is None:
            return None
        move = straight_move(here, end, self._validator.limits)
        return _Manoeuvre("stepping away from an obstacle", move, clearance_m=self._validator.clearance_m(move))

    def _if_safe(self, manoeuvre: _Manoeuvre) -> _Manoeuvre | None:
        return (
            manoeuvre
            if self._validator.is_free(manoeuvre.move) and self._validator.keeps_limits(manoeuvre.move)
            else None
        )
