"""Recovery behaviours for a vehicle that is stuck: face the way, step away from an obstacle, or go and look."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.behaviors.candidates import Candidate
from mighty_planner.behaviors.clearance import clearance_m
from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.evasion import separation_m, without_gap
from mighty_planner.behaviors.margin import CREEP_MPS
from mighty_planner.behaviors.progress_checker import ProgressChecker
from mighty_planner.behaviors.status_reporter import StatusReporter
from mighty_planner.behaviors.straight_moves import straight_move, way_out
from mighty_planner.behaviors.trajectory_selector import Intent, unchanged
from mighty_planner.behaviors.yaw_planner import YawPlanner
from mighty_planner.common.jit import Array
from mighty_planner.common.vectors import point_of
from mighty_planner.config import LidarConfig
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.mapping.queries import is_clear, nearest
from mighty_planner.safety.validator import Validator
from mighty_planner.search.path import point_along
from mighty_planner.search.viewpoint import AHEAD_M, find_viewpoint, is_unknown, unknown_along
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline

_GAZE_S = 0.55  # for enough scans to arrive
_TOO_NEAR_M = 0.01
_NOISE_M = 0.03  # by which new returns may narrow a step off an obstacle
_LEVEL_M = 0.5  # a path that rises or falls more needs the height that a look gains
_OUTGROWN = 1.3  # times the margin in force, from which a vehicle that is stuck makes room for its new one
_TRIES = 2  # at seeing a cell, before it is taken for an obstacle


class _Manoeuvre(NamedTuple):
    """A straight move from rest."""

    reason: str
    move: Spline
    wait_s: float = 0.0  # after it
    ends_on_seeing: Array | None = None  # an unknown cell
    clearance_m: float | None = None  # of a step off an obstacle, which starts too near it to be verified
    margin_m: float | None = None  # of a step that makes room for a greater one


class Recovery:
    """Tells when the vehicle is stuck, and runs one manoeuvre at a time. It answers with a candidate, or an intent."""

    def __init__(
        self, mapper: Mapper, validator: Validator, yaw: YawPlanner, lidar: LidarConfig, reporter: StatusReporter
    ) -> None:
        self._mapper, self._grid, self._validator = mapper, mapper.grid, validator
        self._yaw, self._lidar, self._reporter = yaw, lidar, reporter
        self._progress = ProgressChecker()
        self._manoeuvre: _Manoeuvre | None = None
        self._manoeuvre_ends_s = -math.inf
        self._sought: Array | None = None  # the unknown cell that it last went to see
        self._tries = 0

    def is_stuck(
        self, start: Start, wants_to_move: bool, nominal: Spline | None, obstacles: PredictedObstacles | None
    ) -> bool:
        """Whether it must step aside, turn or look before it goes on. Waiting for moving obstacles is none of these."""
        validator = self._validator
        if (wants_to_move or obstacles) and self._rests_in_collision(start):
            return True
        if not wants_to_move:
            return False
        is_stalled = self._progress.is_stalled(start, validator.limits, self._yaw.is_turning(start))
        if (
            is_stalled
            and obstacles
            and nominal
            and validator.is_free(nominal, validator.margin_for(Spline.at_rest(start.position)))
        ):
            self._progress.restart_clock(start.time_s)
            return False
        return is_stalled

    def begin(
        self, start: Start, path: Array | None, obstacles: PredictedObstacles | None, to_look: bool = False
    ) -> Candidate | Intent:
        """It first stops and faces the way. With `to_look`, it does not try the way before it has seen it."""
        self._manoeuvre = None
        if not start.resting or (self._yaw.is_turning(start) and not self._rests_in_collision(start)):
            return Intent.STOP
        self._progress.restart_clock(start.time_s)
        manoeuvre = self._choose_manoeuvre(start, path, to_look)
        if manoeuvre and manoeuvre.clearance_m is not None and obstacles:  # it cannot give way until the step is over
            quick = straight_move(start.position, manoeuvre.move.knots[-1, 0], self._validator.limits)
            manoeuvre = manoeuvre._replace(move=quick)
        if manoeuvre is None or not self._minds_obstacles(manoeuvre, manoeuvre.move, obstacles):
            self.cancel()
            return Intent.CONTINUE
        self._manoeuvre, self._manoeuvre_ends_s = manoeuvre, start.time_s + manoeuvre.move.duration + manoeuvre.wait_s
        is_step = manoeuvre.clearance_m is not None
        return Candidate(manoeuvre.move, manoeuvre.move.duration, last_resort=is_step, margin_m=manoeuvre.margin_m)

    def carry_on(self, start: Start, obstacles: PredictedObstacles | None) -> Candidate | Intent | None:
        """None, unless a manoeuvre is under way, and still sound and of use."""
        manoeuvre, left = self._manoeuvre, start.committed
        if manoeuvre and left and start.time_s < self._manoeuvre_ends_s and self._goes_on(manoeuvre, left, obstacles):
            self._progress.restart_clock(start.time_s)
            return Intent.CONTINUE if manoeuvre.clearance_m is None else unchanged(start)
        self._manoeuvre = None
        return None

    def cancel(self) -> None:
        self._manoeuvre = None
        self._progress.reset()

    @property
    def reason(self) -> str:
        return self._manoeuvre.reason if self._manoeuvre else "facing the way"

    def _choose_manoeuvre(self, start: Start, path: Array | None, to_look: bool) -> _Manoeuvre | None:
        """From rest: step off an obstacle, go straight where the optimiser did not, or go and look."""
        here, grid, validator = start.position, self._grid.view(), self._validator
        inside = np.clip(here, *grid.fence)
        if not np.allclose(inside, here, atol=1e-3, rtol=0):
            inside = here + (inside - here) * (1 + 0.1 / math.dist(here, inside))
            path = np.array([here, inside])
        if path is None or self._rests_in_collision(start):
            return self._step_away(here, grid.radius_m)
        resting_m = validator.margin_for(Spline.at_rest(here))
        has_outgrown = resting_m > _OUTGROWN * start.margin_m and not validator.is_free(Spline.at_rest(here))
        if has_outgrown and (step := self._step_away(here, validator.body_m + resting_m)):
            return step._replace(margin_m=start.margin_m)
        rise_m = point_along(path, AHEAD_M)[2] - here[2]
        if to_look and len(wanted := unknown_along(grid, path)):
            look = self._go_and_look(start, wanted, rise_m)
            return look and look._replace(ends_on_seeing=wanted[len(wanted) // 2])  # ramps gain the height from there
        straight = self._move(here, np.array(point_along(path[:2], 2.0)))
        obstruction = self._obstruction(straight)
        if obstruction is None or not is_unknown(grid, point_of(obstruction)):
            return self._if_safe(_Manoeuvre("going straight along the route", straight))
        wanted = np.vstack([obstruction, unknown_along(grid, path)])
        return self._go_and_look(start, wanted, rise_m)

    def _obstruction(self, move: Spline) -> Array | None:
        """A point in the cell that first bars a move."""
        validator = self._validator
        if (time_s := validator.free_time_s(move)) == math.inf:
            return None
        place, reach_m = move.state(time_s)[0], validator.body_m + validator.margin_for(move) + 0.05
        distance, gap = nearest(self._grid.view(), validator.barring, point_of(place), point_of(place), reach_m, 0.0)
        return place + np.array(gap) * (1 + 0.01 / max(distance, 1e-9)) if any(gap) else None

    def _step_away(self, here: Array, radius_m: float) -> _Manoeuvre | None:
        if (end := way_out(self._grid.view()._replace(radius_m=radius_m), here, 5 * _TOO_NEAR_M)) is None:
            return None
        move = self._move(here, end)
        return _Manoeuvre("stepping away from an obstacle", move, clearance_m=clearance_m(move, self._grid.view()))

    def _go_and_look(self, start: Start, wanted: Array, rise_m: float) -> _Manoeuvre | None:
        grid = self._grid.view()
        in_vain = self._sought is not None and is_unknown(grid, point_of(self._sought))
        again = self._sought is not None and in_vain and math.dist(self._sought, wanted[0]) < 2 * grid.radius_m
        self._sought, self._tries = wanted[0], self._tries + 1 if again else 0
        viewpoint = None
        # First among the places that leave room for some speed on the way.
        for spare_m in (grid.comfort_m / 3, 0.0) if self._tries < _TRIES else ():
            roomy = grid._replace(radius_m=grid.radius_m + spare_m)
            viewpoint = viewpoint or find_viewpoint(
                roomy, self._lidar, start.position, start.yaw_rad, wanted, rise_m, stay=not again
            )
        if viewpoint is None:
            self._mapper.block_cell(wanted[0])
            self._reporter.add_event("unseen", "a cell on the way cannot be seen, and is taken for an obstacle")
            return None
        self._yaw.heading_rad = viewpoint.yaw_rad
        move = self._move(start.position, viewpoint.position)
        wait_s = max(self._yaw.turning_time_s(start) + 0.3 - move.duration, 0) + _GAZE_S
        enough = wanted[0] if abs(rise_m) < _LEVEL_M else None
        return self._if_safe(_Manoeuvre("the way ahead has not been seen", move, wait_s, enough))

    def _move(self, here: Array, end: Array) -> Spline:
        """Straight, and as fast as leaves a margin that fits."""
        limits = self._validator.limits
        for speed_mps in (limits.v_max, 4 * CREEP_MPS, 2 * CREEP_MPS, CREEP_MPS):
            move = straight_move(here, end, limits._replace(v_max=min(speed_mps, limits.v_max)))
            if self._validator.is_free(move):
                break
        return move

    def _goes_on(self, manoeuvre: _Manoeuvre, left: Spline, obstacles: PredictedObstacles | None) -> bool:
        space, cell = self._grid.view(), manoeuvre.ends_on_seeing
        if cell is not None and not is_unknown(space, point_of(cell)):
            return False
        if manoeuvre.clearance_m is not None:
            narrowed = clearance_m(left, space) < manoeuvre.clearance_m - _NOISE_M
            if narrowed or clearance_m(Spline.at_rest(left.knots[-1, 0]), space) < space.radius_m - _NOISE_M:
                return False
        return self._minds_obstacles(manoeuvre, left, obstacles)

    def _minds_obstacles(self, manoeuvre: _Manoeuvre, left: Spline, obstacles: PredictedObstacles | None) -> bool:
        """It cannot give way until it has stepped off a wall, so that step need only be better than staying."""
        if obstacles is None or manoeuvre.clearance_m is None:
            return self._validator.avoids(left, obstacles)
        if self._validator.avoids(left, without_gap(obstacles)):
            return True
        return separation_m(left, obstacles) > separation_m(Spline.at_rest(left.knots[0, 0]), obstacles) + _TOO_NEAR_M

    def _rests_in_collision(self, start: Start) -> bool:
        """At rest so near something that no plan can start, not even one that gives way."""
        here = point_of(start.position)
        return start.resting and not is_clear(
            self._grid.view(), self._validator.barring, here, here, self._grid.radius_m
        )

    def _if_safe(self, manoeuvre: _Manoeuvre) -> _Manoeuvre | None:
        is_safe = self._validator.is_free(manoeuvre.move) and self._validator.keeps_limits(manoeuvre.move)
        return manoeuvre if is_safe else None
