"""Publishes the transforms that RViz needs and that nobody else does."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

from mighty_planner.flight.frames import IDENTITY, Pose, lidar_mount
from mighty_planner.flight.planning import Planning
from mighty_planner.ros import convert
from mighty_planner.ros.shell import LATCHED

_LISTEN_S = 1.0  # a frame may have one parent only, so first see whether it has one


class MissingTransforms:
    """Odometry frame to body, body to lidar, and for FAST-LIO the level frame above its tilted one."""

    def __init__(self, node: Node, planning: Planning) -> None:
        self._planning, self._mount = planning, lidar_mount(planning.config.lidar)
        self._moving = node.create_publisher(TFMessage, "/tf", 10)
        self._fixed = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._ours: dict[str, Any] = {}
        self._first_s: float | None = None
        self._body_is_ours, self._sent_s = False, 0.0

    def publish(self, now_s: float) -> None:
        odometry, tree = self._planning.odometry, self._planning.tree
        if odometry.latest is None or not odometry.frame:
            return
        self._first_s = min(now_s, self._first_s or now_s)
        if now_s - self._first_s < _LISTEN_S:
            return
        child, tracks_lidar = odometry.child_frame or "base_link", odometry.levelling is not IDENTITY
        self._link(now_s, child, self._planning.sensor_frame, IDENTITY if tracks_lidar else self._mount)
        if tracks_lidar:
            self._link(now_s, odometry.frame, odometry.published_frame, odometry.levelling)
        self._body_is_ours = self._body_is_ours or not tree.has_parent(child)
        state = odometry.latest
        if self._body_is_ours and state.time_s != self._sent_s:
            body = Pose(Rotation.from_quat(state.orientation_xyzw).as_matrix(), state.position)
            pose, self._sent_s = body.compose(odometry.levelling), state.time_s
            self._moving.publish(TFMessage(transforms=[convert.transform(state.time_s, odometry.frame, child, pose)]))

    def _link(self, now_s: float, parent: str, child: str, pose: Pose) -> None:
        if child and child not in self._ours and not self._planning.tree.has_parent(child):
            self._ours[child] = convert.transform(now_s, parent, child, pose)
            self._fixed.publish(TFMessage(transforms=list(self._ours.values())))
