"""The simulator's lidar and odometry, in the formats of Livox's driver, DLIO and FAST-LIO."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, PointCloud2, PointField

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.frames import Pose, lidar_mount
from mighty_planner.ros import convert
from mighty_planner.ros.clouds import message_type
from mighty_planner.sim.lidar import Lidar
from mighty_planner.sim.log import SETPOINT_RATE_HZ
from mighty_planner.tools.io.livox import encode_custom
from mighty_planner.tools.io.pointcloud2 import DLIO_LAYOUT, LIVOX_LAYOUT, encode_cloud
from mighty_planner.tools.io.scans import without_misses
from mighty_planner.types import Odometry, Scan

CLOUDS = ("livox", "custom", "dlio")
_DELAY_STEPS = 1  # and one more until the next publish


class SimulatedSensors:
    def __init__(self, node: Node, lidar: Lidar, config: Config, cloud: str) -> None:
        if cloud not in CLOUDS:
            raise InputError(f"cloud_format must be one of {', '.join(CLOUDS)}, not {cloud!r}")
        self.source, self._cloud = config.odometry.source, cloud
        self.lidar, self.mount = lidar, lidar_mount(config.lidar)
        self.jitter_m = 1e-7  # a real odometry never repeats a pose, and one that does is taken for frozen
        kind = message_type("livox_ros_driver2/msg/CustomMsg") if cloud == "custom" else PointCloud2
        # As on a vehicle, the raw cloud comes from another node than the odometry does.
        quiet = {"use_global_arguments": False, "start_parameter_services": False, "enable_rosout": False}
        self.driver = Node("livox_driver", namespace=node.get_namespace(), context=node.context, **quiet)
        source, depth = (node, 1) if cloud == "dlio" else (self.driver, 10)
        self._clouds = source.create_publisher(kind, node.resolve_topic_name("cloud"), depth)
        self._imu = self.driver.create_publisher(Imu, node.resolve_topic_name("livox/imu"), 10)
        self._odometry = node.create_publisher(OdometryMessage, "odom", 1)
        self._scan_steps = round(lidar.period_s * SETPOINT_RATE_HZ)
        self._poses: deque[Odometry] = deque(maxlen=self._scan_steps + _DELAY_STEPS + 1)
        self._steps = 0
        self.withheld_at: Odometry | None = None  # DLIO's map/waitUntilMove: no cloud within 0.1 m of this

    def publish(self, truth: Odometry, estimate: Odometry, world_time_s: float) -> None:
        """Both states are on the ROS clock; the world's own time says where its movers are."""
        self._poses.append(truth)
        self._steps += 1
        scan_due = self._steps % self._scan_steps == 0
        if self.source != "fast_lio" or scan_due:
            self._odometry.publish(self._odometry_message(estimate))
        if self.source == "fast_lio" and scan_due:
            up = Rotation.from_quat(truth.orientation_xyzw).apply([0, 0, 1], inverse=True) @ self.mount.rotation
            self._imu.publish(Imu(linear_acceleration=convert.point(up, Vector3)))  # in g, and as if at rest
        if self.withheld_at and math.dist(self.withheld_at.position, truth.position) > 0.1:
            self.withheld_at = None
        if scan_due and len(self._poses) == self._poses.maxlen and not self.withheld_at:
            self._publish_scan(list(self._poses)[: self._scan_steps + 1], world_time_s)

    def _odometry_message(self, state: Odometry) -> OdometryMessage:
        body = Pose(Rotation.from_quat(state.orientation_xyzw).as_matrix(), state.position)
        frames, twist = (
            ("odom", "base_link"),
            state.velocity @ body.rotation if self.source == "ros" else state.velocity,
        )
        position, orientation = state.position, state.orientation_xyzw
        if self.source == "fast_lio":
            lidar = self.mount.inverse().compose(body).compose(self.mount)
            frames, twist = ("camera_init", "body"), np.zeros(3)
            position, orientation = lidar.position, lidar.orientation_xyzw
        message = OdometryMessage(header=convert.header(state.time_s, frames[0]), child_frame_id=frames[1])
        message.pose.pose.position, message.pose.pose.orientation = (
            convert.point(position + self.jitter_m * math.sin(1e3 * state.time_s)),
            convert.quaternion(orientation),
        )
        message.twist.twist.linear = convert.point(twist, Vector3)
        return message

    def _publish_scan(self, poses: list[Odometry], world_time_s: float) -> None:
        positions, orientations = np.array([p.position for p in poses]), np.array([p.orientation_xyzw for p in poses])
        began_s = max(world_time_s - (self._scan_steps + _DELAY_STEPS) / SETPOINT_RATE_HZ, 0.0)
        if (scan := self.lidar.scan(began_s, positions, orientations)) is None:
            return
        scan = replace(scan, time_s=poses[0].time_s + (scan.time_s - began_s))  # with the lidar's own clock error
        if self._cloud == "custom":
            self._clouds.publish(encode_custom(scan, "livox_frame"))
            return
        frame, layout = "livox_frame", LIVOX_LAYOUT
        if self._cloud == "dlio":
            scan, frame, layout = self._deskewed(scan, positions, orientations), "odom", DLIO_LAYOUT
        self._clouds.publish(
            PointCloud2(header=convert.header(scan.time_s, frame), **encode_cloud(scan, layout, PointField))
        )

    def _deskewed(self, scan: Scan, positions: np.ndarray, orientations_xyzw: np.ndarray) -> Scan:
        scan = without_misses(scan)
        assert scan.offsets_s is not None
        offsets_s, times_s = scan.offsets_s, np.linspace(0, self.lidar.period_s, len(positions))
        same_sign = orientations_xyzw * np.sign(orientations_xyzw @ orientations_xyzw[0])[:, None]
        poses = np.column_stack([np.interp(offsets_s, times_s, x) for x in np.hstack([positions, same_sign]).T])
        points = Rotation.from_quat(poses[:, 3:]).apply(self.mount.apply(scan.points)) + poses[:, :3]
        return replace(scan, points=points, in_sensor_frame=False)
