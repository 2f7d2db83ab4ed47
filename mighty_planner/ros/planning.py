"""The planner with all that stands between it and the topics: frames, presets, refusals and the hand-over."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.planner import Planner
from mighty_planner.px4.frames import IDENTITY, Pose, lidar_mount
from mighty_planner.px4.handover import CommitSender, StreamReport
from mighty_planner.px4.odometry import OdometrySource
from mighty_planner.px4.phases import Phase
from mighty_planner.ros.load import Load
from mighty_planner.ros.transform_ownership import TransformClaims
from mighty_planner.tools.io.scans import end_s
from mighty_planner.tools.io.transform_tree import TransformTree, is_world_frame
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import MovingObstacle, Odometry, Scan, State, Status, Waypoint

_ODOMETRY_WAIT_S = 0.15  # FAST-LIO's pose comes after the scan that it was made from
_STREAM_TIMEOUT_S = 1.0
_BEFORE_FLIGHT = ("", Phase.STANDBY, Phase.STARTING, Phase.CLIMBING)
NOT_FLYING = "the planner does not have the vehicle"


class Planning:
    """With `shadow`, it plans from the measured state, and needs no setpoint node. Bad input raises InputError."""

    def __init__(self, config: Config, planner: Planner, shadow: bool = False) -> None:
        self.config, self.planner, self._shadow = config, planner, shadow
        self.odometry = OdometrySource(config)
        self.sender = CommitSender(planner)
        self.load = Load(config.planner)
        self.tree, self.claims = TransformTree(), TransformClaims()
        self.goals: list[Waypoint] = []
        self.commit: Commit | None = None
        self.sensor_frame = self.refusal = ""
        self.cloud_is_withheld = False  # the odometry's own node advertises it, and has never sent one
        self._mount = lidar_mount(config.lidar)
        self._scans: deque[tuple[float, Scan]] = deque()
        self.frames_a_scan = 1  # more where the driver publishes faster than 10 Hz
        self._now_s = self._read_s = self._scan_s = self._mapped_stamp_s = self._stream_s = -math.inf
        self._scan_lag_s = self._ground_m = self._climbed_m = 0.0
        self._jumps = self.unverified_commits = 0

    def on_odometry(self, reading: Odometry, frame: str, child_frame: str, now_s: float) -> None:
        self._follow_clock(now_s)
        state = self.odometry.add(reading, frame, child_frame, now_s)
        if state and self.odometry.jumps == self._jumps:
            self.planner.add_odometry(state)
            self.claims.on_odometry(state, now_s)
            self._climbed_m = max(state.position[2] - self._ground_m, 0.0)

    def on_scan(self, scan: Scan, frame: str, now_s: float) -> None:
        self._follow_clock(now_s)
        if self.odometry.latest:
            self._scans.append((now_s, self._located(scan, frame)))
            while len(self._scans) > 2 * self.frames_a_scan:
                self._scans.popleft()
            self._scan_s, self._scan_lag_s = now_s, self.odometry.latest.time_s - self._on_our_clock(scan.time_s)

    def on_goals(self, goals: Sequence[Waypoint], frame: str, planar: bool = False) -> None:
        """A planar goal, as RViz's 2D tool sends it, is flown to at the present height, unless it is sent again."""
        pose = self._pose_of(frame) if goals else IDENTITY
        moved = [
            Waypoint(pose.apply(g.position), g.velocity if g.velocity is None else pose.rotation @ g.velocity)
            for g in goals
        ]
        if planar and [goal.position[:2].tolist() for goal in moved] == [g.position[:2].tolist() for g in self.goals]:
            moved = self.goals  # the vehicle may be climbing over something on its way there
        elif planar:
            moved = [replace(goal, position=np.append(goal.position[:2], self._height_m())) for goal in moved]
        self.planner.set_goals(moved)
        self.goals, self.refusal = moved, ""

    def return_to_start(self) -> None:
        if not self.sender.handover:
            raise InputError(NOT_FLYING)
        self.goals, self.refusal = self.planner.return_to_start(), ""

    def on_obstacles(self, obstacles: Sequence[MovingObstacle], frame: str, now_s: float) -> None:
        pose = self._pose_of(frame)
        self.planner.set_obstacles([replace(o, positions=pose.apply(o.positions)) for o in obstacles], now_s)

    def on_stream(self, report: StreamReport, now_s: float) -> None:
        if self._shadow:
            return
        self._follow_clock(now_s)
        had_vehicle, self._stream_s = self.sender.handover, now_s
        self.sender.on_report(report)
        if had_vehicle and self.sender.handover != had_vehicle:
            self.on_goals([], "")  # whoever hands the vehicle back may not expect it to fly off
        if self.sender.handover != had_vehicle:
            self.commit = report.held if self.sender.handover else None
        if report.phase != Phase.CLIMBING and self.odometry.latest:
            self._ground_m, self._climbed_m = self.odometry.latest.position[2], 0.0

    def set_config(self, config: Config) -> None:
        """Of a new configuration, the limits take effect."""
        self.config = config
        self.planner.set_limits(self.load.limits(config.limits))

    def map_scans(self, now_s: float) -> None:
        """Hand on each scan once the odometry has caught up with it; when overloaded, only the newest of those."""
        self._read_s = now_s
        while self._next_scan_is_due(now_s):
            _, scan = self._scans.popleft()
            if not (self.load.overloaded and self._next_scan_is_due(now_s, self.frames_a_scan - 1)):
                self.planner.add_scan(scan)
                self._mapped_stamp_s = self._on_our_clock(scan.time_s)

    def replan(self, now_s: float) -> tuple[int, Commit] | None:
        """What to publish, with its hand-over."""
        self._follow_clock(now_s)
        jumped, handover, commit = self.odometry.jumps != self._jumps, self.sender.handover, None
        if jumped:
            self.planner.hold(self.odometry.last_jump, fault=True)
        if self._shadow or handover:
            commit = self.planner.replan(now_s, self._shadow, lead_s=self.load.lead_s, busy_s=self._busy_s(now_s))
            self.unverified_commits += bool(commit and not commit.verified)
        if handover:
            commit = self.sender.to_send(commit, now_s)
        self.commit = commit or self.commit
        if jumped:  # that was the braking commit; the map no longer fits the odometry
            self._reset(f"{self.odometry.last_jump}, so the map and the goals were dropped")
        return None if commit is None else (handover, commit)

    def on_published(self, now_s: float) -> None:
        """The last replan is over, and its result has been sent. Later ones allow for how long that took."""
        lateness_s = self.load.lateness_s
        self.load.add(self._now_s, now_s)
        if self.load.lateness_s != lateness_s:
            self.set_config(self.config)

    def status(self, now_s: float) -> Status:
        status, report = self.planner.status, self.sender.report
        if not (self._shadow or self.sender.handover):
            if self._stream_is_silent(now_s):
                return Status(State.WAITING, "the setpoint node is silent")
            reason = report.reason or self.takeoff_blocker(now_s) or self._cloud_problem(now_s)
            return Status(State.HOLDING if report.hold else State.WAITING, reason or self._awaited())
        if status.state in (State.WAITING, State.HOLDING) and not report.hold:
            return replace(status, reason=self._input_problem(now_s) or status.reason)
        return status

    def warnings(self, now_s: float) -> list[str]:
        inputs = self._odometry_problem(now_s), self.odometry.twist.mismatch, self._cloud_problem(now_s)
        problems = dict.fromkeys(filter(None, (self.refusal, *inputs, self._overload())))
        silent = self.sender.handover and self._stream_is_silent(now_s)
        return [*problems, *self.planner.status.warnings, *["the setpoint node is silent"] * bool(silent)]

    def takeoff_blocker(self, now_s: float) -> str:
        if self._shadow:
            return "this planner only replays"
        if self.sender.report.phase not in _BEFORE_FLIGHT or self._waits_for_motion:
            return ""
        if problem := self._input_problem(now_s):
            return problem
        assert self.odometry.latest
        left_m = self._ground_m + self.config.px4.takeoff_height - self.odometry.latest.position[2]
        is_clear = self.planner.column_is_clear(max(left_m, 0.0), self._climbed_m)
        return "" if is_clear else "the lidar sees something above the vehicle"

    @property
    def _waits_for_motion(self) -> bool:
        return self.config.odometry.source == "dlio" and self.cloud_is_withheld

    def _awaited(self) -> str:
        return {"standby": "ready for takeoff", "offering": "select Offboard"}.get(self.sender.report.phase, "")

    def _next_scan_is_due(self, now_s: float, skipped: int = 0) -> bool:
        if not (len(self._scans) > skipped and self.odometry.latest and self.odometry.jumps == self._jumps):
            return False
        arrived_s, scan = self._scans[skipped]
        caught_up = self.odometry.latest.time_s >= self._on_our_clock(end_s(scan)) - 0.01
        return caught_up or now_s - arrived_s >= _ODOMETRY_WAIT_S

    def _on_our_clock(self, stamp_s: float) -> float:
        return stamp_s + self.config.lidar.time_offset

    def _busy_s(self, now_s: float) -> float:
        """Since the last cloud could be read, as far as the speed allows for it."""
        return min(max(now_s - self._read_s, 0.0), self.load.lateness_s)

    def _stream_is_silent(self, now_s: float) -> bool:
        return now_s - self._stream_s > _STREAM_TIMEOUT_S + self.load.lateness_s

    def _overload(self) -> str:
        if not self.load.overloaded:
            return ""
        period_s, speed_mps = self.load.period_s, self.load.limits(self.config.limits).v_max
        return f"the CPU is overloaded: replans are up to {period_s:.2f} s apart, so it keeps to {speed_mps:.1f} m/s"

    def _load_explains(self, age_s: float, timeout_s: float) -> bool:
        """Whether an input may have gone stale while it waited for the planner. The vehicle stops all the same."""
        return timeout_s < age_s <= timeout_s + self.load.lateness_s

    def _input_problem(self, now_s: float) -> str:
        return self._odometry_problem(now_s) or self._cloud_problem(now_s)

    def _odometry_problem(self, now_s: float) -> str:
        latest = self.odometry.latest
        if latest and self._load_explains(now_s - latest.time_s, self.config.odometry.timeout):
            return self._overload()
        return self.odometry.problem(now_s)

    def _cloud_problem(self, now_s: float) -> str:
        if self._waits_for_motion:
            return "no cloud yet: DLIO withholds it until the vehicle moves, unless map/waitUntilMove is false"
        read_s = now_s - self._busy_s(now_s)
        if self._load_explains(read_s - self._mapped_stamp_s, self.config.lidar.timeout):
            return self._overload()
        if read_s - self._scan_s > self.config.lidar.timeout:
            return "the cloud has stopped" if self._scan_s > -math.inf else "no usable cloud has arrived"
        if abs(self._scan_lag_s) > self.config.lidar.timeout:
            return f"the cloud's stamps differ from the odometry's by {-self._scan_lag_s:+.1f} s"
        return ""

    def _height_m(self) -> float:
        if self.commit and not self._shadow:
            return float(self.commit.state(self._now_s)[0, 2])
        if self.odometry.latest is None:
            raise InputError("a 2D goal needs the present height, and no odometry has arrived")
        on_ground = not self._shadow and self.sender.report.phase in _BEFORE_FLIGHT
        return self._ground_m + self.config.px4.takeoff_height if on_ground else self.odometry.latest.position[2]

    def _pose_of(self, frame: str) -> Pose:
        """Of a frame in the one that is planned in. No name means that one."""
        odometry = self.odometry
        if frame in ("", odometry.frame):
            return IDENTITY
        if not odometry.frame:
            raise InputError(f"it is in {frame!r}, and no odometry has arrived to say what that means")
        if (link := self.tree.lookup(odometry.published_frame, frame, self._now_s)) is None:
            raise InputError(f"no recent transform from {frame!r} to the odometry frame {odometry.published_frame!r}")
        return odometry.levelling.compose(link)

    def _located(self, scan: Scan, frame: str) -> Scan:
        """The scan in the lidar's frame, or else in the one that is planned in."""
        odometry = self.odometry
        fixed = frame == odometry.frame or self.tree.is_above(frame, odometry.published_frame, self._now_s)
        if fixed or is_world_frame(frame):
            return replace(_moved(scan, self._pose_of(frame)), in_sensor_frame=False, offsets_s=None)
        if frame == odometry.child_frame:
            return _moved(scan, self._mount.inverse()) if odometry.levelling is IDENTITY else scan
        self.sensor_frame = frame
        return scan

    def _follow_clock(self, now_s: float) -> None:
        if now_s < self._now_s:
            self._scan_s, self._stream_s = min(self._scan_s, now_s), min(self._stream_s, now_s)
            self._reset("the clock went back, so the map and the goals were dropped")
        self._now_s = now_s

    def _reset(self, reason: str) -> None:
        self.sender.give_up()
        self.planner.reset()
        self.planner.resume()
        self.on_goals([], "")
        self._scans.clear()
        if self.odometry.latest:  # the old heights mean nothing now, but what was climbed still counts
            self._ground_m = self.odometry.latest.position[2] - self._climbed_m
        self.commit, self.refusal, self._jumps = None, reason, self.odometry.jumps


def _moved(scan: Scan, pose: Pose) -> Scan:
    """A miss, sent as zeros, stays one."""
    if pose is IDENTITY:
        return scan
    with np.errstate(invalid="ignore"):
        return replace(scan, points=pose.apply(scan.points) * scan.points.any(axis=1, keepdims=True))
