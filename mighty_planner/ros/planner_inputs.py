"""The planner node's input topics, and what each message tells the planner."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import QoSProfile
from tf2_msgs.msg import TFMessage

from mighty_planner.errors import InputError
from mighty_planner.msg import Mission, Obstacles, StreamStatus
from mighty_planner.px4.frames import Pose
from mighty_planner.ros.clouds import scan_of
from mighty_planner.ros.convert import report_of
from mighty_planner.ros.node_base import LATCHED, best_effort
from mighty_planner.ros.planning import Planning
from mighty_planner.ros.transforms import stamped_link
from mighty_planner.tools.io.messages import frame_of, links_of, obstacles_of, reading_of, waypoint_of, xyz
from mighty_planner.types import Waypoint

Handler = Callable[[Planning, Any, float], None]  # takes a message, and the time at which it is read


def on_cloud(planning: Planning, message: Any, now_s: float) -> None:
    """Not among INPUTS, since its type and QoS follow its publisher."""
    planning.on_scan(*scan_of(message), now_s)


def _on_odometry(planning: Planning, message: Odometry, now_s: float) -> None:
    planning.on_odometry(*reading_of(message), now_s)


def _on_stream(planning: Planning, message: StreamStatus, now_s: float) -> None:
    planning.on_stream(report_of(message), now_s)


def _on_goal(planning: Planning, message: PoseStamped, _: float) -> None:
    position = xyz(message.pose.position)
    planning.on_goals([Waypoint(position)], frame_of(message), planar=position[2] == 0)


def _on_path(planning: Planning, message: Path, _: float) -> None:
    frames = {frame_of(part) for part in (message, *message.poses)} - {""}
    if len(frames) > 1:
        raise InputError(f"its poses must share one frame, not {sorted(frames)}")
    goals = [Waypoint(xyz(stamped.pose.position)) for stamped in message.poses]
    planning.on_goals(goals, next(iter(frames), ""), planar=not any(goal.position[2] for goal in goals))


def _on_mission(planning: Planning, message: Mission, _: float) -> None:
    planning.on_goals([waypoint_of(entry) for entry in message.waypoints], frame_of(message))


def _on_obstacles(planning: Planning, message: Obstacles, now_s: float) -> None:
    planning.on_obstacles(obstacles_of(message, now_s), frame_of(message), now_s)


def _on_transforms(planning: Planning, message: TFMessage, now_s: float) -> None:
    planning.tree.add(_foreign_links(planning, message), now_s)


def _on_static_transforms(planning: Planning, message: TFMessage, _: float) -> None:
    planning.tree.add(_foreign_links(planning, message))


def _foreign_links(planning: Planning, message: TFMessage) -> Iterator[tuple[str, str, Pose]]:
    for link, transform in zip(links_of(message), message.transforms):
        if planning.claims.on_heard(stamped_link(transform)):
            yield link


# Type, topic, QoS, what a refusal calls it, and handler.
INPUTS: list[tuple[type, str, Any, str, Handler]] = [
    (PoseStamped, "goal_pose", 10, "a goal", _on_goal),
    (Path, "waypoints", 10, "a goal", _on_path),
    (Mission, "mission", 10, "a goal", _on_mission),
    (TFMessage, "/tf_static", LATCHED, "a transform", _on_static_transforms),
]

# Those that come many times a second are read in batches. Last is their spacing in seconds when overloaded.
STREAMS: list[tuple[type, str, QoSProfile, str, Handler, float]] = [
    (Odometry, "odom", best_effort(200), "odometry", _on_odometry, 0.025),  # that of the poses that deskew a scan
    (StreamStatus, "stream_status", QoSProfile(depth=10), "a stream status", _on_stream, math.inf),
    (TFMessage, "/tf", best_effort(50), "a transform", _on_transforms, 0.0),
    (Obstacles, "obstacles", best_effort(10), "a list of obstacles", _on_obstacles, 0.0),
]
