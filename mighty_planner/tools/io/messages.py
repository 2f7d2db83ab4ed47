"""ROS messages as the library's types, whether rclpy or rosbags made them. What cannot be used raises InputError."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.px4.frames import Pose
from mighty_planner.tools.io.pointcloud2 import stamp_seconds
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.spline import Spline
from mighty_planner.types import MovingObstacle, Odometry, Waypoint


def frame_of(message: Any) -> str:
    return str(message.header.frame_id).lstrip("/")  # ROS 1 allowed a leading slash


def xyz(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z])


def xyzw(rotation: Any) -> Array:
    return np.array([rotation.x, rotation.y, rotation.z, rotation.w])


def reading_of(message: Any) -> tuple[Odometry, str, str]:
    """An Odometry message with its twist as published, its frame, and its child frame."""
    pose, time_s = message.pose.pose, stamp_seconds(message.header.stamp)
    reading = Odometry(time_s, xyz(pose.position), xyzw(pose.orientation), xyz(message.twist.twist.linear))
    return reading, frame_of(message), message.child_frame_id.lstrip("/")


def waypoint_of(message: Any) -> Waypoint:
    velocity = xyz(message.velocity)
    return Waypoint(xyz(message.position), velocity if velocity.any() else None)


def obstacles_of(message: Any, now_s: float) -> list[MovingObstacle]:
    """Their times are on the clock of the stamp. A zero stamp means now."""
    stamp_s, obstacles = stamp_seconds(message.header.stamp) or now_s, []
    for ball in message.obstacles:
        times, positions = np.array(ball.times), np.array(ball.positions)
        if not len(times) or len(positions) != 3 * len(times):
            raise InputError(f"obstacle {ball.id} needs a time or more, and x, y and z for each")
        if not np.isfinite([*times, *positions, ball.radius, ball.growth]).all() or min(ball.radius, ball.growth) < 0:
            raise InputError(f"obstacle {ball.id} needs finite numbers, and no negative radius or growth")
        if (np.diff(times) <= 0).any():
            raise InputError(f"the times of obstacle {ball.id} must ascend")
        obstacles.append(MovingObstacle(ball.id, stamp_s + times, positions.reshape(-1, 3), ball.radius, ball.growth))
    return obstacles


def commit_of(message: Any) -> Commit:
    """A Trajectory message, which holds neither the margin nor whether it was verified."""
    knots, durations, yaws = np.array(message.knots), np.array(message.durations), np.array(message.yaws)
    if not len(durations) or not len(yaws) or len(knots) != 9 * (len(durations) + 1):
        raise InputError("it needs a duration and a yaw or more, and 9 numbers for each knot")
    if not math.isfinite(knots.sum() + durations.sum() + yaws.sum() + message.start_time) or durations.min() < 1e-6:
        raise InputError("it needs finite numbers and positive durations")
    if np.abs(knots[-6:]).max() > 1e-6:
        raise InputError("it does not end at rest")
    spline = Spline(knots.reshape(-1, 3, 3), durations)
    return Commit(message.id, message.start_time, spline, message.tail_start, yaws, message.restart)


def links_of(message: Any) -> Iterator[tuple[str, str, Pose]]:
    """Parent, child and pose of each transform in a TFMessage."""
    for stamped in message.transforms:
        link, child = stamped.transform, stamped.child_frame_id.lstrip("/")
        pose = Pose.checked(xyz(link.translation), xyzw(link.rotation), f"the transform of {child!r}")
        yield frame_of(stamped), child, pose
