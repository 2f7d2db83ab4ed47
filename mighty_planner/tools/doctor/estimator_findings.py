"""Checks what PX4's estimator fuses against the parameter files in config/. DDS shows no parameter itself."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from mighty_planner.tools.doctor.findings import FAIL, OK, WARN, Finding

_VISION = "load config/px4_vision.params and restart PX4"
_GNSS = "load config/px4_gnss.params and restart PX4"
_BOTH = "load config/px4_gnss_vision.params and restart PX4"


def estimator_findings(flags: Any, external_vision: bool) -> Iterator[Finding]:
    """`flags` is an EstimatorStatusFlags."""
    if getattr(flags, "cs_gnss_pos", False) or getattr(flags, "cs_gps", False):  # renamed in 1.16
        yield from _on_gnss(flags, external_vision)
    elif flags.cs_ev_pos:
        yield from _on_vision(flags)
    elif external_vision:
        yield Finding(FAIL, "PX4 fuses neither the odometry's position nor GNSS", f"start the nodes, and {_VISION}")
    else:
        yield Finding(WARN, "PX4 fuses no GNSS, and px4.external_vision is false", f"wait for a fix, or {_GNSS}")


def _on_vision(flags: Any) -> Iterator[Finding]:
    yield Finding(OK, "PX4 navigates by the odometry, without GNSS")
    if not flags.cs_ev_yaw:
        yield Finding(WARN, "PX4 takes its heading from the compass: EKF2_EV_CTRL lacks yaw", _VISION)
    if not flags.cs_ev_hgt:
        yield Finding(WARN, "PX4 does not fuse the odometry's height: see EKF2_EV_CTRL", _VISION)


def _on_gnss(flags: Any, external_vision: bool) -> Iterator[Finding]:
    aided = flags.cs_ev_vel or flags.cs_ev_hgt or flags.cs_ev_pos
    yield Finding(OK, f"PX4 navigates by GNSS, {'with' if aided else 'without'} the odometry's help")
    if external_vision and not aided:
        yield Finding(WARN, "PX4 ignores the odometry that it is sent: see EKF2_EV_CTRL", _BOTH)
    if flags.cs_ev_pos or flags.cs_ev_vel:
        yield Finding(WARN, "PX4 fuses the odometry's position or velocity, which a compass error turns", _BOTH)
