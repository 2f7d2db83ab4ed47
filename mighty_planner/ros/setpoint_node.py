"""The setpoint node: samples the trajectory at 100 Hz for PX4, in a process that planning cannot hold up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from px4_msgs import msg as px4_msgs
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from mighty_planner.errors import InputError
from mighty_planner.msg import Limits, Status, StreamStatus, Trajectory
from mighty_planner.px4.handover import StreamReport
from mighty_planner.px4.offboard import PERIOD_S, Offboard
from mighty_planner.px4.phases import STREAMING
from mighty_planner.px4.watchdogs import PlannerReport, Watchdogs
from mighty_planner.ros import convert, node_base, px4_inputs, px4_topics
from mighty_planner.ros.node_base import LATCHED, best_effort
from mighty_planner.ros.vision import VisionSender
from mighty_planner.tools.compiling.stream import STREAM
from mighty_planner.tools.io import messages

_NAME = "mighty_setpoint"
_REPORT_PERIOD_S = 0.045  # every fifth step
_EXIT_S = 10.0  # at most, to come to rest after Ctrl-C
_SENT = px4_msgs.TrajectorySetpoint, px4_msgs.OffboardControlMode, px4_msgs.VehicleCommand


class SetpointNode(node_base.NodeBase):
    def __init__(self, **node_options: Any) -> None:
        super().__init__(_NAME, **node_options)
        self.load_kernels([STREAM])
        status_topic, position_topic, self._setpoint_topic = (
            self.resolve_topic_name(px4_topics.topic_of(kind, direction, self.config.px4.namespace))
            for kind, direction in [
                (px4_msgs.VehicleStatus, "out"),
                (px4_msgs.VehicleLocalPosition, "out"),
                (px4_msgs.TrajectorySetpoint, "in"),
            ]
        )
        self._status_topic = status_topic
        self._watch = Watchdogs(self.config, status_topic, position_topic, self.simulated)
        self._offboard = offboard = Offboard(self.config, self._watch)
        self._px4 = px4_topics.Px4Sender(self, self.config.px4, _SENT)
        self._vision = VisionSender(self, self._watch.odometry) if self.config.px4.external_vision else None
        self._reports = self.create_publisher(StreamStatus, "stream_status", 10)
        self._report, self._reported_s = StreamReport("standby"), -math.inf
        self._stepped_s, self._exit_s = -math.inf, math.inf

        self._listen_to_px4(px4_inputs.ALWAYS)
        self._before_flight = self._listen_before_flight()
        px4_topics.listen(self, px4_msgs.VehicleCommandAck, self.config.px4.namespace, self._on_px4_ack)
        self.create_subscription(Odometry, "odom", self.guarded("odometry", self._on_odometry), best_effort(5))
        self.create_subscription(Trajectory, "trajectory", self.guarded("a trajectory", self._on_trajectory), 10)
        self.create_subscription(Limits, "limits", self.guarded("a change of limits", self._on_limits), LATCHED)
        self.create_subscription(Status, "status", self._on_planner, 1)
        requests = {
            "takeoff": offboard.take_off,
            "hold": offboard.hold,
            "resume": offboard.resume,
            "land": offboard.land,
        }
        for name, request in requests.items():
            self.create_service(Trigger, name, partial(self._serve, request))
        self.create_timer(PERIOD_S, self._step)
        self.every(0.5, self._look_around)

    def _listen_to_px4(self, handlers: dict[type, px4_inputs.Handler]) -> list[Any]:
        def listen(kind: type, handler: px4_inputs.Handler) -> list[Any]:
            namespace = self.config.px4.namespace
            return px4_topics.listen(self, kind, namespace, lambda m: handler(self._watch, m, self.now_s()))

        return [subscription for entry in handlers.items() for subscription in listen(*entry)]

    def _listen_before_flight(self) -> list[Any]:
        subscriptions = self._listen_to_px4(px4_inputs.BEFORE_FLIGHT)
        if self._watch.tilt.needs_imu:
            subscriptions.append(self.create_subscription(Imu, "livox/imu", self._on_imu, best_effort(1)))
        return subscriptions

    def _look_around(self) -> None:
        """Two nodes that start at one moment miss each other, so it goes on looking."""
        if self._offboard.phase in STREAMING:
            while self._before_flight:
                self.destroy_subscription(self._before_flight.pop())
        else:
            self._before_flight = self._before_flight or self._listen_before_flight()
            self._watch.has_twin = node_base.publishers_named(self, self._setpoint_topic) > 1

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
        now_s = self.now_s()
        if self._watch.on_odometry(*messages.reading_of(message), now_s) and self._vision:
            self._vision.send(now_s)

    def _on_imu(self, message: Imu) -> None:
        self._watch.on_imu(messages.xyz(message.linear_acceleration), self.now_s())

    def _on_limits(self, message: Limits) -> None:
        values = {f"limits.{name}": getattr(message, name) for name in message.get_fields_and_field_types()}
        self._offboard.receiver.set_limits(self.config.with_values(values).limits)

    def _on_trajectory(self, message: Trajectory) -> None:
        if not self._offboard.on_commit(message.handover, messages.commit_of(message)):
            self._publish_report(self.now_s())

    def _on_planner(self, message: Status) -> None:
        self._watch.on_planner(PlannerReport(message.handover, message.takeoff_blocker), self.now_s())

    def _on_px4_ack(self, message: Any) -> None:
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
        figures = {"phase": report.phase, "refused trajectories": self._offboard.receiver.refused}
        if time.monotonic() - self._stepped_s > 1.0:
            return node_base.WARN, "the clock stands still; with use_sim_time, something must publish /clock", figures
        if self._watch.px4.is_silent(self._watch.steady(self.now_s())):
            others = px4_topics.other_versions(self, self._status_topic)
            return node_base.ERROR, report.reason + (f"; PX4 publishes {others[0]}" if others else ""), figures
        if self._vision and self._vision.is_on_duty and not report.reason:
            return (
                node_base.WARN,
                "no vision node is sending, so PX4's external vision would end with this node",
                figures,
            )
        level = node_base.ERROR if self._watch.fault else node_base.WARN if report.reason else node_base.OK
        return level, report.reason or report.phase, figures

    def may_exit(self) -> bool:
        """PX4 would go on flying the last setpoint, velocity and all, so come to rest first."""
        moving = self._offboard.is_moving(self.now_s())
        if moving and self._exit_s == math.inf:
            self._exit_s = time.monotonic() + _EXIT_S
            with suppress(InputError):  # a descent goes on to the ground
                self._offboard.hold(self.now_s())
            self.get_logger().info("coming to rest before the exit")
        return not moving or time.monotonic() > min(self._exit_s, self._stepped_s + 1.0)


def _only_one() -> SetpointNode:
    node_base.refuse_twin(_NAME, "stream_status")
    return SetpointNode()


def main() -> int:
    return node_base.run(_only_one, real_time=True)


if __name__ == "__main__":
    raise SystemExit(main())
