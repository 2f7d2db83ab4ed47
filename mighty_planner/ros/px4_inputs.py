"""The topics that the watchdogs hear of PX4, and what each message tells them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from px4_msgs import msg

from mighty_planner.px4.watchdogs import Watchdogs
from mighty_planner.ros.px4_topics import position_of, status_of

Handler = Callable[[Watchdogs, Any, float], None]  # takes a message, and the time at which it came


def _on_failsafe_flags(watch: Watchdogs, message: Any, _: float) -> None:
    watch.px4.has_global_position = not message.global_position_invalid


def _on_sticks(watch: Watchdogs, message: Any, now_s: float) -> None:
    watch.px4.on_sticks(message.throttle if message.valid else 0.0, watch.steady(now_s))


ALWAYS: dict[type, Handler] = {
    msg.VehicleStatus: lambda watch, m, now_s: watch.on_status(status_of(m), now_s),
    msg.VehicleLocalPosition: lambda watch, m, now_s: watch.on_position(position_of(m), now_s),
    msg.VehicleControlMode: lambda watch, m, now_s: watch.on_control_mode(m.flag_control_offboard_enabled, now_s),
    msg.FailsafeFlags: _on_failsafe_flags,
}
# These come often, and only the checks before a flight need them.
BEFORE_FLIGHT: dict[type, Handler] = {
    msg.VehicleAttitude: lambda watch, m, now_s: watch.on_attitude(np.array(m.q, dtype=float), now_s),
    msg.ManualControlSetpoint: _on_sticks,
}
