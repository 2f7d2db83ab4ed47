"""A bag's records as arrays, in the frames and on the clocks that they were recorded in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.errors import InputError
from mighty_planner.formats import ros_types
from mighty_planner.formats.bags.records import Record, Topic
from mighty_planner.formats.livox import decode_custom
from mighty_planner.formats.pointcloud2 import decode_cloud, stamp_seconds
from mighty_planner.inputs import MovingObstacle, Scan, Waypoint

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


def deserialised(record: Record) -> Any:
    store = ros_types.typestore(record.topic.ros1)
    try:
        return (store.deserialize_ros1 if record.topic.ros1 else store.deserialize_cdr)(record.data, record.topic.type)
    except Exception:  # rosbags raises whatever its generated code meets
        raise InputError(f"its {len(record.data)} bytes are not a {record.topic.type}") from None


def frame_name(name: str) -> str:
    return name.lstrip("/")  # ROS 1 allowed a leading slash


def xyz(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z])


def xyzw(rotation: Any) -> Array:
    quaternion = np.array([rotation.x, rotation.y, rotation.z, rotation.w])
    if not 0.5 < (norm := np.linalg.norm(quaternion)) < 2:
        raise InputError("its orientation is not a unit quaternion")
    return np.asarray(quaternion / norm)


def scan_of(record: Record) -> tuple[Scan, str]:
    """The scan and its frame's name."""
    if is_custom(record.topic):
        scan, frame = decode_custom(record.data, record.topic.ros1)
        return scan, frame_name(frame)
    cloud = deserialised(record)
    return decode_cloud(cloud), frame_name(cloud.header.frame_id)


def state_of(record: Record) -> State:
    odometry = deserialised(record)
    pose, frames = odometry.pose.pose, map(frame_name, (odometry.header.frame_id, odometry.child_frame_id))
    position, twist = xyz(pose.position), xyz(odometry.twist.twist.linear)
    if not (np.isfinite(position).all() and np.isfinite(twist).all()):
        raise InputError("its position or twist is not finite")
    return State(
        stamp_seconds(odometry.header.stamp), next(frames), next(frames), position, xyzw(pose.orientation), twist
    )


def goals_of(record: Record) -> tuple[list[Waypoint], str]:
    """The goals in a PoseStamped, a Path or a Mission, and their frame's name."""
    content = deserialised(record)
    if record.topic.type == ros_types.MISSION:
        pairs = [(xyz(waypoint.position), xyz(waypoint.velocity)) for waypoint in content.waypoints]
    else:
        poses = content.poses if record.topic.type == ros_types.PATH else [content]
        pairs = [(xyz(stamped.pose.position), np.zeros(3)) for stamped in poses]
    if not np.isfinite(pairs).all():
        raise InputError("a goal is not finite")
    goals = [Waypoint(position, velocity if velocity.any() else None) for position, velocity in pairs]
    return goals, frame_name(content.header.frame_id)


def obstacles_of(record: Record) -> tuple[list[MovingObstacle], float, str]:
    """The obstacles, the stamp that their times count from, and their frame's name."""
    content = deserialised(record)
    if any(len(ball.positions) != 3 * len(ball.times) or not len(ball.times) for ball in content.obstacles):
        raise InputError("an obstacle does not have one position for each time")
    balls = [MovingObstacle(b.id, b.times, b.positions.reshape(-1, 3), b.radius, b.growth) for b in content.obstacles]
    return balls, stamp_seconds(content.header.stamp), frame_name(content.header.frame_id)
