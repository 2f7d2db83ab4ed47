"""The planner. Each replan is a straight line: predict, search, corridor, optimise, select, validate."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mighty_planner.behaviors.avoidance import avoidance_from
from mighty_planner.behaviors.candidates import Candidate
from mighty_planner.behaviors.climbing import Climber
from mighty_planner.behaviors.commit_history import CommitHistory, Start, measured_start
from mighty_planner.behaviors.field_of_view import RunUp, room_to_see_past_m
from mighty_planner.behaviors.fly_through import FlyThrough
from mighty_planner.behaviors.local_planner import LocalPlanner, NominalPlan
from mighty_planner.behaviors.margin import TrackingMargin
from mighty_planner.behaviors.margin_limits import limits_for_margin, widest_margin_m
from mighty_planner.behaviors.mission import MOVED_M, Mission
from mighty_planner.behaviors.mission_executor import MissionExecutor
from mighty_planner.behaviors.recovery import Recovery
from mighty_planner.behaviors.sensing_limits import limits_for_sensing, sharp_turn_radps
from mighty_planner.behaviors.sensing_warnings import sensing_warnings
from mighty_planner.behaviors.state_machine import StateMachine, Trigger
from mighty_planner.behaviors.status_reporter import StatusReporter
from mighty_planner.behaviors.trajectory_selector import Intent, TrajectorySelector
from mighty_planner.behaviors.way_back import WayBack
from mighty_planner.behaviors.yaw_planner import YawPlanner
from mighty_planner.common.checks import checked_time
from mighty_planner.common.jit import Array
from mighty_planner.common.plain import plain_distance
from mighty_planner.config import Config, LimitsConfig
from mighty_planner.safety.braking import BACKUP, brakes_within
from mighty_planner.safety.validator import Validator
from mighty_planner.tracking.scan_pipeline import ScanPipeline
from mighty_planner.trajectory.check import within_limits
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.flight_limits import flight_limits, least_margin_m
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline
from mighty_planner.types import Calibration, Event, MovingObstacle, Odometry, Scan, State, Status, Waypoint

_RESTART_M = 0.3  # of tracking error beyond the margin
_ANSWERED_M = 0.5  # a margin may always grow so far before a restart
_CLOCK_JUMP_S = 0.5
_CRUISE_MPS = 4.0  # the margin grows little beyond this speed
_SOON_MPS = 3.0  # that the vehicle may gain on its way to the obstacles in view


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
        self._machine, self._history, self._mission = StateMachine(), CommitHistory(), Mission()
        self._reporter = StatusReporter(stopwatch, self._machine.state, self._machine.reason)
        self._hold_reason, self._now_s = "", -math.inf
        self._margin = TrackingMargin(least_margin_m(self._config), on_gnss=not self._config.px4.external_vision)
        self._mission_in_hold: Mission | None = None  # has no goal; it is flown where the vehicle may give way
        self._return: Mission | None = None  # the last mission that led back to the start
        self.reset()

    def add_odometry(self, odometry: Odometry) -> None:
        self._mapper.poses.add(odometry)

    def add_scan(self, scan: Scan) -> None:
        self._scans.add_scan(scan)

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
        self._reporter.begin_replan(now_s)
        self._follow_clock(now_s)
        self._yaw.rate_max_radps = min(self._config.limits.yaw_rate_max, sharp_turn_radps(self._scans))
        start = self._start(now_s + lead_s, from_measured)
        if start:
            self._way_back.note(start.position, self._grid.radius_m)
        commit = start and self._commit(
            start, self._plan(start, read_s, may_recover=not (from_measured or self._hold_reason))
        )
        self._reporter.lap("check")
        self._reporter.warn(sensing_warnings(self._scans))
        self._reporter.end_replan(self._machine.state, self._machine.reason)
        return commit

    def _plan(self, start: Start, read_s: float, may_recover: bool) -> Candidate:
        """What to fly from the start on."""
        # Size the room that the vehicle needs, and predict the moving obstacles.
        avoidance = avoidance_from(start, self._scans.predictor, self._size_room(), self._config)
        obstacles = avoidance and avoidance.obstacles

        # A stop, or a recovery manoeuvre that is under way, goes before the mission.
        if self._must_stop(start, read_s):
            return self._selector.select(Intent.STOP, start, obstacles)
        if self._machine.state is State.LOOKING and (answer := self._recovery.carry_on(start, obstacles)):
            return self._recover(answer, start, obstacles)
        if not self._hold_reason:
            self._machine.fire(Trigger.READY)

        # Search for a route that the lidar can see along, and face along it.
        mission, limits = self._mission_in_hold or self._mission, self._validator.limits
        limits, slowed = limits_for_sensing(limits, start, self._scans, self._config)
        self._make_room_for_speed(start, limits)
        route = self._executor.route(start, mission, limits, avoidance, self._scans.lidar.ceiling.height_m)
        route = self._climber.route(self._grid.view(), route, start, self._yaw.heading_rad)
        if self._climber.must_look and may_recover:
            self._yaw.heading_rad = start.yaw_rad
            return self._recover(self._recovery.begin(start, route.path, obstacles, to_look=True), start, obstacles)
        self._yaw.face_along(route.path, start)

        # Slow down where the margin would not fit.
        limits = self._climber.limits(limits, start, self._yaw.heading_rad)
        limits, narrowed = limits_for_margin(limits, start, route.path, self._grid.view(), self._margin)
        if (narrowed or slowed) and not self._machine.reason:
            self._machine.fire(Trigger.SLOWED, narrowed or slowed)
        self._reporter.lap("search")

        # Grow a corridor around the route, and optimise the nominal plan in it.
        last = self._selector.plan_left(start)
        self._nominal = plan = self._local_planner.plan(start, route, mission.velocity, limits, last, avoidance)

        # Select a recovery if the vehicle is stuck, and else the plan or a fallback.
        if may_recover and self._recovery.is_stuck(start, route.wants_to_move, plan.spline, obstacles):
            return self._recover(self._recovery.begin(start, route.path, obstacles), start, obstacles)
        intent = Intent.WAIT if route.path is None or plan.too_fast else Intent.FOLLOW
        return self._selector.select(intent, start, obstacles, plan.spline, plan.failure)

    def _commit(self, start: Start, candidate: Candidate) -> Commit | None:
        """Validate. This is the only place where a commit is made."""
        margin_m = self._margin_of(candidate)
        if candidate.in_force and margin_m == start.margin_m and self._yaw.is_served_by(self._history.latest):
            return None
        verdict = self._validator.validate(candidate.spline, start.knot, margin_m, candidate.last_resort)
        if not verdict.accepted:
            self._reporter.add_event("refused", f"the validator refused a trajectory: {verdict.violation}")
            self._recovery.cancel()
            candidate = self._selector.select(Intent.STOP, start)
            margin_m = self._margin_of(candidate)
            verdict = self._validator.validate(candidate.spline, start.knot, margin_m, candidate.last_resort)
            if candidate.in_force or not verdict.accepted:
                return None
        violation = "it restarts from the measured state" if start.jumps else verdict.violation
        self._reporter.on_commit(violation)
        yaws_rad = self._yaw.yaws_rad(start)
        return self._history.add(start, candidate.spline, candidate.brakes_at_s, yaws_rad, not violation, margin_m)

    def _margin_of(self, candidate: Candidate) -> float:
        return candidate.margin_m or self._margin.for_spline(candidate.spline)

    def set_goals(self, goals: Sequence[Waypoint]) -> None:
        """Visit these in turn; none cancels. Bad ones raise InputError, and the old ones stay.

        The goals that are under way may be sent again, and that changes nothing.
        """
        mission = FlyThrough(goals, self._config.limits.v_max) if self._config.mission.fly_through else Mission(goals)
        if not self._mission.is_repeated_by(mission):
            self._take_mission(mission)

    def return_to_start(self) -> list[Waypoint]:
        """Replace the goals with the way that was flown since `begin`, without its loops. Gives back those goals."""
        if self._mission is not self._return or self._mission.complete:
            self._return = FlyThrough(self._way_back.waypoints(), self._config.limits.v_max)
            self._take_mission(self._return)
        return [Waypoint(goal.position.copy()) for goal in self._mission.goals]

    def _take_mission(self, mission: Mission) -> None:
        old, new, self._mission = self._mission.goal, mission.goal, mission
        if not (old and new and plain_distance(old.position, new.position) < MOVED_M):
            self._selector.drop_plan()
            self._recovery.cancel()

    def set_obstacles(self, obstacles: Sequence[MovingObstacle], now_s: float) -> None:
        """Add or renew known paths, by id. They expire after `movers.timeout`."""
        self._scans.predictor.renew(obstacles, checked_time(now_s, "the time"))

    def set_limits(self, limits: LimitsConfig) -> None:
        """Safe in flight: a vehicle that is over the new limits first brakes within the old."""
        self._config = replace(self._config, limits=limits)

    def begin(self, commit: Commit) -> None:
        """Take over a vehicle that hovers on a commit. The volume around it is taken as free."""
        self._history.forget()
        self.adopt(commit)
        self._forget_places()
        self._margin.begin()
        for odometry in self._mapper.poses.since(commit.start_time_s)[::5]:
            self._measure_error(odometry)
        self._mapper.take_start_as_free(commit.spline.knots[-1, 0])

    def adopt(self, commit: Commit) -> None:
        """The stream refused a commit, and is flying this one."""
        self._history.adopt(replace(commit, margin_m=max(commit.margin_m, self._margin.floor_m)))
        self._yaw.heading_rad = float(commit.yaws_rad[-1])
        self._recovery.cancel()

    def hold(self, reason: str, *, fault: bool = False) -> None:
        """Brake, and stay until `resume`. For a `fault` it never gives way, even with `movers.give_way_in_hold`."""
        self._hold_reason = reason or "asked to hold"
        gives_way = self._config.movers.give_way_in_hold and not fault
        self._mission_in_hold = (self._mission_in_hold or Mission()) if gives_way else None

    def resume(self) -> None:
        self._hold_reason, self._mission_in_hold = "", None

    def reset(self) -> None:
        """Forget the map and the plan, but not the goals."""
        config, self._scans = self._config, ScanPipeline(self._config)
        self._mapper, self._grid = self._scans.mapper, self._scans.mapper.grid
        self._validator = Validator(
            self._grid.view,
            flight_limits(config),
            self._config.vehicle.radius,
            self._margin.for_spline,
            not config.planner.safety_rule,
        )
        self._executor = MissionExecutor(self._mapper, self._machine, self._reporter)
        self._climber = Climber(config.lidar)
        self._local_planner = LocalPlanner(self._grid, config, self._reporter)
        run_up = RunUp(config.lidar, self._grid.radius_m)
        self._selector = TrajectorySelector(self._validator, self._grid.view, self._margin, self._machine, run_up)
        self._yaw = YawPlanner(self._grid.radius_m, config.limits.yaw_rate_max)
        self._recovery = Recovery(self._mapper, self._validator, self._yaw, config.lidar, self._reporter)
        self._history.forget()
        self._forget_places()
        self._nominal, self._now_s = NominalPlan(), -math.inf

    def column_is_clear(self, height_m: float, climbed_m: float = 0.0) -> bool:
        """Whether no return lies in the take-off column above the vehicle, which has climbed so far from the ground."""
        return self._mapper.column_is_clear(height_m, climbed_m)

    @property
    def status(self) -> Status:
        warnings = tuple(sensing_warnings(self._scans).values())
        return Status(self._machine.state, self._machine.reason, self._mission.reached, warnings)

    @property
    def calibration(self) -> Calibration:
        """The lidar's mount and clock, as the scans have shown them. The map already allows for both."""
        return self._scans.lidar.calibrator.estimate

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
        return View(self._nominal.path, self._nominal.corridor, self._nominal.spline, self._scans.predictor.obstacles)

    def occupied_points(self) -> Array:
        """The centres (N, 3) of the occupied cells."""
        return self._grid.occupied_points()

    def _forget_places(self) -> None:
        self._mission.hold_position, self._mission_in_hold = None, self._mission_in_hold and Mission()
        self._way_back = WayBack()
        self._return = None

    def _follow_clock(self, now_s: float) -> None:
        if now_s < self._now_s - _CLOCK_JUMP_S:
            self._reporter.add_event("reset", "the clock jumped back")
            self.reset()
        self._now_s = now_s

    def _start(self, time_s: float, from_measured: bool) -> Start | None:
        """A little ahead on the commit in force; or else the measured state."""
        self._mapper.poses.drop_after(self._now_s + self._config.odometry.timeout)
        odometry = self._mapper.poses.latest
        error_m = self._measure_error(odometry) if odometry and not from_measured else 0.0
        astray = error_m > _ANSWERED_M + _RESTART_M and not self._hold_reason
        astray = astray and odometry is not None and error_m > self._answered_m(odometry.velocity) + _RESTART_M
        if self._history.started and not (odometry and (from_measured or astray)):
            return self._history.start_on_commit(time_s)
        if odometry is None:
            self._machine.fire(Trigger.INPUT_MISSING, self._mapper.poses.absence)
            return None
        if from_measured:
            self._margin.shadow(odometry)
        jumps = astray or (self._history.has_sent and not from_measured)
        start = measured_start(odometry, time_s, self._validator.limits)._replace(jumps=jumps)
        if astray:
            self._reporter.add_event("restart", f"the vehicle is {error_m:.2f} m from its setpoint")
            self._margin.restart()
            self._mapper.take_own_volume_as_free(start.position)
        elif not self._history.started or not self._validator.is_free(Spline.at_rest(start.position)):
            self._mapper.take_start_as_free(start.position)
        self._yaw.heading_rad = start.yaw_rad
        self._recovery.cancel()
        return start

    def _answered_m(self, velocity: Array) -> float:
        """The error up to which the margin grows, and the plan does not restart."""
        usual_m = self._margin.at_speed(self._config.limits.v_max, self._validator.limits)
        return max(min(usual_m, widest_margin_m(math.hypot(*velocity))), self._config.vehicle.tracking_margin)

    def _measure_error(self, odometry: Odometry) -> float:
        if (flown := self._history.flown_at(odometry.time_s)) is None:
            return 0.0
        planned = flown.state(odometry.time_s)
        self._margin.observe(odometry, planned)
        return plain_distance(planned[0], odometry.position)

    def _size_room(self) -> float:
        """Routes must fit a vehicle that creeps, and prefer room for one that cruises. Returns the margin of that."""
        limits, radius_m = self._validator.limits, self._config.vehicle.radius
        cruising_m = self._margin.at_speed(min(limits.v_max, _CRUISE_MPS), limits)
        self._mapper.set_room(radius_m + self._margin.for_routes_m, radius_m + cruising_m, limits.v_max)
        walking_m = radius_m + self._margin.at_speed(min(limits.v_max, 1.0), limits)
        self._mapper.grow_start(walking_m)
        self._climber.set_room(walking_m)
        return cruising_m

    def _make_room_for_speed(self, start: Start, limits: Limits) -> None:
        """A fast vehicle passes obstacles widely, so that it sees past them in time."""
        soon_mps = min(limits.v_max, start.speed_mps + _SOON_MPS)
        if (shadow_m := room_to_see_past_m(soon_mps)) > 0:
            self._mapper.prefer_room(self._config.vehicle.radius + self._margin.at_speed(soon_mps, limits) + shadow_m)

    def _must_stop(self, start: Start, read_s: float) -> bool:
        fault = self._scans.lidar.fault(read_s)
        if reason := self._hold_reason or fault:
            was_ready = self._hold_reason or self._scans.lidar.ready
            self._machine.fire(Trigger.STOP_REQUIRED if was_ready else Trigger.INPUT_MISSING, reason)
            self._recovery.cancel()
            return bool(fault) or not (self._mission_in_hold and self._takes_new_limits(start))
        if self._takes_new_limits(start):
            return False
        self._machine.fire(Trigger.LIMITS_LOWERED, "slowing to the new limits")
        self._recovery.cancel()
        return True

    def _takes_new_limits(self, start: Start) -> bool:
        """They come into force once the commit in force keeps them, and the vehicle can stop within them."""
        limits, left = flight_limits(self._config), start.committed
        if limits != self._validator.limits:
            is_kept = left is None or within_limits(left.knots, left.durations, limits)
            if is_kept and any(brakes_within(start.knot, limits, BACKUP)):
                self._validator.limits = limits
        return limits == self._validator.limits

    def _recover(self, answer: Candidate | Intent, start: Start, obstacles: PredictedObstacles | None) -> Candidate:
        self._machine.fire(Trigger.STUCK, self._recovery.reason)
        return answer if isinstance(answer, Candidate) else self._selector.select(answer, start, obstacles)
