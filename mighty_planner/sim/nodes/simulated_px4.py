"""The PX4 stand-in on PX4's topics, with its QoS and its rates."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np
from px4_msgs import msg
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mighty_planner.px4.link import ARMED, Mode
from mighty_planner.px4.stream import Setpoint
from mighty_planner.ros.node_base import best_effort
from mighty_planner.ros.px4_topics import topic_of
from mighty_planner.sim.px4 import Px4StandIn, Request
from mighty_planner.types import Odometry

_OUT = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_STATUS_PERIODS_S = (0.2, 0.5)  # after a change, and without one
_POSITION_PERIOD_S, _SLOW_PERIOD_S = 0.019, 0.095


class SimulatedPx4:
    def __init__(self, node: Node, px4: Px4StandIn, namespace: str) -> None:
        self.px4 = px4
        self._stamp_us = self._setpoint_us = 0
        self._early: deque[Any] = deque()
        self._sent: dict[type, tuple[float, Any]] = {}
        kinds: tuple[type, ...] = (
            msg.VehicleStatus,
            msg.VehicleControlMode,
            msg.VehicleLocalPosition,
            msg.VehicleCommandAck,
        )
        kinds += msg.VehicleAttitude, msg.FailsafeFlags, msg.EstimatorStatusFlags, msg.ManualControlSetpoint
        self.publishers = {kind: node.create_publisher(kind, topic_of(kind, "out", namespace), _OUT) for kind in kinds}
        handlers = {
            msg.TrajectorySetpoint: self._on_setpoint,
            msg.OffboardControlMode: lambda m: px4.on_heartbeat(m.position or m.velocity, self._age_s(m.timestamp)),
            msg.VehicleCommand: self._on_command,
            msg.VehicleOdometry: lambda m: px4.estimator.on_vision(self._age_s(m.timestamp_sample)),
        }
        for kind, handler in handlers.items():
            node.create_subscription(kind, topic_of(kind, "in", namespace), handler, best_effort(100))

    def publish(self, estimate: Odometry, now_s: float) -> None:
        """`estimate` is in the world's frame, and on the ROS clock."""
        px4, self._stamp_us = self.px4, round(now_s * 1e6)
        self._take_setpoints()
        state, offboard = (px4.armed, px4.mode, px4.chosen_mode, px4.mode_since_us), px4.mode == Mode.OFFBOARD
        if self._is_due(msg.VehicleControlMode, now_s, state, (0.0, _STATUS_PERIODS_S[1])):
            self._send(msg.VehicleControlMode(flag_armed=px4.armed, flag_control_offboard_enabled=offboard))
        if self._is_due(msg.VehicleStatus, now_s, state, _STATUS_PERIODS_S):
            self._send(self._status())
        if self._is_due(msg.VehicleLocalPosition, now_s, None, (_POSITION_PERIOD_S,) * 2):
            self._send(self._local_position(estimate))
        if self._is_due(msg.VehicleAttitude, now_s, None, (_SLOW_PERIOD_S,) * 2):
            self._send(msg.VehicleAttitude(q=px4.estimator.attitude_of(estimate.orientation_xyzw).astype(np.float32)))
            self._send(msg.ManualControlSetpoint(valid=True, throttle=px4.throttle))
        flags = px4.estimator.has_global_position, px4.estimator.dead_reckoning
        if self._is_due(msg.FailsafeFlags, now_s, flags, (0.0, _STATUS_PERIODS_S[1])):
            self._send(msg.FailsafeFlags(global_position_invalid=not flags[0]))
            self._send(self._estimator_flags())

    @property
    def setpoint_is_current(self) -> bool:
        return self._setpoint_us in (0, self._stamp_us)

    def _status(self) -> Any:
        px4 = self.px4
        return msg.VehicleStatus(
            arming_state=ARMED if px4.armed else 1,
            nav_state=int(px4.mode),
            nav_state_user_intention=int(px4.chosen_mode),
            nav_state_timestamp=px4.mode_since_us,
            failsafe=px4.failsafe,
            system_id=px4.system_id,
            component_id=1,
        )

    def _estimator_flags(self) -> Any:
        estimator = self.px4.estimator
        on_vision = estimator.needs_vision and not estimator.dead_reckoning
        m = msg.EstimatorStatusFlags(cs_ev_pos=on_vision, cs_ev_hgt=on_vision, cs_ev_yaw=on_vision)
        setattr(m, "cs_gnss_pos" if hasattr(m, "cs_gnss_pos") else "cs_gps", not estimator.needs_vision)
        return m

    def _local_position(self, estimate: Odometry) -> Any:
        estimator, valid = self.px4.estimator, self.px4.position_is_valid
        m = msg.VehicleLocalPosition(xy_valid=valid, z_valid=True, v_xy_valid=valid, v_z_valid=True)
        m.dead_reckoning, m.xy_global = estimator.dead_reckoning, estimator.has_origin
        m.timestamp_sample, m.heading = round(estimate.time_s * 1e6), estimator.heading_of(estimate.orientation_xyzw)
        (m.x, m.y, m.z), (m.vx, m.vy, m.vz) = estimator.estimate(estimate.position, estimate.velocity).tolist()
        m.xy_reset_counter, m.z_reset_counter, m.heading_reset_counter, m.vxy_reset_counter = estimator.reset_counters
        m.delta_xy[0], m.delta_xy[1], m.delta_z, m.delta_heading = estimator.reset_deltas.tolist()
        return m

    def _on_setpoint(self, m: Any) -> None:
        self._early.append(m)
        self._take_setpoints()

    def _take_setpoints(self) -> None:
        """On the wall clock the simulator may fall behind, and a setpoint then waits for its time."""
        while self._early and not 0 < self._early[0].timestamp - self._stamp_us < 1e6:
            self._take(self._early.popleft())

    def _take(self, m: Any) -> None:
        position, velocity, acceleration, jerk = np.array([m.position, m.velocity, m.acceleration, m.jerk], float)
        self._setpoint_us = m.timestamp
        self.px4.on_setpoint(Setpoint(position, velocity, acceleration, jerk, m.yaw, m.yawspeed))

    def _on_command(self, m: Any) -> None:
        result = self.px4.on_request(Request(*(getattr(m, field) for field in Request._fields)))
        if result is not None:
            sender = {"target_system": m.source_system, "target_component": m.source_component}
            self._send(msg.VehicleCommandAck(command=m.command, result=int(result), **sender))

    def _age_s(self, stamp_us: int) -> float:
        """Zero means on arrival, and no stamp lies in the future."""
        return max(self._stamp_us - stamp_us, 0) * 1e-6 if stamp_us else 0.0

    def _is_due(self, kind: type, now_s: float, state: Any, periods_s: tuple[float, ...]) -> bool:
        sent_s, sent_state = self._sent.get(kind, (-math.inf, None))
        due = abs(now_s - sent_s) >= periods_s[state == sent_state]
        if due:
            self._sent[kind] = now_s, state
        return due

    def _send(self, message: Any) -> None:
        message.timestamp = self._stamp_us
        if publisher := self.publishers.get(type(message)):
            publisher.publish(message)
