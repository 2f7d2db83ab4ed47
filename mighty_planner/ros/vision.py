"""Sends PX4 the odometry as external vision, from one node at a time."""

from __future__ import annotations

import math

from px4_msgs.msg import VehicleOdometry
from std_msgs.msg import Float64

from mighty_planner.px4.odometry import OdometrySource
from mighty_planner.ros import node_base, px4_topics
from mighty_planner.ros.node_base import best_effort

_PERIOD_S = 0.019  # 50 Hz, with room for jitter
_CLAIM_PERIOD_S = 0.07
_CLAIM_TIMEOUT_S = 0.25  # well within the 0.4 s after which PX4 stops fusing


class VisionSender:
    """Each sender says on `vision_sender` when it started, and is silent while it hears an older one.

    The setpoint node's has no such time. It stands in where no vision node runs, or while that restarts.
    """

    def __init__(self, node: node_base.NodeBase, source: OdometrySource, started_s: float = math.inf) -> None:
        self._node, self._source, self._started_s = node, source, started_s
        self._px4 = px4_topics.Px4Sender(node, node.config.px4, [VehicleOdometry])
        self._claims = node.create_publisher(Float64, "vision_sender", best_effort(1))
        node.create_subscription(Float64, "vision_sender", self._on_claim, best_effort(5))
        self._sent_s = self._claimed_s = self._older_s = -math.inf

    @property
    def is_on_duty(self) -> bool:
        return abs(self._node.now_s() - self._older_s) > _CLAIM_TIMEOUT_S

    def send(self, now_s: float) -> None:
        """Call it whenever the source has a new state."""
        source, state = self._source, self._source.latest
        if not state or abs(state.time_s - self._sent_s) < _PERIOD_S or source.problem(now_s) or not self.is_on_duty:
            return
        self._sent_s = state.time_s
        self._px4.vision(state, source.twist.believed, source.jumps, now_s)
        if self._started_s < math.inf and abs(now_s - self._claimed_s) >= _CLAIM_PERIOD_S:
            self._claimed_s = now_s
            self._claims.publish(Float64(data=self._started_s))

    def _on_claim(self, message: Float64) -> None:
        if message.data < self._started_s:
            self._older_s = self._node.now_s()
