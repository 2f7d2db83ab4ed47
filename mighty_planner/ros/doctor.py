"""Listens to the lidar, the odometry and PX4 through the checks that the nodes use. It sends PX4 nothing."""

from __future__ import annotations

import os
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from px4_msgs.msg import VehicleControlMode, VehicleLocalPosition, VehicleStatus
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_topic_name import validate_topic_name

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.flight import px4
from mighty_planner.flight.odometry import TWIST_FRAMES, USUAL_TOPICS
from mighty_planner.flight.transforms import is_world_frame
from mighty_planner.flight.watchdogs import PlannerReport, Watchdogs
from mighty_planner.formats import messages
from mighty_planner.ros import px4_topics
from mighty_planner.ros.clouds import CloudSubscription, scan_of
from mighty_planner.ros.findings import FAIL, OK, WARN, Finding
from mighty_planner.ros.shell import best_effort

_LARGE_CLOUD = 15_000  # points, about the half megabyte that Fast DDS's shared memory holds


def examine(
    config: Config, seconds: float, namespace: str, cloud: str, odom: str | None, sim_time: bool
) -> list[Finding]:
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        overrides = [Parameter("use_sim_time", value=sim_time)]
        node = Node(f"mighty_doctor_{os.getpid()}", namespace=namespace, context=context, parameter_overrides=overrides)
        doctor = Doctor(node, config, cloud, odom or USUAL_TOPICS[config.odometry.source])
        executor, end_s = SingleThreadedExecutor(context=context), time.monotonic() + seconds
        executor.add_node(node)
        while time.monotonic() < end_s:
            executor.spin_once(timeout_sec=0.05)
            doctor.look_around()
        return doctor.findings()
    except NameValidationException as error:
        raise InputError(str(error).splitlines()[0]) from None
    finally:
        rclpy.shutdown(context=context)


def release_of(status_version: int, position_version: int) -> str:
    """PX4's release, from the versions of two of its messages."""
    known = {(0, 0): "1.14 or 1.15", (1, 0): "1.16", (1, 1): "1.17", (4, 1): "1.18"}
    return known.get((status_version, position_version), "between releases")


