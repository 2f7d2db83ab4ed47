"""The setpoint node: samples the trajectory at 100 Hz for PX4, in a process that planning cannot hold up."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from px4_msgs.msg import VehicleCommandAck, VehicleControlMode, VehicleLocalPosition, VehicleStatus
from std_srvs.srv import Trigger

from mighty_planner.errors import InputError
from mighty_planner.flight.handover import StreamReport
from mighty_planner.flight.offboard import PERIOD_S, Offboard
from mighty_planner.flight.watchdogs import PlannerReport, Watchdogs
from mighty_planner.formats import messages
from mighty_planner.msg import Status, StreamStatus, Trajectory
from mighty_planner.ros import convert, px4_topics, shell
from mighty_planner.trajectory.spline import Spline

_REPORT_PERIOD_S = 0.045  # every fifth step
_VISION_PERIOD_S = 0.019  # 50 Hz, with room for jitter
_PRIORITY = 20  # below the kernel's interrupt threads
_EXIT_S = 10.0  # at most, to come to rest after Ctrl-C


class SetpointNode(shell.Shell):
    _watch: Watchdogs
    _offboard: Offboard

    def __init__(self, **node_options: Any) -> None:
        super().__init__("mighty_setpoint", **node_options)
        Spline.at_rest(np.zeros(3)).state(0.0)  # compiles the one kernel that it runs
        listen = partial(px4_topics.listen, self, namespace=self.config.px4.namespace)
        self._status_topic = listen(VehicleStatus, callback=self._on_px4_status)
        position_topic = listen(VehicleLocalPosition, callback=self._on_px4_position)
        listen(VehicleControlMode, callback=self._on_px4_control_mode)
        listen(VehicleCommandAck, callback=self._on_px4_ack)
        self._watch = Watchdogs(self.config, self._status_topic, position_topic)
        self._offboard = Offboard(self.config, self._watch)
        self._px4 = px4_topics.Px4Sender(self, self.config.px4)
        self._reports = self.create_publisher(StreamStatus, "stream_status", 10)
        self._report, self._reported_s = StreamReport("standby"), -math.inf
        self._vision_s, self._stepped_s, self._exit_s = -math.inf, -math.inf, math.inf

        self.create_subscription(Odometry, "odom", self.guarded("odometry", self._on_odometry), shell.best_effort(5))
        self.create_subscription(Trajectory, "trajectory", self.guarded("a trajectory", self._on_trajectory), 10)
        self.create_subscription(Status, "status", self._on_planner, 1)
        offboard = self._offboard
        requests = {
            "takeoff": offboard.take_off,
            "hold": offboard.hold,
            "resume": offboard.resume,
            "land": offboard.land,
        }
        for name, request in requests.items():
            self.create_service(Trigger, name, partial(self._serve, request))
        self.create_timer(PERIOD_S, self._step)

    def _step(self) -> None:
        now_s = self.now_s()
        output = self._offboard.step(now_s)
        if output.setpoint:
            self._px4.setpoint(output.setpoint, now_s)
        if output.heartbeat:
            self._px4.heartbeat(now_s)
        if output.command:
            self._px4.command(output.command, self._watch.px4.status.system_id, now_s)
        self._stepped_s = time.monotonic()
        if abs(now_s - self._reported_s) >= _REPORT_PERIOD_S or self._offboard.phase != self._report.phase:
            self._publish_report(now_s)

    def _publish_report(self, now_s: float) -> None:
        report, before = self._offboard.report(now_s), self._report
        self._reports.publish(convert.stream_status(report, now_s, self._watch.odometry.frame))
        self._report, self._reported_s = report, now_s
        # Reasons hold figures that change, so only their first words count as news.
        if (report.phase, report.reason[:28]) != (before.phase, before.reason[:28]):
            self.get_logger().info(f"{report.phase}: {report.reason}" if report.reason else report.phase)

    def _on_odometry(self, message: Odometry) -> None:
        now_s, source = self.now_s(), self._watch.odometry
        state = self._watch.on_odometry(*messages.reading_of(message), now_s)
        due = state and abs(state.time_s - self._vision_s) >= _VISION_PERIOD_S
        if state and due and self.config.px4.external_vision and not source.problem(now_s):
            self._vision_s = state.time_s
            self._px4.vision(state, source.twist.believed, source.jumps, now_s)

    def _on_trajectory(self, message: Trajectory) -> None:
        if not self._offboard.on_commit(message.handover, convert.commit_of(message)):
            self._publish_report(self.now_s())

    def _on_planner(self, message: Status) -> None:
        self._watch.on_planner(PlannerReport(message.handover, message.takeoff_blocker), self.now_s())

    def _on_px4_status(self, message: VehicleStatus) -> None:
        self._watch.on_status(px4_topics.status_of(message), self.now_s())

    def _on_px4_position(self, message: VehicleLocalPosition) -> None:
        self._watch.on_position(px4_topics.position_of(message), self.now_s())

    def _on_px4_control_mode(self, message: VehicleControlMode) -> None:
        self._watch.on_control_mode(message.flag_control_offboard_enabled, self.now_s())

    def _on_px4_ack(self, message: VehicleCommandAck) -> None:
        self._offboard.requests.on_ack(message.command, message.result, message.target_component)

    def _serve(self, request: Callable[[float], str], _: Any, response: Any) -> Any:
        try:
            response.message, response.success = request(self.now_s()), True
        except InputError as refusal:
            response.message = str(refusal)
        self.get_logger().info(f"asked to {request.__name__.replace('_', ' ')}: {response.message}")
        self._reported_s = -math.inf  # the next step tells the planner
        return response

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        report = self._report
        figures = {"phase": report.phase, "refused trajectories": self._offboard.relay.refused}
        if time.monotonic() - self._stepped_s > 1.0:
            return shell.WARN, "the clock stands still; with use_sim_time, something must publish /clock", figures
        if self._watch.px4.is_silent(self._watch.steady(self.now_s())):
            others = px4_topics.other_versions(self, self._status_topic)
            return shell.ERROR, report.reason + (f"; PX4 publishes {others[0]}" if others else ""), figures
        level = shell.ERROR if self._watch.fault else shell.WARN if report.reason else shell.OK
        return level, report.reason or report.phase, figures

    def may_exit(self) -> bool:
        """PX4 would go on flying the last setpoint, velocity and all, so come to rest first."""
        moving = self._offboard.relay.is_moving(self.now_s())
        if moving and self._exit_s == math.inf:
            self._exit_s = time.monotonic() + _EXIT_S
            self._offboard.hold(self.now_s())
            self.get_logger().info("coming to rest before the exit")
        return not moving or time.monotonic() > min(self._exit_s, self._stepped_s + 1.0)


def _in_real_time() -> SetpointNode:
    """The node, on a thread that goes before mapping and odometry, where the user's limits allow that."""
    node = SetpointNode()
    if not node.get_parameter("use_sim_time").value:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
        except OSError:
            node.get_logger().info("no real-time priority, so load may delay setpoints; see rtprio in docs/hardware.md")
    return node


def main() -> int:
    return shell.run(_in_real_time)


if __name__ == "__main__":
    raise SystemExit(main())
