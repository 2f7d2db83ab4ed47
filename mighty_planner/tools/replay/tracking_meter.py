"""Measures a recorded flight's tracking error: its odometry against the commit in force at the odometry's stamp."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.pointcloud2 import stamp_seconds
from mighty_planner.tools.replay.flown_commits import FlownCommits
from mighty_planner.tools.replay.flown_setup import FlownSetup
from mighty_planner.tools.replay.tracking_figures import REST_MPS, TrackingFigures
from mighty_planner.types import Odometry

_WAIT_S = 1.0  # for the messages that tell of a moment, which may be logged after its odometry


class TrackingMeter:
    """Give it the messages in the bag's order. `origin` (3,) is what replay has taken off the odometry's positions."""

    def __init__(self, setup: FlownSetup, origin: Array) -> None:
        self.figures = TrackingFigures()
        self._setup, self._origin = setup, origin
        self._commits = FlownCommits(setup)
        self._waiting: deque[tuple[float, Odometry]] = deque()  # each with its stamp
        self._measured_s = -math.inf
        self._moving = False
        self._interruptions = 0

    def add_odometry(self, odometry: Odometry, epoch_s: float) -> None:
        self._waiting.append((odometry.time_s + epoch_s, odometry))
        while self._waiting[0][1].time_s < odometry.time_s - _WAIT_S:
            self._measure(*self._waiting.popleft())

    def add_message(self, kind: str, message: Any) -> None:
        if stamp_seconds(message.header.stamp) < self._measured_s:
            return  # the clock has jumped back, and the odometry has yet to show it
        commits = self._commits
        adders = {ros_types.TRAJECTORY: commits.add_trajectory, ros_types.MARGIN: commits.add_margin}
        adders.get(kind, commits.add_report)(message)

    def finish(self) -> None:
        """At the bag's end, and where its clock jumps back."""
        while self._waiting:
            self._measure(*self._waiting.popleft())
        self._commits.forget()
        self._interruptions += self._moving  # as by a crash
        self._measured_s, self._moving = -math.inf, False

    def summary(self) -> dict[str, Any]:
        setup, commits = self._setup, self._commits
        return {
            "trajectory": setup.trajectory.name,
            "assumed_margin_m": None if setup.margin else setup.fixed_margin_m,
            **self.figures.summary(),
            "restarts": commits.restarts,
            "refused_commits": commits.refused if setup.stream_status else None,
            "unverified_commits": commits.unverified if setup.margin else None,
            "interruptions": self._interruptions,
        }

    def notes(self) -> list[str]:
        if not self.figures.whole.time_s:
            return [
                f"The tracking error is not measured: no odometry is from when {self._setup.trajectory.name} was flown."
            ]
        lost = self._commits.without_margin
        return [f"Commits whose margin is not in the bag, and is taken from a neighbour: {lost}."] if lost else []

    def doubts(self) -> list[str]:
        """What speaks against flying faster, however small the error."""
        doubts = {
            "the planner restarted from the measured state": self._commits.restarts,
            "some commits were not verified": self._commits.unverified,
            "the setpoint node refused some commits": self._commits.refused,
            "the flight or its recording was interrupted in motion": self._interruptions,
            "the margins were not recorded": self._setup.margin is None,
            "stream_status was not recorded": not (self._setup.stream_status or self._setup.simulated),
        }
        return [doubt for doubt, holds in doubts.items() if holds]

    def _measure(self, stamp_s: float, odometry: Odometry) -> None:
        self._measured_s = stamp_s
        commit = self._commits.in_force(stamp_s)
        if commit is None:
            self._interruptions += self._moving
            self._moving = False
            self.figures.skip(odometry.time_s)
            return
        position, velocity, acceleration = commit.state(stamp_s)
        speed_mps, error_m = math.hypot(*velocity), math.dist(self._as_flown(odometry), position)
        self._moving = speed_mps > REST_MPS
        self.figures.add(odometry.time_s, error_m, commit.margin_m, speed_mps, math.hypot(*acceleration))

    def _as_flown(self, odometry: Odometry) -> Array:
        """The position (3,) as the flight's nodes had it. Levelling changes both the fixed frame and the body's."""
        change = self._setup.relevelling
        position = odometry.position + self._origin
        if change.position.any():
            position = position + Rotation.from_quat(odometry.orientation_xyzw).apply(change.inverse().position)
        return change.apply(position)
