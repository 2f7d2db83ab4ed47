"""Turns a bag's records into the planner's inputs: in the odometry frame, on one clock, and in a usable order."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mighty_planner.errors import InputError
from mighty_planner.px4.frames import IDENTITY, Pose
from mighty_planner.px4.odometry import OdometrySource
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.bags.records import Record
from mighty_planner.tools.io.messages import frame_of, links_of, obstacles_of
from mighty_planner.tools.io.scans import end_s, without_misses
from mighty_planner.tools.replay.messages import State, deserialised, goals_of, scan_of, state_of
from mighty_planner.tools.replay.setup import Setup
from mighty_planner.types import MovingObstacle, Odometry, Scan, Waypoint

_JUMP_BACK_S = 1.0
_OTHER_CLOCK_S = 2.5
_SCAN_WAIT_S = 0.3  # how long a scan waits for the odometry that deskews it
_STANDING_STEP_S = 0.01
_STANDING_GAP_S = 2.0


class Goals(NamedTuple):
    waypoints: list[Waypoint]


class Obstacles(NamedTuple):
    balls: list[MovingObstacle]


class ClockJump(NamedTuple):
    """The stamps jumped back, as when two runs are in one bag. Replay time goes on, but the map is void."""

    back_s: float


class Flown(NamedTuple):
    """A message of the flight's own planner or setpoint node. It is for measuring, and the planner never sees it."""

    type: str
    content: Any


Input = Odometry | Scan | Goals | Obstacles | ClockJump | Flown


