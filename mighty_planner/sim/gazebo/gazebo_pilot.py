"""Keeps the setpoint stream for a vehicle that has no autopilot: it is always in the air, and always ours."""

from __future__ import annotations

import math

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.px4.handover import CommitReceiver, StreamReport
from mighty_planner.px4.odometry import OdometrySource
from mighty_planner.px4.phases import Phase
from mighty_planner.sim.gazebo.gazebo_control import velocity_command
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.yaw import yaw_of
from mighty_planner.types import Odometry


class Pilot:
    """Its clock is the odometry's stamps, so that each state is compared with the setpoint of the same moment."""

    def __init__(self, config: Config) -> None:
        self.receiver, self.odometry = CommitReceiver(), OdometrySource(config)
        self.planner_handover: int | None = None  # as the planner last reported it
        self.held = False
        self.now_s, self.tracking_error_m = math.inf, 0.0
        self._jumps = 0

    def step(self, reading: Odometry, frame: str, child_frame: str) -> tuple[Array, float] | None:
        """The body-frame velocity and yaw rate to command, or None for a reading that says nothing new."""
        state = self.odometry.add(reading, frame, child_frame, reading.time_s)
        if state is None:
            return None
        if state.time_s < self.now_s or self.odometry.jumps != self._jumps:
            # The first reading, a Gazebo that was started anew, or a vehicle that was dragged elsewhere.
            self.receiver.fly(Commit.hover(0, state.time_s, state.position, yaw_of(state.orientation_xyzw)))
        self.now_s, self._jumps = state.time_s, self.odometry.jumps
        self._keep_handed_over()
        setpoint = self.receiver.sample(self.now_s)
        self.tracking_error_m = math.dist(setpoint.position, state.position)
        return velocity_command(setpoint, state)

    def report(self) -> StreamReport:
        if self.receiver.stream is None:
            return self.receiver.report(Phase.STANDBY, "no odometry has arrived; do Gazebo and the bridge run?", False)
        return self.receiver.report(Phase.FLYING, "held by request" if self.held else "", self.held)

    def _keep_handed_over(self) -> None:
        """A planner that does not know what is being flown gets the vehicle once that has come to rest."""
        if self.planner_handover is None or self.receiver.stream is None:
            return
        self.receiver.confirm(self.planner_handover, self.now_s)
        if not self.receiver.handover and self.receiver.has_ended(self.now_s):
            self.receiver.hand_over_at_rest(self.now_s, self.now_s)
