"""Follows the plan from the topics, since the setpoints that PX4 gets are shaped and so differ from it."""

from __future__ import annotations

from rclpy.node import Node

from mighty_planner.msg import StreamStatus, Trajectory
from mighty_planner.px4.stream import Setpoint, SetpointStream
from mighty_planner.tools.io.messages import commit_of


class PlanListener:
    """Keeps a setpoint stream of its own, which is offered the same trajectories as the setpoint node's."""

    def __init__(self, node: Node) -> None:
        self._stream: SetpointStream | None = None
        self._handover = 0
        node.create_subscription(StreamStatus, "stream_status", self._on_stream, 10)
        node.create_subscription(Trajectory, "trajectory", self._on_trajectory, 10)

    def sample(self, time_s: float) -> Setpoint | None:
        """None before the first hand-over."""
        return self._stream.sample(time_s) if self._stream else None

    def _on_stream(self, message: StreamStatus) -> None:
        if message.held and message.handover not in (0, self._handover):
            self._stream, self._handover = SetpointStream(commit_of(message.held[0])), message.handover

    def _on_trajectory(self, message: Trajectory) -> None:
        if self._stream and message.handover == self._handover:
            self._stream.offer(commit_of(message))
