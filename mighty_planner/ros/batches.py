"""A subscription that is read in batches. rclpy's executor spends more on each message than the planner does."""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription


class PausableGroup(ReentrantCallbackGroup):
    """While it is paused, the executor leaves its subscriptions' messages in the middleware."""

    def __init__(self, paused: bool) -> None:
        super().__init__()
        self.paused = paused

    def can_execute(self, entity: Any) -> Any:
        return not self.paused


def take_waiting(subscription: Subscription) -> list[Any]:
    """Its messages, oldest first. Any thread may call this."""
    batch: list[Any] = []
    with suppress(InvalidHandle), subscription.handle:  # the executor's thread may have destroyed it
        while len(batch) < subscription.qos_profile.depth:
            if (taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)) is None:
                break
            batch.append(taken[0])
    return batch


class BatchSubscription:
    """Its messages wait in the middleware, which drops the oldest beyond the depth of its QoS."""

    def __init__(self, node: Node, kind: type, topic: str, qos: QoSProfile) -> None:
        self._kind = kind
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=PausableGroup(paused=True), raw=True
        )

    def take(self, spacing_s: float = 0.0) -> list[Any]:
        """The waiting messages, oldest first. A spacing thins them by their headers' stamps, but keeps the newest."""
        batch = take_waiting(self._subscription)
        return [deserialize_message(data, self._kind) for data in (_thinned(batch, spacing_s) if spacing_s else batch)]


def _thinned(batch: list[bytes], spacing_s: float) -> list[bytes]:
    kept: list[bytes] = []
    for data in reversed(batch):
        if not kept or abs(serialised_stamp_s(kept[-1]) - serialised_stamp_s(data)) >= spacing_s:
            kept.append(data)
    return kept[::-1]


def serialised_stamp_s(data: bytes) -> float:
    """Of a serialised message that begins with a header. CDR's four leading bytes give the byte order."""
    seconds, nanoseconds = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return float(seconds + nanoseconds * 1e-9)
