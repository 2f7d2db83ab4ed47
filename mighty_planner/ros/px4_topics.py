"""PX4's topics and messages, for releases 1.14 to 1.18."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from px4_msgs.msg import OffboardControlMode, TrajectorySetpoint, VehicleCommand, VehicleOdometry
from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier

from mighty_planner.config import Px4Config
from mighty_planner.px4 import link
from mighty_planner.px4.commands import COMPONENT_ID, Command
from mighty_planner.px4.frames import attitude_ned_wxyz, swap_enu_ned
from mighty_planner.px4.stream import Setpoint
from mighty_planner.ros.node_base import best_effort
from mighty_planner.types import Odometry

_UNKNOWN = np.full(3, math.nan, np.float32)


def topic_of(message_type: type, direction: str, namespace: str) -> str:
    """As PX4 names it: VehicleStatus of version 1 goes out on fmu/out/vehicle_status_v1."""
    name = re.sub(r"(?<!^)(?=[A-Z])", "_", message_type.__name__).lower()
    name = "vehicle_visual_odometry" if (name, direction) == ("vehicle_odometry", "in") else name
    suffix = "" if "zenoh" in get_rmw_implementation_identifier() else link.topic_suffix(message_type)
    return f"{namespace.rstrip('/')}{'/' if namespace else ''}fmu/{direction}/{name}{suffix}"


def listen(node: Node, message_type: type, namespace: str, callback: Callable[[Any], None]) -> list[Any]:
    """Subscriptions under the versioned name, and under the plain one where that differs."""
    topic = topic_of(message_type, "out", namespace)
    names = dict.fromkeys((topic, topic.removesuffix(link.topic_suffix(message_type))))
    return [node.create_subscription(message_type, name, callback, best_effort(5)) for name in names]


def other_versions(node: Node, topic: str) -> list[str]:
    """Topics that are published under the same name but another version, and so with another layout."""
    plain = re.sub(r"_v\d+$", "", topic)
    names = [name for name, _ in node.get_topic_names_and_types() if re.fullmatch(rf"{re.escape(plain)}_v\d+", name)]
    return [name for name in names if name != topic and node.count_publishers(name)]


def status_of(m: Any) -> link.Px4Status:
    armed = m.arming_state == link.ARMED
    return link.Px4Status(
        armed, m.nav_state, m.failsafe, m.system_id, m.nav_state_user_intention, m.nav_state_timestamp
    )


def position_of(m: Any) -> link.Px4Position:
    # heading_good_for_control is left out: with a compass it turns true only after take-off.
    return link.Px4Position(
        m.timestamp_sample * 1e-6,
        m.xy_valid and m.z_valid and m.v_xy_valid and m.v_z_valid,
        np.array([m.x, m.y, m.z]),
        np.array([m.vx, m.vy, m.vz]),
        m.heading,
        (m.xy_reset_counter, m.z_reset_counter, m.heading_reset_counter, m.vxy_reset_counter),
        np.array([*m.delta_xy, m.delta_z, m.delta_heading], dtype=float),
        m.dead_reckoning,
        m.xy_global,
        # Versions came with 1.16. Nothing tells 1.15.2, which mended Land mode, from the releases before it.
        lands_without_origin=hasattr(m, "MESSAGE_VERSION"),
    )


class Px4Sender:
    """Publishes messages of some kinds to PX4."""

    def __init__(self, node: Node, config: Px4Config, kinds: Sequence[type]) -> None:
        self._stamped = config.stamp_messages
        # Best effort, as PX4 reads them: a reliable writer could block the loop on a slow recorder.
        self._publishers = {
            k: node.create_publisher(k, topic_of(k, "in", config.namespace), best_effort(5)) for k in kinds
        }

    def heartbeat(self, now_s: float) -> None:
        self._send(OffboardControlMode(position=True), now_s)

    def setpoint(self, setpoint_ned: Setpoint, now_s: float) -> None:
        message = TrajectorySetpoint(yaw=float(setpoint_ned.yaw_rad), yawspeed=float(setpoint_ned.yaw_rate_radps))
        message.position, message.velocity, message.acceleration, message.jerk = np.array(setpoint_ned[:4], np.float32)
        self._send(message, now_s)

    def command(self, command: Command, system_id: int, now_s: float) -> None:
        message = VehicleCommand(
            command=command.number,
            target_system=system_id,
            target_component=1,
            source_system=system_id,
            source_component=COMPONENT_ID,
            from_external=True,
            **{f"param{index}": value for index, value in enumerate(command.parameters, 1)},
        )
        self._send(message, now_s)

    def vision(self, state: Odometry, with_velocity: bool, resets: int, now_s: float) -> None:
        """FRD, since lidar odometry knows no north. NaN variances make PX4 use its EKF2_EV*_NOISE."""
        message = VehicleOdometry(
            timestamp_sample=self._stamp(state.time_s),
            pose_frame=link.POSE_FRAME_FRD,
            position=swap_enu_ned(state.position).astype(np.float32),
            q=attitude_ned_wxyz(state.orientation_xyzw).astype(np.float32),
            velocity_frame=link.VELOCITY_FRAME_FRD,
            velocity=swap_enu_ned(state.velocity).astype(np.float32) if with_velocity else _UNKNOWN,
            angular_velocity=_UNKNOWN,
            position_variance=_UNKNOWN,
            orientation_variance=_UNKNOWN,
            velocity_variance=_UNKNOWN,
            reset_counter=resets % 256,
        )
        self._send(message, now_s)

    def _stamp(self, time_s: float) -> int:
        return round(time_s * 1e6) if self._stamped else 0

    def _send(self, message: Any, now_s: float) -> None:
        message.timestamp = self._stamp(now_s)
        self._publishers[type(message)].publish(message)
