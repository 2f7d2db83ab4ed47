"""Listens to the lidar, the odometry and PX4 for the doctor, through the nodes' own checks. It sends PX4 nothing."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from px4_msgs.msg import EstimatorStatusFlags, VehicleControlMode, VehicleLocalPosition, VehicleStatus
from rclpy.node import Node
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import Imu

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.watchdogs import Watchdogs
from mighty_planner.ros import px4_inputs, px4_topics
from mighty_planner.ros.clouds import CloudSubscription, scan_of
from mighty_planner.ros.node_base import best_effort
from mighty_planner.tools.doctor.calibration_findings import Recording
from mighty_planner.tools.io.messages import reading_of, xyz
from mighty_planner.tools.io.scans import returns


@dataclass
class Heard:
    """What came on one topic."""

    topic: str = ""
    arrivals_s: list[float] = field(default_factory=list)
    lags_s: list[float] = field(default_factory=list)  # of the stamps behind our clock
    error: str = ""

    @property
    def rate_hz(self) -> float:
        span_s = self.arrivals_s[-1] - self.arrivals_s[0]
        return (len(self.arrivals_s) - 1) / span_s if span_s > 0 else 0.0

    @property
    def lag_s(self) -> float:
        return statistics.median(self.lags_s)


class Listener:
    """Spin its node, and call `look_around` meanwhile."""

    def __init__(self, node: Node, config: Config, cloud: str, odom: str, imu: str = "livox/imu") -> None:
        self.node, self.config = node, config
        self.cloud, self.odometry, self.status, self.position, self.control_mode = (Heard() for _ in range(5))
        self.cloud_frame, self.cloud_returns, self._looked_s = "", 0, 0.0
        self.recording = Recording()
        self.estimator: Any = None  # PX4's last EstimatorStatusFlags
        named = {VehicleStatus: self.status, VehicleLocalPosition: self.position, VehicleControlMode: self.control_mode}
        for kind, handler in (px4_inputs.ALWAYS | px4_inputs.BEFORE_FLIGHT).items():
            heard = named.get(kind, Heard())
            noted = self._noted(heard, partial(self._on_px4, heard, handler))
            heard.topic = px4_topics.listen(node, kind, config.px4.namespace, noted)[0].topic_name
        px4_topics.listen(node, EstimatorStatusFlags, config.px4.namespace, partial(setattr, self, "estimator"))
        self.watch = Watchdogs(config, self.status.topic, self.position.topic, node.get_parameter("use_sim_time").value)
        if self.watch.tilt.needs_imu:
            node.create_subscription(Imu, imu, self._noted(Heard(), self._on_imu), best_effort(1))
        validate_topic_name(cloud)
        self.cloud_subscription = CloudSubscription(node, cloud, self._noted(self.cloud, self._on_cloud))
        self.cloud.topic = self.cloud_subscription.full_name
        noted = self._noted(self.odometry, self._on_odometry)
        self.odometry.topic = node.create_subscription(Odometry, odom, noted, best_effort(50)).topic_name

    def look_around(self) -> None:
        if time.monotonic() - self._looked_s > 0.2:
            self._looked_s = time.monotonic()
            try:
                self.cloud_subscription.match()
            except InputError as error:
                self.cloud.error = str(error)

    def published(self, *kinds: str) -> list[str]:
        """The topics that someone publishes with a type of one of these names."""
        listed = self.node.get_topic_names_and_types()
        topics = [name for name, types in listed if types[0].rpartition("/")[2] in kinds]
        return sorted(name for name in topics if self.node.count_publishers(name))

    def now_s(self) -> float:
        return float(self.node.get_clock().now().nanoseconds / 1e9)

    def _noted(self, heard: Heard, handler: Callable[[Any], None]) -> Callable[[Any], None]:
        def callback(message: Any) -> None:
            if self.now_s():  # it is 0 until /clock has come
                heard.arrivals_s.append(self.now_s())
                try:
                    handler(message)
                except InputError as error:
                    heard.error = str(error)

        return callback

    def _on_odometry(self, message: Odometry) -> None:
        reading = reading_of(message)
        if state := self.watch.on_odometry(*reading, self.now_s()):
            self.recording.add(*reading, now_s=self.now_s())
            self.odometry.lags_s.append(self.now_s() - state.time_s)
        self.watch.update(streaming=False)

    def _on_cloud(self, message: Any) -> None:
        scan, self.cloud_frame = scan_of(message)
        self.cloud_returns = len(returns(scan)) * self.cloud_subscription.frames_a_scan
        self.recording.add(scan, self.cloud_frame, now_s=self.now_s())
        self.cloud.lags_s.append(self.now_s() - scan.time_s)

    def _on_imu(self, message: Imu) -> None:
        self.watch.on_imu(xyz(message.linear_acceleration), self.now_s())

    def _on_px4(self, heard: Heard, handler: px4_inputs.Handler, message: Any) -> None:
        handler(self.watch, message, self.now_s())
        heard.lags_s.append(self.now_s() - message.timestamp * 1e-6)
