"""PX4's numbers, and what it last said. They are the same in releases 1.14 to 1.18."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

from mighty_planner.common.jit import Array

ARMED = 2
POSE_FRAME_FRD = VELOCITY_FRAME_FRD = 2
STATUS_TIMEOUT_S = 2.0  # it comes at 2 Hz, and on a change
POSITION_TIMEOUT_S = 0.5
STALL_S = 1.1  # for which PX4's DDS client may block in a ping, while it is sent nothing
_FRESH_S = 0.1
_THROTTLE_CENTRE = 0.2  # of -1 to 1; PX4 arms with no more, and holds its height with half of it


class Mode(IntEnum):
    """VehicleStatus.nav_state."""

    MANUAL = 0
    ALTITUDE = 1
    POSITION = 2
    MISSION = 3
    HOLD = 4
    RETURN = 5
    POSITION_SLOW = 6
    ACRO = 10
    DESCEND = 12
    TERMINATION = 13
    OFFBOARD = 14
    STABILIZED = 15
    TAKEOFF = 17
    LAND = 18


class Result(IntEnum):
    """VehicleCommandAck.result."""

    ACCEPTED = 0
    TEMPORARILY_REJECTED = 1
    DENIED = 2
    UNSUPPORTED = 3
    FAILED = 4
    IN_PROGRESS = 5


class Px4Status(NamedTuple):
    armed: bool
    mode: int
    failsafe: bool
    system_id: int
    chosen_mode: int  # by the pilot or by us; a failsafe returns to it once its cause has gone
    mode_since_us: int


class Px4Position(NamedTuple):
    """VehicleLocalPosition, in NED."""

    time_s: float
    valid: bool
    position: Array  # (3,)
    velocity: Array  # (3,)
    heading_rad: float
    reset_counters: tuple[int, int, int, int]  # of xy, z, heading and level velocity
    reset_deltas: Array  # (4,): x, y, z and heading, each of its last reset
    dead_reckoning: bool = False  # PX4 calls its position valid for 5 s of that
    has_origin: bool = False  # a latitude and longitude for its frame
    lands_without_origin: bool = True  # in place; before 1.15.2, Land mode then flies to the frame's zero


def name_of(kind: type[IntEnum], value: int) -> str:
    return next((entry.name.replace("_", " ").title() for entry in kind if entry == value), f"number {value}")


def topic_suffix(message_type: type) -> str:
    """PX4 appends the version of a message's layout to its topic, unless that is 0."""
    version = getattr(message_type, "MESSAGE_VERSION", 0)
    return f"_v{version}" if version else ""


def silence_advice(topic: str) -> str:
    return (
        f"nothing arrives from PX4 on {topic}: check that the uXRCE-DDS agent runs, that px4.namespace and "
        "ROS_DOMAIN_ID are PX4's, and that px4_msgs is of the firmware's release"
    )


class Px4Link:
    """Times are on a clock that never steps."""

    def __init__(self, status_topic: str, position_topic: str) -> None:
        self._status_topic, self._position_topic = status_topic, position_topic
        self.status = Px4Status(False, -1, False, 0, -1, 0)
        self._position: Px4Position | None = None
        self._offboard_control = False
        self.has_global_position = False
        self._throttle = 0.0
        self._status_s = self._position_s = self._control_s = self._sticks_s = -math.inf

    def on_status(self, status: Px4Status, now_s: float) -> None:
        self.status, self._status_s = status, now_s

    def on_control_mode(self, offboard: bool, now_s: float) -> None:
        self._offboard_control, self._control_s = offboard, now_s

    def on_position(self, state: Px4Position, now_s: float) -> None:
        self._position, self._position_s = state, now_s

    def on_sticks(self, throttle: float, now_s: float) -> None:
        self._throttle, self._sticks_s = throttle, now_s

    def position_age_s(self, now_s: float) -> float:
        return now_s - self._position_s

    @property
    def climb_rate_mps(self) -> float:
        return -float(self._position.velocity[2]) if self._position and self._position.valid else 0.0

    def distance_m(self, position_ned: Array, now_s: float) -> float:
        """From its estimate, along the axes that are finite. It is zero without a fresh estimate."""
        if self._position is None or not self._position.valid or self.position_age_s(now_s) > _FRESH_S:
            return 0.0
        return math.hypot(*filter(math.isfinite, (position_ned - self._position.position).tolist()))

    def is_silent(self, now_s: float) -> bool:
        return now_s - self._status_s > STATUS_TIMEOUT_S

    def in_offboard(self, now_s: float) -> bool:
        """The control mode tells of a takeover up to 0.2 s before the status does, so either may end it."""
        denied = not self._offboard_control and now_s - self._control_s <= STATUS_TIMEOUT_S
        return self.status.mode == Mode.OFFBOARD and not denied and not self.is_silent(now_s)

    def why_not_offboard(self, now_s: float) -> str:
        if self.is_silent(now_s):
            return self.problem(now_s)
        if self.status.mode == Mode.OFFBOARD:
            return "PX4 left Offboard"
        who = "PX4's failsafe" if self.status.failsafe else "the pilot"
        return f"{who} left Offboard for {name_of(Mode, self.status.mode)}"

    def problem(self, now_s: float, may_stall: bool = False) -> str:
        if self.is_silent(now_s):
            return silence_advice(self._status_topic)
        if self._position is None or self.position_age_s(now_s) > POSITION_TIMEOUT_S + STALL_S * may_stall:
            return silence_advice(self._position_topic)
        if not self._position.valid:
            return "PX4 has no valid local position; with external vision, check EKF2_EV_CTRL"
        if self._position.dead_reckoning:
            return "PX4 navigates by its IMU alone: it gets no position, or rejects it"
        return ""

    def throttle_problem(self, now_s: float) -> str:
        """After a takeover PX4 obeys a low throttle at once, and centring it in flight is itself a takeover."""
        if now_s - self._sticks_s > STATUS_TIMEOUT_S or abs(self._throttle) <= _THROTTLE_CENTRE:
            return ""
        return "centre the throttle stick, so that the vehicle holds its height if you take over"

    @property
    def origin_problem(self) -> str:
        """With an origin, Land mode aims for the last global position, however old or absent that is."""
        if self._position is None or not self._position.has_origin or self.has_global_position:
            return ""
        return (
            "PX4 has a global origin but no global position, so a failsafe landing would fly sideways; on vision, "
            "restart PX4 with EKF2_GPS_CTRL 0 and set no origin; on GNSS, wait for a good fix"
        )

    @property
    def lands_in_place(self) -> bool:
        """Whether Land mode descends where the vehicle is."""
        if self._position is None:
            return False
        return self.has_global_position if self._position.has_origin else self._position.lands_without_origin
