"""A subscription that takes its type and QoS from the publisher: Livox uses one topic name for two types."""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Callable
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mighty_planner.errors import InputError
from mighty_planner.ros.batches import PausableGroup, serialised_stamp_s, take_waiting
from mighty_planner.tools.io.livox import decode_custom
from mighty_planner.tools.io.messages import frame_of
from mighty_planner.tools.io.pointcloud2 import decode_cloud, stamp_seconds
from mighty_planner.types import Scan

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"  # until discovery is complete, and for a publisher outside ROS
_SCAN_S, _MOST_FRAMES = 0.1, 10  # a scan is joined from the frames of a faster driver


def scan_of(message: Any) -> tuple[Scan, str]:
    """The scan and its frame. A CustomMsg comes as bytes, since rclpy would make an object of every point."""
    if isinstance(message, bytes):
        scan, frame = decode_custom(message)
        return scan, frame.lstrip("/")
    return decode_cloud(message), frame_of(message)


class CloudSubscription:
    """Call `match` now and then."""

    def __init__(self, node: Node, topic: str, callback: Callable[[Any], None]) -> None:
        self._node, self._topic, self._callback = node, topic, callback
        self.full_name: str = node.resolve_topic_name(topic)
        self.type_name, self.reliable, self.advertised = "", False, False
        self._subscription, self._group = None, PausableGroup(paused=False)
        self.frames_a_scan, self._depth = 1, 0
        self._stamps_s: deque[float] = deque(maxlen=10)

    def match(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.full_name)
        self.advertised = bool(publishers)
        type_name = publishers[0].topic_type if publishers else self.type_name or POINT_CLOUD
        # Best effort loses many large clouds, but is all that hears a best-effort publisher.
        reliable = all(p.qos_profile.reliability == ReliabilityPolicy.RELIABLE for p in publishers)
        depth = max(2 * self.frames_a_scan, self._depth)
        if (type_name, reliable, depth) == (self.type_name, self.reliable, self._depth):
            return
        kind = message_type(type_name)
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=depth, reliability=reliability)
        raw = type_name != POINT_CLOUD
        self._subscription = self._node.create_subscription(
            kind, self._topic, self._on_frame, qos, callback_group=self._group, raw=raw
        )
        self.type_name, self.reliable, self._depth = type_name, reliable, depth

    def poll(self, instead_of_executor: bool) -> None:
        """Call back with the newest scan, which a starved executor would bring late. False leaves that to it."""
        self._group.paused = instead_of_executor
        if instead_of_executor and self._subscription:
            for message in take_waiting(self._subscription)[-self.frames_a_scan :]:
                self._on_frame(message)

    def comes_with(self, topic: str) -> bool:
        """Whether only nodes that also publish that topic advertise the cloud, as DLIO does its deskewed one."""
        ours, others = (self._publishing_nodes(name) for name in (self._topic, topic))
        return bool(ours) and ours <= others and all(name != _UNKNOWN_NODE for _, name in ours)

    def _on_frame(self, message: Any) -> None:
        is_raw = isinstance(message, bytes)
        self._stamps_s.append(serialised_stamp_s(message) if is_raw else stamp_seconds(message.header.stamp))
        if len(stamps_s := list(self._stamps_s)) == self._stamps_s.maxlen:
            period_s = statistics.median(later - earlier for earlier, later in zip(stamps_s, stamps_s[1:]))
            self.frames_a_scan = min(max(round(_SCAN_S / period_s), 1), _MOST_FRAMES) if period_s > 0 else 1
        self._callback(message)

    def _publishing_nodes(self, topic: str) -> set[tuple[str, str]]:
        publishers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
        return {(publisher.node_namespace, publisher.node_name) for publisher in publishers}


def message_type(name: str) -> type:
    package, _, kind = name.partition("/msg/")
    if name != POINT_CLOUD and not (package.startswith("livox") and kind == "CustomMsg"):
        raise InputError(f"its type is {name}, not PointCloud2 or Livox's CustomMsg")
    try:
        return getattr(import_module(f"{package}.msg"), kind)
    except ImportError:
        raise InputError(f"its type is {name}; source the workspace that holds {package}") from None
