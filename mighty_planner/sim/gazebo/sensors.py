"""The lidar and the odometry, which both vehicles carry."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element

from mighty_planner.config import LidarConfig
from mighty_planner.sim.gazebo.elements import Release, pose, tag

VEHICLE_NAME = "vehicle"
SENSOR_SETTINGS = {"odometry.source": "ros"}
# A Mid-360's 20,000 rays ten times a second, but on a fixed grid.
# With a multiple of 8 columns none lies at 45°, on a seam of OGRE 2's cube map, where a ray can return from thin air.
_COLUMNS, _ROWS = 504, 40


def lidar_sensor(lidar: LidarConfig, release: Release) -> Element:
    """Mounted as the planner is told, on a link whose frame is the body's."""
    half_turn = math.pi * (1 - 1 / _COLUMNS)  # both ends are sampled
    low, high = math.radians(lidar.elevation_min), math.radians(lidar.elevation_max)
    scan = tag(
        "scan",
        None,
        tag("horizontal", None, samples=_COLUMNS, resolution=1, min_angle=-half_turn, max_angle=half_turn),
        tag("vertical", None, samples=_ROWS, resolution=1, min_angle=low, max_angle=high),
    )
    reach = tag("range", None, min=0.1, max=40, resolution=0.001)
    noise = tag("noise", None, type="gaussian", mean=0, stddev=0.02)
    return tag(
        "sensor",
        {"name": "lidar", "type": "gpu_lidar"},
        tag("lidar", None, scan, reach, noise),
        pose=pose(lidar.position, (lidar.roll, lidar.pitch, lidar.yaw)),
        topic=f"/{VEHICLE_NAME}/lidar",
        update_rate=10,
        always_on=True,
        **{release.frame_tag: "lidar"},
    )


def odometry_system(release: Release) -> Element:
    """The true pose of the model's frame in the world's, and the velocity in the body's."""
    return release.system(
        "OdometryPublisher",
        dimensions=3,
        odom_frame="odom",
        robot_base_frame="base_link",
        odom_publish_frequency=125,
        odom_topic=f"/{VEHICLE_NAME}/odometry",
        # On its default topic, PX4 would take this for a second source of external vision.
        odom_covariance_topic=f"/{VEHICLE_NAME}/odometry_with_covariance",
    )
