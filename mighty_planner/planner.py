"""The planner: scan -> map -> route -> corridor -> spline -> check -> commit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mighty_planner.behaviors.commit_history import CommitHistory, Start, measured_start
from mighty_planner.behaviors.local_planner import LocalPlanner, NominalPlan
from mighty_planner.behaviors.mission import Mission
from mighty_planner.behaviors.mission_executor import MissionExecutor
from mighty_planner.behaviors.recovery import Recovery
from mighty_planner.behaviors.status_reporter import StatusReporter
from mighty_planner.behaviors.trajectory_selector import TrajectorySelector
from mighty_planner.common.checks import checked_time
from mighty_planner.common.jit import Array
from mighty_planner.config import Config, LimitsConfig
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.safety.validator import Candidate, Validator
from mighty_planner.search.passing import avoidance_cost_near
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.flight_limits import flight_limits
from mighty_planner.trajectory.spline import Spline
from mighty_planner.types import Event, MovingObstacle, Odometry, Scan, State, Status, Waypoint

_RESTART_M = 0.3  # of tracking error beyond the margin
_CLOCK_JUMP_S = 0.5


@dataclass(frozen=True, eq=False)
class View:
    """The last replan's working, for drawing. Nothing in it changes afterwards."""

    route: Array = field(default_factory=lambda: np.empty((0, 3)))  # (N, 3), the segments' ends
    corridor: tuple[Array, ...] = ()  # polytopes (H, 4) of rows n, b with n·x <= b
    nominal: Spline | None = None  # the optimised trajectory, of which a prefix is committed
    obstacles: tuple[MovingObstacle, ...] = ()  # known and tracked


