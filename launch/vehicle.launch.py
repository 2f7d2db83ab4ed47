"""The flight nodes on a real vehicle. Start the lidar driver, the odometry and the PX4 agent apart."""

from typing import Any

from launch import LaunchDescription

from mighty_planner.config import Config
from mighty_planner.px4.odometry import USUAL_TOPICS
from mighty_planner.ros import launching


def actions(given: launching.Arguments) -> list[Any]:
    config, sim_time = launching.config_from(given, Config()), launching.is_on(given, "use_sim_time")
    arguments = {**given, "odom": given["odom"] or USUAL_TOPICS[config.odometry.source]}
    return [
        *launching.flight_nodes(arguments, config, sim_time),
        *launching.viewer(arguments, sim_time),
        *launching.recorder(arguments, sim_time),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "config": (launching.shared_file("config", "vehicle.yaml"), "Your copy of config/vehicle.yaml"),
        "cloud": ("livox/lidar", "The lidar's topic: PointCloud2 or Livox CustomMsg"),
        "odom": ("", "The odometry's topic; empty is the usual one of odometry.source"),
        "imu": ("livox/imu", "The lidar's IMU, against which FAST-LIO's frame is checked"),
        "use_sim_time": ("false", "Follow /clock"),
        "rviz": ("false", "Start RViz"),
        "frame": ("odom", "RViz's fixed frame: the odometry's"),
        "record": ("false", "Record a bag in the working folder"),
    }
    return launching.description(arguments, actions)
