"""Publishes the transforms that RViz needs, for as long as nobody else does."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

from mighty_planner.px4.frames import IDENTITY, Pose, lidar_mount
from mighty_planner.ros import convert
from mighty_planner.ros.node_base import LATCHED
from mighty_planner.ros.planning import Planning
from mighty_planner.ros.transform_ownership import StampedLink
from mighty_planner.tools.io.messages import frame_of
from mighty_planner.tools.io.pointcloud2 import stamp_seconds

_Link = tuple[str, str, Pose]  # parent, child, and its pose there


def stamped_link(transform: Any) -> StampedLink:
    return StampedLink(frame_of(transform), transform.child_frame_id.lstrip("/"), stamp_seconds(transform.header.stamp))


class MissingTransforms:
    """Odometry frame to body, body to lidar, and for FAST-LIO the level frame above its tilted one.

    The planner's own tree gets them at once, so that a goal in the body's frame need not wait until they are published.
    """

    def __init__(self, node: Node, planning: Planning) -> None:
        self._node, self._planning, self._mount = node, planning, lidar_mount(planning.config.lidar)
        self._moving = node.create_publisher(TFMessage, "/tf", 10)
        self._static = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._known: dict[str, _Link] = {}  # by child; clouds may come in several frames
        self._static_children: list[str] = []
        self._sent_s = 0.0

    def publish(self, now_s: float) -> None:
        odometry, tree, claims = self._planning.odometry, self._planning.tree, self._planning.claims
        if (state := odometry.latest) is None or not odometry.frame:
            return
        body, listened = odometry.child_frame or "base_link", claims.has_listened(now_s)
        self._known |= {link[1]: link for link in self._static_links(body) if link[1]}
        links = [link for child, link in self._known.items() if not claims.is_foreign(child)]
        tree.add(links)
        if listened and [child for _, child, _ in links] != self._static_children:
            self._latch(links, now_s)
        if state.time_s != self._sent_s and not claims.is_foreign(body):
            pose = Pose(Rotation.from_quat(state.orientation_xyzw).as_matrix(), state.position)
            links, self._sent_s = [(odometry.frame, body, pose.compose(odometry.levelling))], state.time_s
            tree.add(links, now_s)
            if listened:
                self._send(links, state.time_s, static=False)

    def _static_links(self, body: str) -> list[_Link]:
        odometry, lidar = self._planning.odometry, self._planning.sensor_frame
        if odometry.levelling is IDENTITY:
            return [(body, lidar, self._mount)]
        return [(body, lidar, IDENTITY), (odometry.frame, odometry.published_frame, odometry.levelling)]

    def _latch(self, links: list[_Link], now_s: float) -> None:
        if self._static_children:  # what was latched goes only with its publisher
            self._node.destroy_publisher(self._static)
            self._static = self._node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._static_children = [child for _, child, _ in links]
        if links:
            self._send(links, now_s, static=True)

    def _send(self, links: list[_Link], stamp_s: float, static: bool) -> None:
        transforms = [convert.transform(stamp_s, *link) for link in links]
        for transform in transforms:
            self._planning.claims.on_sent(stamped_link(transform), static)
        (self._static if static else self._moving).publish(TFMessage(transforms=transforms))
