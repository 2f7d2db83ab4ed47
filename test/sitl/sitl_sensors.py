"""Gazebo's clock, lidar and true pose on ROS, with the faults that a test asks for."""

import math

import numpy as np
from geometry_msgs.msg import Vector3
from gz_bridge import GzTransport, clock_message, cloud_message, decimated_clock, odometry_message
from nav_msgs.msg import Odometry as OdometryMessage
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField

from mighty_planner.px4.frames import Pose, about_z
from mighty_planner.ros import convert
from mighty_planner.sim.lidar import SCAN_PERIOD_S, Lidar
from mighty_planner.tools.io.messages import reading_of
from mighty_planner.tools.io.pointcloud2 import LIVOX_LAYOUT, encode_cloud
from mighty_planner.types import Odometry

# A lidar odometry knows no north, and starts wherever it was switched on.
ODOM_FROM_WORLD = Pose(about_z(math.pi / 2), np.array([2.0, -1.0, 0.0]))
_TURN = Rotation.from_matrix(ODOM_FROM_WORLD.rotation)


class Sensors:
    """The odometry is Gazebo's own, or for the source `dlio` has that one's twist and a little noise.

    `spoil` gets each odometry message, and returns the one to publish or None.
    """

    def __init__(self, node, world, config):
        self.truth, self.spoil = [], lambda message: message
        self._as_dlio, self._random = config.odometry.source == "dlio", np.random.default_rng(0)
        self._clouds = node.create_publisher(PointCloud2, "cloud", 2)
        self._odometry = node.create_publisher(OdometryMessage, "odom", 10)
        clock = node.create_publisher(Clock, "/clock", 10)
        self._floor = np.array([0, 0, world.floor_below(world.start)])
        self._lidar, self._scan_start = Lidar(world, config) if world.solids else None, 0
        self._transport = GzTransport()
        self._transport.subscribe("/world/mighty/clock", decimated_clock(lambda b: clock.publish(clock_message(b))))
        self._transport.subscribe("/vehicle/odometry", self._on_odometry)
        if not self._lidar:
            self._transport.subscribe("/vehicle/lidar/points", lambda b: self._clouds.publish(cloud_message(b)))

    def close(self):
        self._transport.close()

    def _on_odometry(self, data):
        message = odometry_message(data)
        state = reading_of(message)[0]
        attitude, position = Rotation.from_quat(state.orientation_xyzw), state.position + self._floor
        self.truth.append(Odometry(state.time_s, position, state.orientation_xyzw, attitude.apply(state.velocity)))
        if self._as_dlio:
            position = position + self._random.normal(0, 0.003, 3)
            message.twist.twist.linear = convert.point(_TURN.apply(self.truth[-1].velocity), Vector3)
        message.pose.pose.position = convert.point(ODOM_FROM_WORLD.apply(position))
        message.pose.pose.orientation = convert.quaternion((_TURN * attitude).as_quat())
        if message := self.spoil(message):
            self._odometry.publish(message)
        if self._lidar and state.time_s - self.truth[self._scan_start].time_s >= SCAN_PERIOD_S:
            self._scan(self.truth[self._scan_start :])
            self._scan_start = len(self.truth) - 1

    def _scan(self, states):
        poses = np.array([s.position for s in states]), np.array([s.orientation_xyzw for s in states])
        scan = self._lidar.scan(states[0].time_s, *poses)
        header = convert.header(scan.time_s, "livox_frame")
        self._clouds.publish(PointCloud2(header=header, **encode_cloud(scan, LIVOX_LAYOUT, PointField)))


def frozen(noise_m=0.0):
    """The first pose for ever, under fresh stamps, as DLIO sends it without a cloud."""
    first, random = [], np.random.default_rng(0)

    def spoil(message):
        first[:] = first or [reading_of(message)[0]]
        message.pose.pose.position = convert.point(first[0].position + random.normal(0, noise_m, 3))
        message.pose.pose.orientation = convert.quaternion(first[0].orientation_xyzw)
        message.twist.twist.linear = Vector3()
        return message

    return spoil
