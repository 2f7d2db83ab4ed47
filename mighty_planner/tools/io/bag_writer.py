"""Records a planner's inputs and plans as a ROS 2 bag, for replay and for Foxglove."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.frames import lidar_mount
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.output import output_folder
from mighty_planner.tools.io.parameters import format_parameters
from mighty_planner.tools.io.pointcloud2 import LIVOX_LAYOUT, encode_cloud
from mighty_planner.tools.io.ros_types import header, message, typestore
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import MovingObstacle, Odometry, Scan, Waypoint

EPOCH_S = 1000.0  # added to every time, since ROS takes a stamp of zero for none and has no negative ones
_STORAGE_OF_SUFFIX = {".mcap": "mcap", ".db3": "sqlite3"}
_MARK = ("recorded_by", "mighty_planner")
_WORLD, _BODY, _LIDAR = "odom", "base_link", "livox_frame"
_HANDOVER = 1  # the simulator hands the vehicle over once


@contextmanager
def record_bag(path: str | Path, config: Config) -> Iterator[BagWriter]:
    """A bag that appears whole when the block ends: a bare file if `path` ends in .mcap or .db3, or else a folder."""
    from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

    path = Path(path).resolve()
    bare = path.suffix in _STORAGE_OF_SUFFIX
    storage = _STORAGE_OF_SUFFIX.get(path.suffix, "mcap")
    _check_replaceable(path, bare)
    with TemporaryDirectory(prefix=".partial-", dir=output_folder(path.parent)) as scratch:
        draft = Path(scratch, "flight")
        writer = Writer(draft, version=8, storage_plugin=StoragePlugin[storage.upper()])
        writer.set_custom_data(*_MARK)
        if storage == "mcap":
            writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        with writer:
            yield BagWriter(writer, config)
        if path.is_dir():
            os.replace(path, Path(scratch, "earlier"))
        os.replace(draft / f"flight{path.suffix}" if bare else draft, path)


def _check_replaceable(path: Path, bare: bool) -> None:
    """An earlier recording of ours may be replaced, as other output is. Nothing else may."""
    if not path.exists():
        return
    if bare and path.is_file():
        with path.open("rb") as file:
            ours = ros_types.PARAMETERS_TOPIC.encode() in _both_ends(file) and b"rosbags" in _both_ends(file)
    elif not bare and path.is_dir():
        names = {entry.name for entry in path.iterdir()} - {"flight.mcap"}
        mark = ": ".join(_MARK).encode()
        ours = not any(path.iterdir()) or names == {"metadata.yaml"} and mark in (path / "metadata.yaml").read_bytes()
    else:
        ours = False
    if not ours:
        raise InputError(f"{path} exists and is not an earlier recording of the simulator; choose another name")


def _both_ends(file: Any, size: int = 2**20) -> bytes:
    file.seek(0)
    start = file.read(size)
    file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
    return bytes(start + file.read())


class BagWriter:
    """Tell it what the planner is told, in the same order. `now_s` is when the planner got it."""

    def __init__(self, writer: Any, config: Config) -> None:
        self._writer = writer
        self._config = config.with_values({"odometry.source": "dlio"})  # the twist is written in the world's frame
        self._connections: dict[str, Any] = {}
        self._logged_ns = 0

    def add_odometry(self, now_s: float, odometry: Odometry) -> None:
        stamp = header(odometry.time_s + EPOCH_S, _WORLD)
        twist = message("Twist", _vector(odometry.velocity), _vector(np.zeros(3)))
        pose = message("PoseWithCovariance", _pose(odometry.position, odometry.orientation_xyzw), np.zeros(36))
        state = message(ros_types.ODOMETRY, stamp, _BODY, pose, message("TwistWithCovariance", twist, np.zeros(36)))
        self._write("/odom", now_s, state)
        self._write("/tf", now_s, _transform(stamp, _BODY, odometry.position, odometry.orientation_xyzw))

    def add_scan(self, now_s: float, scan: Scan) -> None:
        scan = replace(scan, time_s=scan.time_s + EPOCH_S)
        cloud = encode_cloud(scan, LIVOX_LAYOUT, partial(message, "sensor_msgs/msg/PointField"))
        cloud["data"] = np.frombuffer(cloud["data"], np.uint8)
        stamp = header(scan.time_s, _LIDAR if scan.in_sensor_frame else _WORLD)
        self._write("/cloud", now_s, message(ros_types.CLOUD, stamp, **cloud))

    def set_goals(self, now_s: float, goals: Sequence[Waypoint]) -> None:
        if all(goal.velocity is None for goal in goals):
            self._write("/waypoints", now_s, _path(now_s, [goal.position for goal in goals]), latched=True)
            return
        mission = message(ros_types.MISSION, header(now_s + EPOCH_S, _WORLD), list(map(_waypoint, goals)))
        self._write("/mission", now_s, mission, latched=True)

    def set_obstacles(self, now_s: float, obstacles: Sequence[MovingObstacle]) -> None:
        paths = []
        for ball in obstacles:
            samples = np.asarray(ball.times_s - now_s, float), np.asarray(ball.positions, float).ravel()
            paths.append(message(ros_types.OBSTACLE, ball.id, ball.radius_m, ball.growth_mps, *samples))
        self._write("/obstacles", now_s, message(ros_types.OBSTACLES, header(now_s + EPOCH_S, _WORLD), paths))

    def add_commit(self, now_s: float, commit: Commit) -> None:
        """As the planner node sends it, and as a path to look at."""
        spline, stamp = commit.spline, header(now_s + EPOCH_S, _WORLD)
        names = stamp, _HANDOVER, int(commit.id), commit.start_time_s + EPOCH_S
        plan = spline.knots.ravel(), spline.durations, commit.tail_start_s, commit.yaws_rad, bool(commit.restart)
        self._write("/trajectory", now_s, message(ros_types.TRAJECTORY, *names, *plan))
        self._write("/margin", now_s, message(ros_types.MARGIN, *names, commit.margin_m, bool(commit.verified)))
        positions = spline.sample(np.linspace(0, spline.duration, 16))[:, 0]
        self._write("/planned_path", now_s, _path(now_s, list(positions)))

    def _write_setup(self, now_s: float) -> None:
        mount = lidar_mount(self._config.lidar)
        transform = _transform(header(now_s + EPOCH_S, _BODY), _LIDAR, mount.position, mount.orientation_xyzw)
        parameters = message(ros_types.TEXT, format_parameters(self._config))
        self._write(f"/{ros_types.PARAMETERS_TOPIC}", now_s, parameters, latched=True)
        self._write("/tf_static", now_s, transform, latched=True)

    def _write(self, topic: str, now_s: float, content: Any, latched: bool = False) -> None:
        if not self._logged_ns:
            self._logged_ns = round((now_s + EPOCH_S) * 1e9) - 3
            self._write_setup(now_s)
        kind = content.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=typestore(), offered_qos_profiles=[_qos(latched)]
            )
        # No two messages share a time, so that every storage and every player gives them back in one order.
        self._logged_ns = max(round((now_s + EPOCH_S) * 1e9), self._logged_ns + 1)
        self._writer.write(self._connections[topic], self._logged_ns, typestore().serialize_cdr(content, kind))


def _qos(latched: bool) -> Any:
    from rosbags import interfaces as qos

    durability = qos.QosDurability.TRANSIENT_LOCAL if latched else qos.QosDurability.VOLATILE
    unset = qos.QosTime(0, 0)
    reliable, automatic = qos.QosReliability.RELIABLE, qos.QosLiveliness.AUTOMATIC
    return qos.Qos(qos.QosHistory.KEEP_LAST, 10, reliable, durability, unset, unset, automatic, unset, False)


def _vector(xyz: Array) -> Any:
    return message("Vector3", *map(float, xyz))


def _pose(position: Array, xyzw: Array) -> Any:
    return message("Pose", message("Point", *map(float, position)), message("Quaternion", *map(float, xyzw)))


def _waypoint(goal: Waypoint) -> Any:
    velocity = _vector(np.zeros(3) if goal.velocity is None else goal.velocity)
    return message(ros_types.WAYPOINT, message("Point", *map(float, goal.position)), velocity)


def _path(time_s: float, positions: Sequence[Array]) -> Any:
    stamp, level = header(time_s + EPOCH_S, _WORLD), np.array([0, 0, 0, 1])
    return message(ros_types.PATH, stamp, [message(ros_types.POSE, stamp, _pose(point, level)) for point in positions])


def _transform(stamp: Any, child: str, position: Array, xyzw: Array) -> Any:
    transform = message("Transform", _vector(position), message("Quaternion", *map(float, xyzw)))
    return message(ros_types.TRANSFORMS, [message("TransformStamped", stamp, child, transform)])
