"""The state machine against the PX4 stand-in, without ROS. The planner is played by the test."""

import numpy as np

from mighty_planner.config import Config
from mighty_planner.px4.link import Px4Position, Px4Status
from mighty_planner.px4.offboard import Offboard
from mighty_planner.px4.watchdogs import PlannerReport, Watchdogs
from mighty_planner.sim.px4 import Px4StandIn, Request
from mighty_planner.sim.px4_estimator import Estimator
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.spline import Spline, rest_knot
from mighty_planner.types import Odometry

LEVEL = np.array([0.0, 0, 0, 1])
BRISK = {"limits.v_max": 6, "limits.a_max": 6, "vehicle.jerk_max": 20}


class Bench:
    """The vehicle is wherever PX4 steers it, with no lag for the setpoints to allow for."""

    def __init__(self, px4_clock_s=0.0, estimator=None, simulated=False, **values):
        config = Config().with_values({"px4.shape_setpoints": False} | values)
        self.px4 = Px4StandIn(np.zeros(3), 0.0, airborne=False)
        self.px4.estimator = self.estimator = estimator or Estimator()
        self.watch = Watchdogs(config, "status", "position", simulated)
        self.offboard = Offboard(config, self.watch)
        self.time_s, self.clock_offset_s, self.target = 0.0, 1.7e9, self.px4.steer(0.0)
        self.hears_px4 = self.px4_hears = self.planner_follows = self.link_is_up = self.lands_without_origin = True
        self.blocker, self.odometry_error, self.orientation = "", np.zeros(3), LEVEL
        self.spoil, self.attitude, self.imu = lambda reading: reading, None, None
        self.sent, self.flown, self.errors_m, self.heartbeats = [], [], [], 0
        self.px4_clock_s, self.in_link, self.link_steps = px4_clock_s, [], 0
        self.clock_late_s = 0.0  # when PX4's position is heard
        self.random = np.random.default_rng(0)
        self.run(2.2)

    @property
    def now_s(self):
        return self.time_s + self.clock_offset_s

    @property
    def reason(self):
        return self.offboard.report(self.now_s).reason

    def run(self, seconds, drift_mps=(0, 0, 0), wander_ned=None):
        """The odometry drifts steadily, and PX4's error is a function of the time."""
        for step in range(round(seconds * 100)):
            self.odometry_error = self.odometry_error + np.multiply(drift_mps, 0.01)
            if wander_ned:
                self.estimator.wander_ned = np.array(wander_ned(step / 100))
            self.time_s += 0.01
            self._tell()
            output = self.offboard.step(self.now_s)
            self.heartbeats += output.heartbeat
            if output.heartbeat and self.link_is_up:
                self.px4.on_heartbeat(True, 0.0)
            if output.setpoint and self.link_is_up:
                self.px4.on_setpoint(output.setpoint)
            if command := output.command:
                self.sent.append(command.name)
                if self.px4_hears:
                    answer = self.px4.on_request(Request(command.number, *command.parameters[:2], 1, 1))
                    self.offboard.requests.on_ack(command.number, answer, 191)
            self.target = self.px4.steer(self.time_s)
            self.flown.append(self.target.position)
            if self.offboard.receiver.handover:
                planned = self.offboard.receiver.latest.state(self.now_s)[0]
                self.errors_m.append(np.linalg.norm(self.target.position - planned))

    def _tell(self):
        px4, estimator, now_s, (position, velocity) = self.px4, self.estimator, self.now_s, self.target[:2]
        measured = position + self.odometry_error + self.random.normal(0, 1e-7, 3)
        reading = self.spoil(Odometry(now_s, measured, self.orientation, velocity))
        if reading and self.watch.on_odometry(reading, "odom", "base_link", now_s) and estimator.needs_vision:
            estimator.on_vision(0.0)
        self.watch.on_planner(
            PlannerReport(self.offboard.receiver.handover * self.planner_follows, self.blocker), now_s
        )
        if self.imu is not None:
            self.watch.on_imu(self.imu, now_s)
        if self.hears_px4 and self.link_is_up:
            self.watch.on_status(
                Px4Status(px4.armed, px4.mode, px4.failsafe, 1, px4.chosen_mode, px4.mode_since_us), now_s
            )
            self.watch.px4.has_global_position = estimator.has_global_position
            if self.attitude is not None:
                self.watch.on_attitude(estimator.attitude_of(self.attitude), now_s)
            state = *estimator.estimate(position, velocity), estimator.heading_of(LEVEL)
            resets = tuple(estimator.reset_counters), estimator.reset_deltas.copy()
            flags = estimator.dead_reckoning, estimator.has_origin, self.lands_without_origin
            self.in_link.append(Px4Position(now_s + self.px4_clock_s, estimator.is_valid, *state, *resets, *flags))
            while len(self.in_link) > self.link_steps:
                self.watch.on_position(self.in_link.pop(0), now_s - self.clock_late_s)

    def take_off(self, seconds=9.0):
        self.offboard.take_off(self.now_s)
        self.run(seconds)
        return self

    def move(self, by, seconds=3.0, **more):
        """Offer a commit from rest to rest."""
        latest = self.offboard.receiver.latest
        start = latest.spline.knots[-1, 0]
        spline = Spline(np.stack([rest_knot(start), rest_knot(start + by)]), np.array([seconds]))
        commit = Commit(self.offboard.receiver.offered_id + 1, self.now_s + 0.05, spline, 0.0, np.zeros(1), **more)
        return self.offboard.on_commit(self.offboard.receiver.handover, commit)

    def largest_step_m(self):
        return np.linalg.norm(np.diff(self.flown, axis=0), axis=1).max()
