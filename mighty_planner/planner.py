"""The planner: scan -> map -> route -> corridor -> spline -> check -> commit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from mighty_planner._jit import Array
from mighty_planner.checks import checked_time
from mighty_planner.config import Config, LimitsConfig
from mighty_planner.flight_limits import flight_limits
from mighty_planner.guide import Guide
from mighty_planner.hoping import Hope, Hoper
from mighty_planner.inputs import MovingObstacle, Odometry, Scan, Waypoint
from mighty_planner.journal import Journal
from mighty_planner.lookout import Lookout
from mighty_planner.mission import Mission
from mighty_planner.outputs import Event, State, Status, View
from mighty_planner.perception.mapper import Mapper
from mighty_planner.route.passing import crowd_near
from mighty_planner.safety.committer import Committer
from mighty_planner.safety.guard import Guard, Part
from mighty_planner.safety.ledger import Ledger, Start, measured_start
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.spline import Spline

_RESTART_M = 0.3  # of tracking error beyond the margin
_CLOCK_JUMP_S = 0.5


class Planner:
    """It reads no clock and does no I/O, so the same inputs give the same flight. Call it from one thread.

    A `stopwatch`, such as `time.perf_counter`, fills `stage_ms` and changes nothing else.
    """

    def __init__(self, config: Config | None = None, stopwatch: Callable[[], float] | None = None) -> None:
        self._config = config or Config()
        self._journal, self._ledger, self._mission = Journal(stopwatch), Ledger(), Mission()
        self._hold_reason, self._now_s = "", -math.inf
        self.reset()

    def add_odometry(self, odometry: Odometry) -> None:
        self._mapper.poses.add(odometry)

    def add_scan(self, scan: Scan) -> None:
        self._mapper.add_scan(scan)
        self._guide.take_in_map()

    def replan(
        self, now_s: float, from_measured: bool = False, *, lead_s: float = 0.0, busy_s: float = 0.0
    ) -> Commit | None:
        """A new commit, or None to keep flying the last. `from_measured` is for vehicles that do not follow it.

        On a slow computer, `lead_s` lengthens `planner.lead_time`, and `busy_s` is the time spent since the sensors
        were last read, which does not count toward their timeouts.
        """
        now_s = checked_time(now_s, "the time")
        lead_s = max(checked_time(lead_s, "the lead time"), self._config.planner.lead_time)
        read_s = now_s - max(checked_time(busy_s, "the busy time"), 0.0)
        self._journal.open(now_s)
        if now_s < self._now_s - _CLOCK_JUMP_S:
            self._journal.note("reset", "the clock jumped back")
            self.reset()
        self._now_s = now_s
        start = self._start(now_s + lead_s, from_measured)
        commit = start and self._commit(start, self._choose(start, read_s, may_look=not from_measured))
        self._journal.lap("check")
        self._journal.close()
        return commit

    def _choose(self, start: Start, read_s: float, may_look: bool) -> Part | None:
        """The pipeline. It gives what to fly from the start on, or None to stay with the commit in force."""
        crowd = crowd_near(self._mapper.traffic, start.position, start.time_s, self._config)
        movers = crowd and crowd.to_avoid()
        if self._must_stop(start, read_s):
            return self._committer.stop(start, movers)
        if self._lookout.is_busy(start, movers):
            return self._lookout.carry_on(start)
        route = self._guide.route(start, self._mission, self._guard.limits, crowd)
        self._journal.lap("search")
        last = self._committer.plan_left(start)
        self._hope = self._hoper.hope(start, route, self._mission.velocity, self._guard.limits, last, crowd)
        self._lookout.face(route.legs, start)
        if may_look and self._lookout.is_stuck(start, route.wants_to_move, self._hope.spline, movers):
            return self._lookout.unstick(start, route.legs, self._hope.spline, movers)
        if route.legs is None:
            return self._committer.wait(start, movers)
        return self._committer.follow(start, self._hope.spline, last, movers, self._hope.failure)

    def set_goals(self, goals: Sequence[Waypoint]) -> None:
        """Visit these in turn; none cancels. Bad ones raise InputError, and the old ones stay."""
        self._mission = Mission(goals)
        self._committer.drop_plan()
        self._lookout.cancel()

    def set_obstacles(self, obstacles: Sequence[MovingObstacle], now_s: float) -> None:
        """Add or renew known paths, by id. They expire after `movers.timeout`."""
        self._mapper.traffic.renew(obstacles, checked_time(now_s, "the time"))

    def set_limits(self, limits: LimitsConfig) -> None:
        """Safe in flight: a vehicle that is over the new limits first brakes within the old."""
        self._config = replace(self._config, limits=limits)
        self._lookout.yaw_rate_radps = limits.yaw_rate_max

    def begin(self, commit: Commit) -> None:
        """Take over a vehicle that hovers on a commit. The volume around it is taken as free."""
        self._ledger.forget()
        self.adopt(commit)
        self._mission.station = None
        self._mapper.take_start_as_free(commit.spline.knots[-1, 0])

    def adopt(self, commit: Commit) -> None:
        """The stream refused a commit, and is flying this one."""
        self._ledger.adopt(commit)
        self._lookout.heading_rad = self._ledger.heading_rad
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
        self._guide = Guide(self._mapper, self._journal)
        self._hoper = Hoper(self._grid, config, self._journal)
        self._guard = Guard(self._grid, flight_limits(config), not config.planner.safety_rule)
        self._committer = Committer(self._guard, self._journal)
        self._lookout = Lookout(self._grid, self._guard, self._committer, config, self._journal)
        self._ledger.forget()
        self._hope, self._now_s, self._mission.station = Hope(), -math.inf, None

    def column_is_clear(self, height_m: float) -> bool:
        """Whether no return lies in the take-off column above the vehicle."""
        return self._mapper.column_is_clear(height_m)

    @property
    def status(self) -> Status:
        return Status(self._journal.state, self._journal.reason, self._mission.reached)

    @property
    def limits(self) -> LimitsConfig:
        return self._config.limits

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

    def _start(self, time_s: float, from_measured: bool) -> Start | None:
        """A little ahead on the commit in force; or else the measured state."""
        self._mapper.poses.drop_after(self._now_s + self._config.odometry.timeout)
        odometry = self._mapper.poses.latest
        error_m = self._ledger.tracking_error_m(odometry) if odometry and not from_measured else 0.0
        astray = error_m > self._config.vehicle.tracking_margin + _RESTART_M and not self._hold_reason
        if self._ledger.started and not (odometry and (from_measured or astray)):
            return self._ledger.start_on_commit(time_s)
        if odometry is None:
            self._journal.say(State.WAITING, self._mapper.poses.absence)
            return None
        start = measured_start(odometry, time_s, self._guard.limits)
        if astray:
            self._journal.note("restart", f"the vehicle is {error_m:.2f} m from its setpoint")
            self._mapper.take_own_room_as_free(start.position)
        elif not self._ledger.started or not self._guard.is_free(Spline.at_rest(start.position)):
            self._mapper.take_start_as_free(start.position)
        self._lookout.heading_rad = start.yaw_rad
        self._lookout.cancel()
        return start

    def _must_stop(self, start: Start, read_s: float) -> bool:
        reason = self._hold_reason or self._mapper.fault(read_s)
        if reason:
            self._journal.say(State.HOLDING if self._hold_reason or self._mapper.ready else State.WAITING, reason)
        elif not self._guard.change_limits(flight_limits(self._config), start.knot):
            reason = "slowing to the new limits"
            self._journal.say(State.BRAKING, reason)
        if reason:
            self._lookout.cancel()
        return bool(reason)

    def _commit(self, start: Start, part: Part | None) -> Commit | None:
        heading_rad = self._lookout.heading_rad
        if part is None and self._ledger.needs_turn(heading_rad):
            part = self._committer.unchanged(start)
        return part and self._ledger.commit(start, part, heading_rad, self._config.limits.yaw_rate_max)