class Planner:
    """It reads no clock and does no I/O, so the same inputs give the same flight. Call it from one thread.

    A `stopwatch`, such as `time.perf_counter`, fills `stage_ms` and changes nothing else.
    """

    def __init__(self, config: Config | None = None, stopwatch: Callable[[], float] | None = None) -> None:
        self._config = config or Config()
        self._reporter, self._history, self._mission = StatusReporter(stopwatch), CommitHistory(), Mission()
        self._hold_reason, self._now_s = "", -math.inf
        self.reset()

    def add_odometry(self, odometry: Odometry) -> None:
        self._mapper.poses.add(odometry)

    def add_scan(self, scan: Scan) -> None:
        self._mapper.add_scan(scan)
        self._executor.take_in_map()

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
        self._reporter.open(now_s)
        if now_s < self._now_s - _CLOCK_JUMP_S:
            self._reporter.note("reset", "the clock jumped back")
            self.reset()
        self._now_s = now_s
        start = self._start(now_s + lead_s, from_measured)
        commit = start and self._commit(start, self._choose(start, read_s, may_look=not from_measured))
        self._reporter.lap("check")
        self._reporter.close()
        return commit

    def _choose(self, start: Start, read_s: float, may_look: bool) -> Candidate | None:
        """The pipeline. It gives what to fly from the start on, or None to stay with the commit in force."""
        avoidance = avoidance_cost_near(self._mapper.predictor, start.position, start.time_s, self._config)
        movers = avoidance and avoidance.to_avoid()
        if self._must_stop(start, read_s):
            return self._selector.stop(start, movers)
        if self._recovery.is_busy(start, movers):
            return self._recovery.carry_on(start)
        route = self._executor.route(start, self._mission, self._validator.limits, avoidance)
        self._reporter.lap("search")
        last = self._selector.plan_left(start)
        self._nominal = self._local_planner.plan(
            start, route, self._mission.velocity, self._validator.limits, last, avoidance
        )
        self._recovery.face(route.path, start)
        if may_look and self._recovery.is_stuck(start, route.wants_to_move, self._nominal.spline, movers):
            return self._recovery.recover(start, route.path, self._nominal.spline, movers)
        if route.path is None:
            return self._selector.wait(start, movers)
        return self._selector.follow(start, self._nominal.spline, last, movers, self._nominal.failure)

    def set_goals(self, goals: Sequence[Waypoint]) -> None:
        """Visit these in turn; none cancels. Bad ones raise InputError, and the old ones stay."""
        self._mission = Mission(goals)
        self._selector.drop_plan()
        self._recovery.cancel()

    def set_obstacles(self, obstacles: Sequence[MovingObstacle], now_s: float) -> None:
        """Add or renew known paths, by id. They expire after `movers.timeout`."""
        self._mapper.predictor.renew(obstacles, checked_time(now_s, "the time"))

    def set_limits(self, limits: LimitsConfig) -> None:
        """Safe in flight: a vehicle that is over the new limits first brakes within the old."""
        self._config = replace(self._config, limits=limits)
        self._recovery.yaw_rate_radps = limits.yaw_rate_max

    def begin(self, commit: Commit) -> None:
        """Take over a vehicle that hovers on a commit. The volume around it is taken as free."""
        self._history.forget()
        self.adopt(commit)
        self._mission.hold_position = None
        self._mapper.take_start_as_free(commit.spline.knots[-1, 0])

    def adopt(self, commit: Commit) -> None:
        """The stream refused a commit, and is flying this one."""
        self._history.adopt(commit)
        self._recovery.heading_rad = self._history.heading_rad
        self._recovery.cancel()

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
        self._executor = MissionExecutor(self._mapper, self._reporter)
        self._local_planner = LocalPlanner(self._grid, config, self._reporter)
        self._validator = Validator(self._grid, flight_limits(config), not config.planner.safety_rule)
        self._selector = TrajectorySelector(self._validator, self._reporter)
        self._recovery = Recovery(self._grid, self._validator, self._selector, config, self._reporter)
        self._history.forget()
        self._nominal, self._now_s, self._mission.hold_position = NominalPlan(), -math.inf, None

    def column_is_clear(self, height_m: float) -> bool:
        """Whether no return lies in the take-off column above the vehicle."""
        return self._mapper.column_is_clear(height_m)

    @property
    def status(self) -> Status:
        return Status(self._reporter.state, self._reporter.reason, self._mission.reached)

    @property
    def limits(self) -> LimitsConfig:
        return self._config.limits

    @property
    def stage_ms(self) -> dict[str, float]:
        return self._reporter.stage_ms

    @property
    def cell_size_m(self) -> float:
        return self._grid.window.cell_m

    def take_events(self) -> list[Event]:
        return self._reporter.take_events()

    def view(self) -> View:
        return View(self._nominal.path, self._nominal.corridor, self._nominal.spline, self._mapper.predictor.obstacles)

    def occupied_points(self) -> Array:
        """The centres (N, 3) of the occupied cells."""
        return self._grid.occupied_points()

    def _start(self, time_s: float, from_measured: bool) -> Start | None:
        """A little ahead on the commit in force; or else the measured state."""
        self._mapper.poses.drop_after(self._now_s + self._config.odometry.timeout)
        odometry = self._mapper.poses.latest
        error_m = self._history.tracking_error_m(odometry) if odometry and not from_measured else 0.0
        astray = error_m > self._config.vehicle.tracking_margin + _RESTART_M and not self._hold_reason
        if self._history.started and not (odometry and (from_measured or astray)):
            return self._history.start_on_commit(time_s)
        if odometry is None:
            self._reporter.say(State.WAITING, self._mapper.poses.absence)
            return None
        start = measured_start(odometry, time_s, self._validator.limits)
        if astray:
            self._reporter.note("restart", f"the vehicle is {error_m:.2f} m from its setpoint")
            self._mapper.take_own_volume_as_free(start.position)
        elif not self._history.started or not self._validator.is_free(Spline.at_rest(start.position)):
            self._mapper.take_start_as_free(start.position)
        self._recovery.heading_rad = start.yaw_rad
        self._recovery.cancel()
        return start

    def _must_stop(self, start: Start, read_s: float) -> bool:
        reason = self._hold_reason or self._mapper.fault(read_s)
        if reason:
            self._reporter.say(State.HOLDING if self._hold_reason or self._mapper.ready else State.WAITING, reason)
        elif not self._validator.change_limits(flight_limits(self._config), start.knot):
            reason = "slowing to the new limits"
            self._reporter.say(State.BRAKING, reason)
        if reason:
            self._recovery.cancel()
        return bool(reason)

    def _commit(self, start: Start, part: Candidate | None) -> Commit | None:
        heading_rad = self._recovery.heading_rad
        if part is None and self._history.needs_turn(heading_rad):
            part = self._selector.unchanged(start)
        return part and self._history.commit(start, part, heading_rad, self._config.limits.yaw_rate_max)