class Feed:
    """Times count from the first odometry, and follow its stamps; `epoch_s` turns them back into stamps."""

    def __init__(self, setup: Setup) -> None:
        self.epoch_s = 0.0
        self._faults: Counter[tuple[str, str]] = Counter()  # by topic and by what was done
        self._causes: dict[tuple[str, str], str] = {}
        self._setup = setup
        self._frames = deepcopy(setup.frames)
        self._source = OdometrySource(setup.config)
        self._last: Odometry | None = None
        self._logged_at_zero_s = 0.0  # the recorder's clock when replay time was zero
        self._scans: deque[Scan] = deque()
        self._early: dict[str, Record] = {}  # the newest of each topic that came before any odometry

    def inputs(self, record: Record) -> Iterator[Input]:
        """What a record gives the planner now. One that cannot be used is counted and dropped."""
        try:
            if record.topic.type == ros_types.TRANSFORMS:
                self._frames.add(links_of(deserialised(record)))
            elif record.topic == self._setup.odometry:
                yield from self._on_state(state_of(record), record.logged_ns * 1e-9)
            elif record.topic == self._setup.cloud and self._setup.odometry is None:
                yield from self._on_standing_scan(record)
            elif self._setup.flown and record.topic in self._setup.flown.topics:
                yield Flown(record.topic.type, deserialised(record))
            elif self._last is None:
                self._early[record.topic.name] = record
            elif record.topic == self._setup.cloud:
                self._scans.append(self._scan(record))
                yield from self._ready_scans(self._last.time_s, self._scans[-1].time_s)
            elif record.topic.type == ros_types.OBSTACLES:
                yield self._obstacles(record, self._last.time_s)
            else:
                yield self._goals(record, self._last.position[2])
        except InputError as error:
            self.count_fault(record.topic.name, "dropped", str(error))

    def rest(self) -> Iterator[Input]:
        """The scans that still wait when the bag ends."""
        yield from self._ready_scans(np.inf, np.inf)

    def count_fault(self, topic: str, action: str, cause: str) -> None:
        self._faults[topic, action] += 1
        self._causes.setdefault((topic, action), cause)

    def notes(self) -> list[str]:
        return [
            f"Messages on {topic} {action}: {count} ({self._causes[topic, action]})."
            for (topic, action), count in self._faults.items()
        ]

    def _on_state(self, state: State, logged_s: float) -> Iterator[Input]:
        if not state.stamp_s and self._setup.first_state.stamp_s:
            return
        stamp_s, last = state.stamp_s or logged_s, self._last
        if last is None:
            self.epoch_s = stamp_s
        elif (back_s := last.time_s - (stamp_s - self.epoch_s)) > _JUMP_BACK_S:
            self.epoch_s -= back_s + _STANDING_STEP_S
            self._scans.clear()
            yield ClockJump(back_s)
        elif back_s >= 0:
            return
        time_s = stamp_s - self.epoch_s
        reading = Odometry(time_s + 1, state.position, state.orientation_xyzw, state.twist)  # it takes 0 for no stamp
        body = self._source.add(reading, state.frame, state.child_frame, reading.time_s)
        if body is None:
            return
        if self._setup.odometry and (mismatch := self._source.twist.mismatch):
            self.count_fault(self._setup.odometry.name, "given a velocity from their positions", mismatch)
        self._logged_at_zero_s = logged_s - time_s
        self._last = replace(body, time_s=time_s, position=body.position - self._setup.origin)
        yield self._last
        while self._early:
            yield from self.inputs(self._early.pop(next(iter(self._early))))
        yield from self._ready_scans(time_s, time_s)

    def _on_standing_scan(self, record: Record) -> Iterator[Input]:
        """Made-up odometry up to a little after the scan, on the recorder's clock, since a lidar's may be anything."""
        logged_s, scan = record.logged_ns * 1e-9, self._placed(*scan_of(record))
        length_s = end_s(scan) - scan.time_s
        since_s = logged_s - length_s if self._last is None else self._last.time_s + self.epoch_s + _STANDING_STEP_S
        for stamp_s in np.arange(max(since_s, logged_s - _STANDING_GAP_S), logged_s, _STANDING_STEP_S):
            yield from self._on_state(self._setup.first_state, stamp_s)
        yield from self._on_state(self._setup.first_state, logged_s)
        yield replace(scan, time_s=logged_s - length_s - self.epoch_s)

    def _scan(self, record: Record) -> Scan:
        scan = self._placed(*scan_of(record))
        scan = replace(scan, time_s=scan.time_s - self.epoch_s)
        arrived_s = record.logged_ns * 1e-9 - self._logged_at_zero_s
        if abs(scan.time_s - arrived_s) <= _OTHER_CLOCK_S:
            return scan
        cause = f"its stamps are {scan.time_s - arrived_s:+.1f} s off the odometry's clock"
        self.count_fault(record.topic.name, "timed by their arrival", cause)
        return replace(scan, time_s=arrived_s - (end_s(scan) - scan.time_s))

    def _placed(self, scan: Scan, frame: str) -> Scan:
        if self._setup.cloud_in_sensor_frame:
            return scan
        scan = without_misses(scan)
        return replace(scan, points=self._pose_of(frame).apply(scan.points), in_sensor_frame=False, offsets_s=None)

    def _ready_scans(self, odometry_s: float, now_s: float) -> Iterator[Scan]:
        while self._scans and (
            end_s(self._scans[0]) + self._setup.config.lidar.time_offset <= odometry_s + 1e-3
            or end_s(self._scans[0]) + _SCAN_WAIT_S <= now_s
            or len(self._scans) > 30
        ):
            yield self._scans.popleft()

    def _goals(self, record: Record, height_m: float) -> Goals:
        goals, frame = goals_of(record)
        pose, placed = self._pose_of(frame), []
        for goal in goals:
            position = pose.apply(goal.position)
            if record.topic.type == ros_types.POSE and goal.position[2] == 0:
                position[2] = height_m  # RViz's 2D goal has no height
            placed.append(Waypoint(position, None if goal.velocity is None else pose.rotation @ goal.velocity))
        return Goals(placed)

    def _obstacles(self, record: Record, now_s: float) -> Obstacles:
        content = deserialised(record)
        balls, pose = obstacles_of(content, now_s + self.epoch_s), self._pose_of(frame_of(content))
        return Obstacles(
            [replace(b, times_s=b.times_s - self.epoch_s, positions=pose.apply(b.positions)) for b in balls]
        )

    def _pose_of(self, frame: str) -> Pose:
        """From a frame to the level one that is planned in, less the origin."""
        published = self._setup.first_state.frame
        if frame in ("", self._source.frame):
            pose = IDENTITY
        elif link := self._frames.lookup(published, frame):
            pose = self._source.levelling.compose(link)
        else:
            raise InputError(f"it is in {frame!r} and the odometry in {published!r}, and no transform links them")
        return Pose(pose.rotation, pose.position - self._setup.origin)
