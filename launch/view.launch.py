"""RViz alone, for a laptop that watches a vehicle over Wi-Fi. It starts none of the flight nodes."""

from typing import Any

from launch import LaunchDescription

from mighty_planner.ros import launching


def actions(arguments: launching.Arguments) -> list[Any]:
    return launching.viewer({**arguments, "rviz": "true"}, launching.is_on(arguments, "use_sim_time"), "view.rviz")


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "frame": ("odom", "RViz's fixed frame: the odometry's"),
        "cloud": ("livox/lidar", "The lidar's topic, which is sent only while you tick Cloud in RViz"),
        "use_sim_time": ("false", "Follow /clock"),
    }
    return launching.description(arguments, actions)
