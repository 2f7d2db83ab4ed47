"""The message types in bags, with no ROS installed."""

from __future__ import annotations

from functools import cache
from typing import Any

CLOUD = "sensor_msgs/msg/PointCloud2"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
PATH = "nav_msgs/msg/Path"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
TEXT = "std_msgs/msg/String"
WAYPOINT = "mighty_planner/msg/Waypoint"
MISSION = "mighty_planner/msg/Mission"
OBSTACLE = "mighty_planner/msg/Obstacle"
OBSTACLES = "mighty_planner/msg/Obstacles"
TRAJECTORY = "mighty_planner/msg/Trajectory"
MARGIN = "mighty_planner/msg/Margin"
STREAM_STATUS = "mighty_planner/msg/StreamStatus"

# Those that rosbags may lack. A pip install has no msg/ folder to read ours from; a test keeps the two the same.
DEFINITIONS = {
    TRANSFORMS: "geometry_msgs/TransformStamped[] transforms",
    WAYPOINT: "geometry_msgs/Point position\ngeometry_msgs/Vector3 velocity",
    MISSION: "std_msgs/Header header\nWaypoint[] waypoints",
    OBSTACLE: "int32 id\nfloat64 radius\nfloat64 growth\nfloat64[] times\nfloat64[] positions",
    OBSTACLES: "std_msgs/Header header\nObstacle[] obstacles",
    TRAJECTORY: (
        "std_msgs/Header header\nuint64 handover\nuint64 id\nfloat64 start_time\nfloat64[] knots\n"
        "float64[] durations\nfloat64 tail_start\nfloat64[] yaws\nbool restart"
    ),
    MARGIN: (
        "std_msgs/Header header\nuint64 handover\nuint64 trajectory_id\nfloat64 start_time\n"
        "float64 margin\nbool verified"
    ),
    STREAM_STATUS: (
        "std_msgs/Header header\nstring phase\nstring reason\nuint64 handover\nbool hold\nuint64 offered_id\n"
        "Trajectory[<=1] held"
    ),
}

# A parameter file as text. It lets a bag be replayed with the settings that it was flown with.
PARAMETERS_TOPIC = "mighty_parameters"


@cache
def typestore(ros1: bool = False) -> Any:
    """The rosbags type store of Humble or of Noetic."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name, definition in DEFINITIONS.items():
        if name not in store.types:
            store.register(get_types_from_msg(definition, name))
    return store


def message(type_name: str, *values: Any, **named: Any) -> Any:
    """A ROS 2 message. A short name such as `Point` is looked up in geometry_msgs."""
    return typestore().types[type_name if "/" in type_name else f"geometry_msgs/msg/{type_name}"](*values, **named)


def header(time_s: float, frame: str) -> Any:
    stamp = message("builtin_interfaces/msg/Time", *divmod(round(time_s * 1e9), 10**9))
    return message("std_msgs/msg/Header", stamp, frame)
