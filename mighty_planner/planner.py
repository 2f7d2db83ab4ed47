"""The planner: scan -> map -> route -> corridor -> spline -> check -> commit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.config import Config, LimitsConfig
from mighty_planner.flight_limits import flight_limits
from mighty_planner.hoping import Hope, Hoper
from mighty_planner.inputs import MovingObstacle, Odometry, Scan, Waypoint
from mighty_planner.journal import Journal
from mighty_planner.lookout import Lookout
from mighty_planner.mission import Mission
from mighty_planner.outputs import Event, State, Status, View
from mighty_planner.perception.mapper import Mapper
from mighty_planner.route.dodge import Crowd
from mighty_planner.route.passing import crowd_from, refuge
from mighty_planner.route.seeker import Seeker
from mighty_planner.safety.committer import Committer
from mighty_planner.safety.guard import Guard, Part
from mighty_planner.safety.handover import Handover, Start, measured_start
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.separation import Movers
from mighty_planner.trajectory.spline import Spline

_RESTART_M = 0.3  # of tracking error beyond the margin
_CLOCK_JUMP_S = 0.5


class Planner:
    """It reads no clock and does no I/O, so the same inputs give the same flight. Call it from one thread.

    A `stopwatch`, such as `time.perf_counter`, fills `stage_ms` and changes nothing else.
    """

    def __init__(self, config: Config | None = None, stopwatch: Callable[[], float] | None = None) -> None:
        self._config = config or Config()
        self._journal, self._handover, self._mission = Journal(stopwatch), Handover(), Mission()
        self._hold_reason = ""
        self.reset()

    def add_odometry(self, odometry: Odometry) -> None:
        self._mapper.poses.add(odometry)

    def add_scan(self, scan: Scan) -> None:
        self._mapper.add_scan(scan)
        self._seeker.navigator.take_in_map()

    def replan(self, now_s: float, from_measured: bool = False) -> Commit | None:
        """A new commit, or None to keep flying the last. `from_measured` is for vehicles that do not follow it."""
        self._journal.open(now_s)
        start = self._start(now_s, from_measured)
        commit = start and self._commit(start, self._choose(start, now_s))
        self._journal.lap("check")
        self._journal.close()
        return commit

    def _choose(self, start: Start, now_s: float) -> Part | None:
        crowd, movers = self._traffic(start)
        if self._must_stop(start, now_s):
            return self._committer.stop(start, movers)
        if self._lookout.is_busy(start) and start.committed and self._guard.avoids(start.committed, movers):
            return None if self._lookout.is_escaping(start) else self._committer.keep(start)
        goal = self._goal(start, crowd)
        if goal is None:
            return self._committer.stop(start, movers)
        route = self._seeker.route(start.position, start.speed_mps, goal.position, self._horizon_m(), now_s)
        self._journal.lap("search")
        last = self._committer.plan_left(start)
        self._hope = self._hoper.hope(start, route, goal, self._guard.limits, last, crowd)
        if route.legs is None:
            self._journal.say(State.UNREACHABLE if route.no_way else State.BRAKING, route.reason)
        else:
            self._lookout.face(route.legs, start)
        if not route.no_way and self._is_stuck(start, movers):
            return self._unstick(start, route.legs, movers)
        if route.legs is None:
            return self._committer.stop(start, movers)
        return self._committer.follow(start, self._hope.spline, last, movers, self._hope.failure)

    def set_goals(self, goals: Sequence[Waypoint]) -> None:
        """Visit these in turn; none cancels. Bad ones raise InputError, and the old ones stay."""
        self._mission, self._station = Mission(goals), None
        self._committer.drop_plan()
        self._lookout.cancel()

    def set_obstacles(self, obstacles: Sequence[MovingObstacle], now_s: float) -> None:
        """Add or renew known paths, by id. They expire after `movers.timeout`."""
        self._mapper.traffic.renew(obstacles, now_s)

    def set_limits(self, limits: LimitsConfig) -> None:
        """Safe in flight: a vehicle that is over the new limits first brakes within the old."""
        self._config = replace(self._config, limits=limits)

    def begin(self, commit: Commit) -> None:
        """Take over a vehicle that hovers on a commit. The volume around it is taken as free."""
        self._handover.forget()
        self.adopt(commit)
        self._station, self._lookout.heading_rad = None, float(commit.yaws_rad[-1])
        self._mapper.take_start_as_free(commit.spline.knots[-1, 0])

    def adopt(self, commit: Commit) -> None:
        """The stream refused a commit, and is flying this one."""
        self._handover.adopt(commit)
        self._lookout.cancel()

    def hold(self, reason: str) -> None:
        """Brake, and stay until `resume`."""
        self._hold_reason = reason or "asked to hold"

    def resume(self) -> None:
        self._hold_reason = ""

    def reset(self) -> None:
        """Forget the map and the plan, but not the goals."""
        config = self._config
        self._mapper = Mapper(config)
        self._grid = self._mapper.grid
        self._seeker = Seeker(self._grid)
        self._hoper = Hoper(self._grid, config, self._journal)
        self._guard = Guard(self._grid, flight_limits(config), not config.planner.safety_rule)
        self._committer = Committer(self._guard, self._journal)
        self._lookout = Lookout(self._grid, self._guard, config.lidar, self._journal)
        self._handover.forget()
        self._hope, self._now_s, self._following = Hope(), -math.inf, True
        self._station: Array | None = None  # where it waits while it has no goal
        self._refuge = np.zeros(3)

    def column_is_clear(self, height_m: float) -> bool:
        """Whether no return lies in the take-off column above the vehicle."""
        return self._mapper.column_is_clear(height_m)

    @property
    def status(self) -> Status:
        return Status(self._journal.state, self._journal.reason, self._mission.reached)

    @property
    def stage_ms(self) -> dict[str, float]:
        return self._journal.stage_ms

    @property
    def cell_size_m(self) -> float:
        return self._grid.window.cell_m

    def take_events(self) -> list[Event]:
        return self._journal.take_events()

    def view(self) -> View:
        return View(self._hope.legs, self._hope.corridor, self._hope.spline, self._mapper.traffic.obstacles)

    def occupied_points(self) -> Array:
        """The centres (N, 3) of the occupied cells."""
        return self._grid.occupied_points()

    def _start(self, now_s: float, from_measured: bool) -> Start | None:
        if now_s < self._now_s - _CLOCK_JUMP_S:
            self._journal.note("reset", "the clock jumped back")
            self.reset()
        self._now_s, self._following = now_s, not from_measured
        odometry, time_s = self._mapper.poses.latest, now_s + self._config.planner.lead_time
        error_m = self._handover.tracking_error_m(odometry) if odometry and not from_measured else 0.0
        astray = error_m > self._config.vehicle.tracking_margin + _RESTART_M and not self._hold_reason
        if self._handover.started and not (odometry and (from_measured or astray)):
            return self._handover.start_on_commit(time_s)
        if odometry is None:
            self._journal.say(State.WAITING, "no odometry yet")
            return None
        if astray:
            self._journal.note("restart", f"the vehicle is {error_m:.2f} m from its setpoint")
        start = measured_start(odometry, time_s, self._guard.limits, from_measured or astray)
        if not self._handover.started or not self._guard.is_free(Spline.at_rest(start.position)):
            self._mapper.take_start_as_free(start.position)
        self._lookout.heading_rad = start.yaw_rad
        self._lookout.cancel()
        return start

    def _traffic(self, start: Start) -> tuple[Crowd | None, Movers | None]:
        """The moving obstacles in reach: for the search, and with the least radii, for the check."""
        config = self._config
        reach_m = config.vehicle.radius + config.vehicle.tracking_margin + config.movers.clearance + 0.5
        near = self._mapper.traffic.near(start.position, start.time_s, reach_m, config.limits.v_max)
        crowd = near and crowd_from(near, config)
        return crowd, crowd and Movers(crowd.positions, crowd.least, crowd.step_s)

    def _must_stop(self, start: Start, now_s: float) -> bool:
        reason = self._hold_reason or self._mapper.fault(now_s)
        if reason:
            self._journal.say(State.HOLDING if self._hold_reason or self._mapper.ready else State.WAITING, reason)
        elif not self._guard.change_limits(flight_limits(self._config), start.knot):
            reason = "slowing to the new limits"
            self._journal.say(State.BRAKING, reason)
        if reason:
            self._lookout.cancel()
        return bool(reason)

    def _goal(self, start: Start, crowd: Crowd | None) -> Waypoint | None:
        """The next goal; or else the place where it waits; or a refuge, while something is heading for either."""
        mission, odometry = self._mission, self._mapper.poses.latest
        if mission.goal and odometry:
            place = self._seeker.stopping_place(mission.goal.position)
            if place is not None and mission.arrives(start, odometry.position, place):
                self._journal.note("goal", f"goal {mission.reached} reached")
                self._committer.drop_plan()
        if mission.goal is None and self._station is None and start.resting:
            self._station = start.position
        goal = mission.goal or (None if self._station is None else Waypoint(self._station))
        self._journal.say(State.FLYING if mission.goal else State.REACHED if mission.complete else State.IDLE)
        if goal and crowd and mission.stops_at_goal and math.dist(start.position, goal.position) < 4:
            self._refuge = refuge(self._grid.space(), crowd, goal.position, start.position, self._refuge)
            if self._refuge is not goal.position:
                self._journal.say(State.FLYING, "giving way to a moving obstacle")
                return Waypoint(self._refuge)
        if goal is None or (not mission.goal and math.dist(start.position, goal.position) < 0.01):
            self._hope = Hope()
            return None
        self._journal.say(State.FLYING)
        return goal

    def _horizon_m(self) -> float:
        limits = self._guard.limits
        return min(max(6.0, 3 * limits.v_max, 2 * limits.v_max + limits.v_max**2 / limits.a_max), 22.0)

    def _is_stuck(self, start: Start, movers: Movers | None) -> bool:
        """Whether it must turn or look before it goes on. Waiting for moving obstacles is neither."""
        if not self._following or (movers and not self._guard.avoids(Spline.at_rest(start.position), movers)):
            return False
        if start.resting and self._lookout.is_turning(start):
            return True
        waiting = movers and self._hope.spline and self._guard.is_free(self._hope.spline)
        return self._lookout.is_stalled(start) and not waiting

    def _unstick(self, start: Start, legs: Array | None, movers: Movers | None) -> Part | None:
        self._journal.say(State.LOOKING, "facing the way")
        if not start.resting or self._lookout.is_turning(start):
            return self._committer.stop(start, movers)
        part = self._lookout.unstick(start, legs, self._hope.spline, self._config.limits.yaw_rate_max)
        self._seeker.navigator.take_in_map()
        if part is None or not self._guard.avoids(part.spline, movers):
            self._lookout.cancel()
            return self._committer.keep(start)
        return part

    def _commit(self, start: Start, part: Part | None) -> Commit | None:
        heading_rad = self._lookout.heading_rad
        if part is None and self._handover.needs_turn(heading_rad):
            part = self._committer.unchanged(start)
        return part and self._handover.commit(start, part, heading_rad, self._config.limits.yaw_rate_max)
