"""A stand-in for ros_gz_bridge, which needs a ROS install. It joins Gazebo Harmonic to ROS as gazebo/bridge.yaml says.

As a program it takes ROS's arguments, among them the real bridge's `-p config_file:=FILE`. A test that injects faults
makes a `Bridge` in its own process, or puts `GzTransport` and the `*_message` functions together itself.
"""

from __future__ import annotations

import array
import contextlib
import ctypes
import functools
import os
import shutil
import signal
import struct
import subprocess
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import rclpy
import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist
from google.protobuf import descriptor_pb2, message_factory
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2, PointField

BRIDGE_FILE = Path(__file__).parents[2] / "gazebo/bridge.yaml"
CLOCK_PERIOD_NS = 8_000_000  # every node wakes for each tick, and the odometry comes no faster
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p, ctypes.c_void_p)


def installed_file(*patterns: str) -> Path:
    """A file of the Gazebo whose `gz` is on the PATH."""
    if not (command := shutil.which("gz")):
        raise FileNotFoundError("the command 'gz' is not on the PATH")
    prefix = Path(command).resolve().parents[1]
    for pattern in patterns:
        for path in prefix.glob(pattern):
            return path
    raise FileNotFoundError(f"{prefix} holds no {patterns[0]}; is this Gazebo Harmonic?")


def headless_environment() -> dict[str, str]:
    """What conda's Gazebo needs, beside the caller's environment, to render its lidar without being activated."""
    environment = {"GZ_IP": os.environ.get("GZ_IP", "127.0.0.1")}
    with contextlib.suppress(FileNotFoundError):
        environment["OGRE2_RESOURCE_PATH"] = str(installed_file("lib/OGRE-Next"))
    return environment


@contextlib.contextmanager
def running_gazebo(command: Sequence[str], environment: Mapping[str, str]) -> Iterator[subprocess.Popen]:
    """Gazebo, until the block ends. It is killed, since Harmonic can hang for good on an interrupt."""
    env = {**os.environ, **headless_environment(), **environment}
    with subprocess.Popen(command, env=env, start_new_session=True) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


class GzTransport:
    """One node of gz-transport, through its C interface. Callbacks run on that library's thread."""

    def __init__(self) -> None:
        os.environ.setdefault("GZ_IP", "127.0.0.1")
        name = "libgz-transport13.so.13"
        self._library = ctypes.CDLL(str(installed_file(f"lib/{name}", f"lib/*/{name}")))
        self._library.gzTransportNodeCreate.restype = ctypes.c_void_p
        self._node = ctypes.c_void_p(self._library.gzTransportNodeCreate(None))
        self._callbacks: list[Any] = []  # the library holds bare pointers to them
        self._delivering = threading.Lock()

    def subscribe(self, topic: str, callback: Callable[[bytes], None]) -> None:
        @_CALLBACK
        def deliver(data: int, size: int, *_: Any) -> None:
            with self._delivering:
                if self._node:
                    callback(ctypes.string_at(data, size))

        self._callbacks.append(deliver)
        if self._library.gzTransportSubscribe(self._node, topic.encode(), deliver, None):
            raise OSError(f"could not subscribe to Gazebo's {topic}")

    def advertise(self, topic: str, message_type: str) -> None:
        """Optional, but what is published before Gazebo has heard of the topic is lost."""
        self._library.gzTransportAdvertise(self._node, topic.encode(), message_type.encode())

    def publish(self, topic: str, message_type: str, data: bytes) -> None:
        if 0 in data:
            raise ValueError("gz-transport's C interface would cut this message off at its first zero byte")
        if self._library.gzTransportPublish(self._node, topic.encode(), data, message_type.encode()):
            raise OSError(f"could not publish a {message_type} on Gazebo's {topic}")

    def close(self) -> None:
        """No callback runs after this."""
        with self._delivering:
            node, self._node = self._node, ctypes.c_void_p()
        if node:
            self._library.gzTransportNodeDestroy(ctypes.byref(node))


@functools.cache
def gz_type(name: str) -> Any:
    """The protobuf class of a message such as `Clock`, from the descriptions that Gazebo installs."""
    return _gz_types()[f"gz.msgs.{name}"]


@functools.cache
def _gz_types() -> dict[str, Any]:
    descriptions = installed_file("share/gz/protos/gz-msgs10.gz_desc").read_bytes()
    return message_factory.GetMessages(descriptor_pb2.FileDescriptorSet.FromString(descriptions).file)


def clock_message(data: bytes) -> Clock:
    simulated = gz_type("Clock").FromString(data).sim
    return Clock(clock=Time(sec=simulated.sec, nanosec=simulated.nsec))


def odometry_message(data: bytes) -> Odometry:
    source, message = gz_type("Odometry").FromString(data), Odometry()
    message.child_frame_id = _copy_header(source.header, message.header).get("child_frame_id", "")
    _copy(source.pose.position, message.pose.pose.position, "xyz")
    _copy(source.pose.orientation, message.pose.pose.orientation, "xyzw")
    _copy(source.twist.linear, message.twist.twist.linear, "xyz")
    _copy(source.twist.angular, message.twist.twist.angular, "xyz")
    return message


