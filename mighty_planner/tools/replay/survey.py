"""A first pass over a bag, to learn what it holds before anything is planned."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.px4.odometry import TWIST_FRAMES
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.bags.records import Record, Topic
from mighty_planner.tools.io.messages import frame_of, links_of
from mighty_planner.tools.io.scans import returns
from mighty_planner.tools.io.transform_tree import TransformTree
from mighty_planner.tools.replay.messages import (
    GOAL_TYPES,
    State,
    deserialised,
    goals_of,
    is_cloud,
    is_trajectory,
    scan_of,
    state_of,
)

_GOAL_NAMES = ("goal_pose", "goal", "waypoints", "mission")
_SPAN_S = 0.2  # of the position differences that the twist is compared with


class Box:
    """The bounds of the points that it is shown."""

    def __init__(self) -> None:
        self.low, self.high = np.full(3, np.inf), np.full(3, -np.inf)

    def add(self, point: Array) -> None:
        self.low, self.high = np.minimum(self.low, point), np.maximum(self.high, point)

    @property
    def corners(self) -> Array:
        """All eight (8, 3), so that they bound the points in a turned frame too."""
        return np.array(list(product(*zip(self.low, self.high))))


@dataclass
class Motion:
    """What one odometry topic shows."""

    first: State
    box: Box = field(default_factory=Box)
    twist_errors: dict[str, float] = field(default_factory=lambda: dict.fromkeys(TWIST_FRAMES, 0.0))  # by source
    _anchor: State | None = None

    def add(self, state: State) -> None:
        self.box.add(state.position)
        anchor = self._anchor or state
        span_s = state.stamp_s - anchor.stamp_s
        if _SPAN_S <= span_s < 10 * _SPAN_S:
            turned = Rotation.from_quat([anchor.orientation_xyzw, state.orientation_xyzw])
            twists = np.array([anchor.twist, state.twist])
            readings = {"world": twists.mean(axis=0), "body": turned.apply(twists).mean(axis=0), None: np.zeros(3)}
            for source, frame in TWIST_FRAMES.items():
                self.twist_errors[source] += math.dist(readings[frame], (state.position - anchor.position) / span_s)
        if self._anchor is None or not 0 <= span_s < _SPAN_S:
            self._anchor = state


@dataclass
class Sight:
    """What one cloud topic shows."""

    frame: str
    elevations_deg: Array | None = None  # the least and the greatest in its first scan that is not nearly empty


class Survey:
    """Counts, frames, bounds and recorded settings. The replay counts the messages that cannot be decoded."""

    def __init__(self, records: Iterable[Record]) -> None:
        self.counts: Counter[Topic] = Counter()
        self.motions: dict[Topic, Motion] = {}
        self.sights: dict[Topic, Sight] = {}
        self.goal_boxes: dict[Topic, dict[str, Box]] = {}  # by the goals' frame
        self.parameters: dict[Topic, str] = {}
        self.flown_frames: dict[Topic, str] = {}  # of each `trajectory` topic that is not a shadow planner's alone
        self.faults: dict[Topic, str] = {}
        self.frames = TransformTree()  # each link as it first appears
        self.in_time_order = True
        self._last_ns = -(2**63)
        for record in records:
            self.counts[record.topic] += 1
            try:
                self._add(record)
            except InputError as error:
                self.faults.setdefault(record.topic, str(error))

    def _add(self, record: Record) -> None:
        topic = record.topic
        if topic.type == ros_types.TRANSFORMS:
            self.frames.add(link for link in links_of(deserialised(record)) if not self.frames.has_parent(link[1]))
        elif topic.type == ros_types.TEXT and topic.name.endswith(ros_types.PARAMETERS_TOPIC):
            self.parameters.setdefault(topic, deserialised(record).data)
        elif topic.type == ros_types.ODOMETRY:
            self._note_time(record)
            self._add_state(topic, state_of(record), record.logged_ns * 1e-9)
        elif is_cloud(topic):
            self._note_time(record)
            self._add_cloud(record)
        elif topic.type in GOAL_TYPES and topic.name.rpartition("/")[2] in _GOAL_NAMES:
            self._note_time(record)
            boxes = self.goal_boxes.setdefault(topic, {})
            goals, frame = goals_of(record)
            for goal in goals:
                boxes.setdefault(frame, Box()).add(goal.position)
        elif topic.type in (ros_types.TRAJECTORY, ros_types.MARGIN, ros_types.STREAM_STATUS):
            self._note_time(record)
            if is_trajectory(topic) and topic not in self.flown_frames and (sent := deserialised(record)).handover:
                self.flown_frames[topic] = frame_of(sent)

    def _note_time(self, record: Record) -> None:
        self.in_time_order &= record.logged_ns >= self._last_ns
        self._last_ns = record.logged_ns

    def _add_state(self, topic: Topic, state: State, logged_s: float) -> None:
        if topic not in self.motions or (state.stamp_s and not self.motions[topic].first.stamp_s):
            self.motions[topic] = Motion(state)  # DLIO's first messages have no stamp, and a pose that means nothing
        motion = self.motions[topic]
        if state.stamp_s or not motion.first.stamp_s:
            motion.add(state._replace(stamp_s=state.stamp_s or logged_s))

    def _add_cloud(self, record: Record) -> None:
        if record.topic in self.sights and self.sights[record.topic].elevations_deg is not None:
            return
        scan, frame = scan_of(record)
        self.sights[record.topic] = sight = Sight(frame)
        points = returns(scan)
        if len(points) >= 100:
            elevations = np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1]))
            sight.elevations_deg = np.degrees(np.percentile(elevations, [0.1, 99.9]))