class Doctor:
    def __init__(self, node: Node, config: Config, cloud: str, odom: str) -> None:
        self._node, self._config = node, config
        self._arrivals: dict[str, list[float]] = defaultdict(list)
        self._lags_s: dict[str, list[float]] = defaultdict(list)
        self._errors: dict[str, str] = {}
        self._cloud_frame, self._returns, self._looked_s = "", 0, 0.0
        handlers = {VehicleStatus: self._on_status, VehicleLocalPosition: self._on_position, VehicleControlMode: id}
        self._px4_topics = [
            px4_topics.listen(node, kind, config.px4.namespace, self._noted(kind.__name__, handler))
            for kind, handler in handlers.items()
        ]
        self._watch = Watchdogs(config, *self._px4_topics[:2])
        validate_topic_name(cloud)
        self._cloud = CloudSubscription(node, cloud, self._noted("cloud", self._on_cloud))
        noted = self._noted("odometry", self._on_odometry)
        self._odom = node.create_subscription(Odometry, odom, noted, best_effort(50)).topic_name

    def look_around(self) -> None:
        if time.monotonic() - self._looked_s > 0.2:
            self._looked_s = time.monotonic()
            try:
                self._cloud.match()
            except InputError as error:
                self._errors["cloud"] = str(error)

    def findings(self) -> list[Finding]:
        if not self._now_s():
            return [Finding(FAIL, "nothing publishes /clock", "start the simulator, or leave --use-sim-time out")]
        found = [*self._odometry(), *self._lidar(), *self._px4()]
        if all(finding.level != FAIL for finding in found):
            self._watch.on_planner(PlannerReport(0, ""), self._now_s())
            problem = self._watch.start_problem(self._now_s())
            found.append(Finding(FAIL, problem) if problem else Finding(OK, "odometry and PX4 agree"))
        return found

    def _odometry(self) -> Iterator[Finding]:
        source, name = self._watch.odometry, self._config.odometry.source
        if trouble := self._trouble("odometry", self._odom, ("Odometry",), "--odom and odom:="):
            yield trouble
            return
        if problem := source.problem(self._now_s()):
            yield Finding(FAIL, problem)
            return
        rate = self._rate("odometry")
        yield Finding(
            OK, f"odometry on {self._odom} at {rate:.0f} Hz, from {source.published_frame!r} to {source.child_frame!r}"
        )
        if rate < 30 and self._config.px4.external_vision:
            yield Finding(FAIL if rate < 6 else WARN, "PX4 wants external vision at 30 Hz, and needs more than 5 Hz")
        if self._node.count_publishers(self._odom) > 1:
            yield Finding(FAIL, f"{self._odom} has more than one publisher", "stop all but one")
        if source.jumps:
            yield Finding(FAIL, source.last_jump, "check its extrinsics and the IMU's units")
        if source.twist.mismatch:
            yield Finding(FAIL, source.twist.mismatch)
        elif source.twist.confirmed:
            yield Finding(OK, f"the twist is in the {TWIST_FRAMES[name]} frame, as odometry.source {name} expects")
        elif TWIST_FRAMES[name]:
            advice = "turn the vehicle a quarter turn and carry it at a walk while this runs"
            yield Finding(WARN, "the twist's frame cannot be told from this motion", advice)

    def _lidar(self) -> Iterator[Finding]:
        topic, timeout_s, frame = self._cloud.full_name, self._config.lidar.timeout, self._cloud_frame
        if trouble := self._trouble("cloud", topic, ("PointCloud2", "CustomMsg"), "--cloud and cloud:="):
            waits = self._cloud.advertised and "cloud" not in self._errors and self._config.odometry.source == "dlio"
            yield trouble._replace(remedy="if it is DLIO's, set map/waitUntilMove to false") if waits else trouble
            return
        rate, kind = self._rate("cloud"), self._cloud.type_name.rpartition("/")[2]
        yield Finding(OK, f"{kind} on {topic} at {rate:.1f} Hz, in {frame!r}, with {self._returns} returns")
        if rate < 8:
            yield Finding(
                FAIL if rate * timeout_s < 2 else WARN, "the cloud comes too seldom", "set publish_freq to 10"
            )
        if self._returns < 1000:
            yield Finding(WARN, "the cloud holds few returns", "is the lidar covered, or the cloud filtered?")
        if not self._cloud.reliable and self._returns > _LARGE_CLOUD:
            yield Finding(WARN, "large clouds are published best effort, and many get lost", "publish them reliably")
        if not -0.05 < (lag_s := statistics.median(self._lags_s["cloud"])) < timeout_s:
            advice = "the lidar stamps with its own clock under PTP or GPS sync, and never with simulated time"
            yield Finding(FAIL, f"the cloud's stamps are {-lag_s:+.2f} s from this clock", advice)
        odometry_frame = self._watch.odometry.published_frame
        if frame == odometry_frame and self._config.odometry.source == "dlio":
            advice = "set odom/preprocessing/cropBoxFilter/size to the vehicle's radius, or use the lidar's own topic"
            yield Finding(WARN, "as shipped, DLIO removes all points within 1 m from this cloud", advice)
        elif odometry_frame not in ("", frame) and is_world_frame(frame):
            yield Finding(WARN, f"the cloud is in {frame!r} and odometry in {odometry_frame!r}", "/tf must link them")

    def _px4(self) -> Iterator[Finding]:
        ours = [getattr(kind, "MESSAGE_VERSION", 0) for kind in (VehicleStatus, VehicleLocalPosition)]
        yield Finding(OK, f"px4_msgs is of release {release_of(*ours)}")
        for kind, topic in zip((VehicleStatus, VehicleLocalPosition), self._px4_topics):
            if not self._arrivals[kind.__name__]:
                yield self._px4_silence(topic)
                return
        status, rate = self._watch.px4.status, self._rate("VehicleLocalPosition")
        state = f"{'armed' if status.armed else 'disarmed'} in {px4.name_of(px4.Mode, status.mode)}"
        yield Finding(OK, f"PX4 has system id {status.system_id}, is {state}, and gives its position at {rate:.0f} Hz")
        if problem := self._watch.px4.problem(self._watch.steady(self._now_s())):
            yield Finding(FAIL, problem, "the setpoint node must run for external vision to be sent")
        if problem := self._watch.px4.landing_problem:
            yield Finding(WARN, "the land service will refuse", problem)
        if not self._arrivals["VehicleControlMode"]:
            yield Finding(WARN, f"{self._px4_topics[2]} is silent", "a takeover will be noticed up to 0.2 s later")
        if abs(lag_s := statistics.median(self._lags_s["px4"])) > 0.1:
            level = FAIL if self._config.px4.stamp_messages else WARN
            advice = "UXRCE_DDS_SYNCT should be 1 on a vehicle, and 0 under simulated time"
            yield Finding(level, f"PX4's clock is {-lag_s:+.2f} s from this one", advice)

    def _px4_silence(self, topic: str) -> Finding:
        if others := px4_topics.other_versions(self._node, topic):
            return Finding(
                FAIL, f"PX4 publishes {others[0]}, not {topic}", "px4_msgs must be of the firmware's release"
            )
        if self._node.count_publishers(topic):
            return Finding(FAIL, f"{topic} is listed but silent", "px4_msgs is likely not of the firmware's release")
        elsewhere = [name for name in self._published(("VehicleStatus",)) if name != topic]
        return Finding(FAIL, px4.silence_advice(topic), f"PX4 is heard on {elsewhere[0]}" if elsewhere else "")

    def _trouble(self, what: str, topic: str, kinds: tuple[str, ...], options: str) -> Finding | None:
        if what in self._errors:
            return Finding(FAIL, f"the {what} on {topic} is refused: {self._errors[what]}")
        if self._arrivals[what]:
            return None
        if topic in (published := self._published(kinds)):
            return Finding(FAIL, f"{topic} is published but silent", "check its source")
        advice = (
            f"name one of {', '.join(published)} with {options}" if published else "start it, in this ROS_DOMAIN_ID"
        )
        return Finding(FAIL, f"nothing publishes the {what} on {topic}", advice)

    def _published(self, kinds: tuple[str, ...]) -> list[str]:
        topics = [name for name, types in self._node.get_topic_names_and_types() if types[0].endswith(kinds)]
        return sorted(name for name in topics if self._node.count_publishers(name))

    def _rate(self, what: str) -> float:
        times = self._arrivals[what]
        return (len(times) - 1) / (times[-1] - times[0]) if times[-1] > times[0] else 0.0

    def _now_s(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)

    def _noted(self, what: str, handler: Callable[[Any], Any]) -> Callable[[Any], None]:
        def callback(message: Any) -> None:
            if self._now_s():
                self._arrivals[what].append(self._now_s())
                try:
                    handler(message)
                except InputError as error:
                    self._errors[what] = str(error)

        return callback

    def _on_odometry(self, message: Odometry) -> None:
        self._watch.on_odometry(*messages.reading_of(message), self._now_s())
        self._watch.update(streaming=False)

    def _on_cloud(self, message: Any) -> None:
        scan, self._cloud_frame = scan_of(message)
        self._returns = int((np.isfinite(scan.points).all(axis=1) & scan.points.any(axis=1)).sum())
        self._lags_s["cloud"].append(self._now_s() - scan.time_s)

    def _on_status(self, message: VehicleStatus) -> None:
        self._watch.on_status(px4_topics.status_of(message), self._now_s())

    def _on_position(self, message: VehicleLocalPosition) -> None:
        self._watch.on_position(px4_topics.position_of(message), self._now_s())
        self._lags_s["px4"].append(self._now_s() - message.timestamp * 1e-6)