def cloud_message(data: bytes) -> PointCloud2:
    source, message = gz_type("PointCloudPacked").FromString(data), PointCloud2()
    _copy_header(source.header, message.header)
    _copy(source, message, ("height", "width", "is_bigendian", "point_step", "row_step", "is_dense"))
    # Gazebo counts the same data types from 0, and ROS from 1.
    message.fields = [
        PointField(name=f.name, offset=f.offset, datatype=f.datatype + 1, count=f.count) for f in source.field
    ]
    message.data = array.array("B", source.data)  # rclpy would check any other sequence byte by byte
    return message


def twist_bytes(message: Twist) -> bytes:
    """Gazebo's Twist, with no zero byte in it."""
    linear, angular = (
        {axis: _without_zero_bytes(getattr(vector, axis)) for axis in "xyz"}
        for vector in (message.linear, message.angular)
    )
    return gz_type("Twist")(linear=linear, angular=angular).SerializeToString()


def _without_zero_bytes(value: float) -> float:
    """A double within 0.03% of this one. From 2 to 2.125 every double has a zero byte, so there it is within 3.1%."""
    exact = struct.pack(">d", value)
    rounded_down = exact[:2] + bytes(6)
    patterns = exact, rounded_down, max(int.from_bytes(rounded_down, "big") - 1, 0).to_bytes(8, "big")
    candidates = [struct.unpack(">d", pattern.replace(b"\0", b"\1"))[0] for pattern in patterns]
    return min(candidates, key=lambda candidate: abs(candidate - value))


def _copy(source: Any, target: Any, names: Any) -> None:
    for name in names:
        setattr(target, name, getattr(source, name))


def _copy_header(source: Any, target: Any) -> dict[str, str]:
    """Returns the header's named values."""
    values = {entry.key: entry.value[0].replace("::", "/") for entry in source.data if entry.value}
    target.stamp.sec, target.stamp.nanosec = source.stamp.sec, source.stamp.nsec
    target.frame_id = values.get("frame_id", "")
    return values


def decimated_clock(callback: Callable[[bytes], None]) -> Callable[[bytes], None]:
    """A callback for Gazebo's clock that passes on the first tick of each CLOCK_PERIOD_NS of simulated time."""
    last_period = None

    def on_tick(data: bytes) -> None:
        nonlocal last_period
        simulated = gz_type("Clock").FromString(data).sim
        if (period := (simulated.sec * 10**9 + simulated.nsec) // CLOCK_PERIOD_NS) != last_period:
            last_period = period
            callback(data)

    return on_tick


_TO_ROS = {
    "gz.msgs.Clock": (Clock, clock_message),
    "gz.msgs.Odometry": (Odometry, odometry_message),
    "gz.msgs.PointCloudPacked": (PointCloud2, cloud_message),
}


class Bridge(Node):
    """It needs spinning only for `cmd_vel`.

    A filter, named by its ROS topic in the bridge file, gets each message from Gazebo and returns the one to publish,
    or None to drop it.
    """

    def __init__(self, filters: Mapping[str, Callable[[Any], Any]] | None = None, **node_options: Any) -> None:
        super().__init__("gz_bridge", start_parameter_services=False, **node_options)
        self.filters, self.transport = dict(filters or {}), GzTransport()
        file = Path(self.declare_parameter("config_file", str(BRIDGE_FILE)).value)
        for entry in yaml.safe_load(file.read_text()):
            connect = {"GZ_TO_ROS": self._from_gazebo, "ROS_TO_GZ": self._to_gazebo}[entry["direction"]]
            connect(entry["ros_topic_name"], entry["gz_topic_name"], entry["gz_type_name"])

    def _from_gazebo(self, ros_topic: str, gz_topic: str, gz_type_name: str) -> None:
        kind, convert = _TO_ROS[gz_type_name]
        publisher = self.create_publisher(kind, ros_topic, 10)

        def forward(data: bytes) -> None:
            message = self.filters.get(ros_topic, lambda same: same)(convert(data))
            if message is not None and self.context.ok():
                publisher.publish(message)

        self.transport.subscribe(gz_topic, decimated_clock(forward) if kind is Clock else forward)

    def _to_gazebo(self, ros_topic: str, gz_topic: str, gz_type_name: str) -> None:
        self.transport.advertise(gz_topic, gz_type_name)
        self.create_subscription(
            Twist, ros_topic, lambda message: self.transport.publish(gz_topic, gz_type_name, twist_bytes(message)), 10
        )

    def destroy_node(self) -> None:
        self.transport.close()
        super().destroy_node()


def main() -> None:
    rclpy.init()
    bridge = Bridge()
    try:
        with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
            rclpy.spin(bridge)
    finally:
        bridge.destroy_node()
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
