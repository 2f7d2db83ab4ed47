"""The library's types as rclpy's messages. `tools/io/messages.py` reads them."""

from __future__ import annotations

import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion, TransformStamped, Vector3
from std_msgs.msg import Header

from mighty_planner.common.jit import Array
from mighty_planner.msg import Margin, StreamStatus, Trajectory
from mighty_planner.px4.frames import Pose
from mighty_planner.px4.handover import StreamReport
from mighty_planner.tools.io.messages import commit_of
from mighty_planner.trajectory.commit import Commit


def header(time_s: float, frame: str = "") -> Header:
    seconds, nanoseconds = divmod(round(time_s * 1e9), 10**9)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def point(position: Array, kind: Any = Point) -> Any:
    x, y, z = map(float, position)
    return kind(x=x, y=y, z=z)


def quaternion(orientation_xyzw: Array) -> Quaternion:
    x, y, z, w = map(float, orientation_xyzw)
    return Quaternion(x=x, y=y, z=z, w=w)


def doubles(values: Array) -> array.array:
    """The one sequence that rclpy takes without a loop."""
    return array.array("d", np.asarray(values, dtype=float).tobytes())


def transform(time_s: float, parent: str, child: str, pose: Pose) -> TransformStamped:
    message = TransformStamped(header=header(time_s, parent), child_frame_id=child)
    message.transform.translation = point(pose.position, Vector3)
    message.transform.rotation = quaternion(pose.orientation_xyzw)
    return message


def trajectory(commit: Commit, handover: int, now_s: float, frame: str) -> Trajectory:
    return Trajectory(
        header=header(now_s, frame),
        handover=handover,
        id=int(commit.id),
        start_time=float(commit.start_time_s),
        knots=doubles(commit.spline.knots),
        durations=doubles(commit.spline.durations),
        tail_start=float(commit.tail_start_s),
        yaws=doubles(commit.yaws_rad),
        restart=bool(commit.restart),
    )


def margin(commit: Commit, trajectory: Trajectory) -> Margin:
    names = {"handover": trajectory.handover, "trajectory_id": trajectory.id, "start_time": trajectory.start_time}
    return Margin(header=trajectory.header, margin=float(commit.margin_m), verified=bool(commit.verified), **names)


def stream_status(report: StreamReport, now_s: float, frame: str) -> StreamStatus:
    held = [trajectory(report.held, report.handover, now_s, frame)] if report.held else []
    return StreamStatus(header=header(now_s, frame), **report._replace(held=held)._asdict())  # type: ignore[arg-type]


def report_of(message: StreamStatus) -> StreamReport:
    held = commit_of(message.held[0]) if message.held else None
    return StreamReport(message.phase, message.reason, message.handover, message.hold, message.offered_id, held)
