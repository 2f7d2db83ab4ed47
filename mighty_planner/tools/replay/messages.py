"""A bag's records as arrays, in the frames and on the clocks that they were recorded in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.bags.records import Record, Topic
from mighty_planner.tools.io.livox import decode_custom
from mighty_planner.tools.io.messages import frame_of, reading_of, waypoint_of, xyz
from mighty_planner.tools.io.pointcloud2 import decode_cloud
from mighty_planner.types import Scan, Waypoint

GOAL_TYPES = (ros_types.POSE, ros_types.PATH, ros_types.MISSION)


class State(NamedTuple):
    """An Odometry message. Which frame its twist is in depends on who sent it."""

    stamp_s: float
    frame: str
    child_frame: str
    position: Array
    orientation_xyzw: Array
    twist: Array


def is_cloud(topic: Topic) -> bool:
    return topic.type == ros_types.CLOUD or is_custom(topic)


def is_custom(topic: Topic) -> bool:
    """Livox's drivers have had several package names, and one layout."""
    return "livox" in topic.type and topic.type.endswith("/CustomMsg")


def is_trajectory(topic: Topic) -> bool:
    return topic.type == ros_types.TRAJECTORY and topic.name.rpartition("/")[2] == "trajectory"


def deserialised(record: Record) -> Any:
    store = ros_types.typestore(record.topic.ros1)
    try:
        return (store.deserialize_ros1 if record.topic.ros1 else store.deserialize_cdr)(record.data, record.topic.type)
    except Exception:  # rosbags raises whatever its generated code meets
        raise InputError(f"its {len(record.data)} bytes are not a {record.topic.type}") from None


def scan_of(record: Record) -> tuple[Scan, str]:
    """The scan and its frame's name."""
    if is_custom(record.topic):
        scan, frame = decode_custom(record.data, record.topic.ros1)
        return scan, frame.lstrip("/")
    cloud = deserialised(record)
    return decode_cloud(cloud), frame_of(cloud)


def state_of(record: Record) -> State:
    reading, frame, child_frame = reading_of(deserialised(record))
    if not (np.isfinite(reading.position).all() and np.isfinite(reading.velocity).all()):
        raise InputError("its position or twist is not finite")
    if not 0.5 < (norm := np.linalg.norm(reading.orientation_xyzw)) < 2:
        raise InputError("its orientation is not a unit quaternion")
    return State(
        reading.time_s, frame, child_frame, reading.position, reading.orientation_xyzw / norm, reading.velocity
    )


def goals_of(record: Record) -> tuple[list[Waypoint], str]:
    """The goals in a PoseStamped, a Path or a Mission, and their frame's name."""
    content = deserialised(record)
    if record.topic.type == ros_types.MISSION:
        goals = [waypoint_of(waypoint) for waypoint in content.waypoints]
    else:
        poses = content.poses if record.topic.type == ros_types.PATH else [content]
        goals = [Waypoint(xyz(stamped.pose.position)) for stamped in poses]
    if not np.isfinite([v for goal in goals for v in (goal.position, goal.velocity) if v is not None]).all():
        raise InputError("a goal is not finite")
    return goals, frame_of(content)
