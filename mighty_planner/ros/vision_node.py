"""The vision node: passes the odometry to PX4, and does not end while PX4 is armed.

Without GNSS it is all that holds the vehicle in place, also under the pilot and in a failsafe.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from px4_msgs.msg import VehicleStatus

from mighty_planner.errors import InputError
from mighty_planner.px4.odometry import OdometrySource, may_be_exact
from mighty_planner.ros import node_base, px4_topics
from mighty_planner.ros.node_base import best_effort
from mighty_planner.ros.supervisor import supervise
from mighty_planner.ros.vision import VisionSender
from mighty_planner.tools.io import messages

# An armed PX4 is given up after this much silence: of it alone, or of the odometry too, as when a simulator has ended.
_PX4_GONE_S, _ALL_GONE_S = 60.0, 5.0


class VisionNode(node_base.NodeBase):
    """`maybe_armed` is what to believe until PX4 has been heard."""

    def __init__(self, maybe_armed: bool = False, **node_options: Any) -> None:
        super().__init__("mighty_vision", **node_options)
        if not self.config.px4.external_vision:
            raise InputError("px4.external_vision is false, so the vision node has nothing to send")
        self._source = OdometrySource(self.config, may_repeat=may_be_exact(self.config, self.simulated))
        self._sender = VisionSender(self, self._source, started_s=time.time())
        self._armed, self._told = maybe_armed, False
        self._px4_heard_s = self._odometry_heard_s = time.monotonic() if maybe_armed else -math.inf
        px4_topics.listen(self, VehicleStatus, self.config.px4.namespace, self._on_px4_status)
        self.create_subscription(Odometry, "odom", self.guarded("odometry", self._on_odometry), best_effort(5))

    def _on_odometry(self, message: Odometry) -> None:
        now_s, self._odometry_heard_s = self.now_s(), time.monotonic()
        if self._source.add(*messages.reading_of(message), now_s):
            self._sender.send(now_s)

    def _on_px4_status(self, message: VehicleStatus) -> None:
        self._armed, self._px4_heard_s = px4_topics.status_of(message).armed, time.monotonic()

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        if problem := self._source.problem(self.now_s()):
            return node_base.ERROR if self._armed else node_base.WARN, problem, {}
        return node_base.OK, "sending" if self._sender.is_on_duty else "standing by for another vision node", {}

    def may_exit(self) -> bool:
        px4_silent_s, odometry_silent_s = (time.monotonic() - s for s in (self._px4_heard_s, self._odometry_heard_s))
        gone = px4_silent_s > (_ALL_GONE_S if odometry_silent_s > _ALL_GONE_S else _PX4_GONE_S)
        needed = self._armed and self._sender.is_on_duty and not gone
        if needed and not self._told:
            self._told = True
            self.get_logger().warning("PX4 is armed and needs its external vision; this node ends once it is disarmed")
        return not needed


def _run(should_end: Callable[[], bool], restarted: bool) -> int:
    return node_base.run(partial(VisionNode, maybe_armed=restarted), should_end=should_end, real_time=True)


def main() -> int:
    return supervise(_run)


if __name__ == "__main__":
    raise SystemExit(main())
