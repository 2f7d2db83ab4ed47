"""Says in words what is wrong with the air, the lens, the mount or the clocks, and what to set."""

from __future__ import annotations

import math

from mighty_planner.tracking.scan_pipeline import ScanPipeline
from mighty_planner.types import Calibration

_MOUNT_RAD, _CLOCK_S = math.radians(1.2), 0.015  # smaller errors do no harm, and a drifting odometry mimics them
_SURE = 3.0  # standard deviations
_AIR = {"dust": "dust, rain or snow gives false returns near the vehicle", "glare": "glare gives false returns"}


def sensing_warnings(scans: ScanPipeline) -> dict[str, str]:
    """By kind."""
    warnings = calibration_advice(scans.lidar.calibrator.estimate)
    if cause := scans.strays.false_returns.cause:
        warnings[cause] = f"{_AIR[cause]}, so thin obstacles take longer to confirm"
    if scans.lidar.silence.is_partly_covered:
        warnings["lens"] = "a part of the lidar's view returns nothing where it did; is the lens covered?"
    if scans.lidar.blur_s:
        warnings["times"] = (
            "the cloud has no time for each point, so it cannot be deskewed and the vehicle turns gently"
        )
    return warnings


def calibration_advice(found: Calibration) -> dict[str, str]:
    """For each error that is both large and sure, its size and the values to set."""
    advice = {}
    if found.mount_error_rad > max(_MOUNT_RAD, _SURE * found.mount_doubt_rad):
        values = ", ".join(
            f"lidar.{name} {value:.3f}" for name, value in zip(("roll", "pitch", "yaw"), found.mount_rad)
        )
        advice["mount"] = f"the lidar's mount is {math.degrees(found.mount_error_rad):.1f}° off; set {values}"
    if abs(found.clock_error_s) > max(_CLOCK_S, _SURE * found.clock_doubt_s):
        side = "early" if found.clock_error_s > 0 else "late"
        advice["clock"] = (
            f"the cloud's stamps are {1e3 * abs(found.clock_error_s):.0f} ms {side} on the odometry's clock; "
            f"set lidar.time_offset {found.time_offset_s:.3f}"
        )
    return advice


def is_conclusive(found: Calibration) -> bool:
    """Whether the motion so far would have shown an error that does harm."""
    return found.mount_doubt_rad < _MOUNT_RAD and found.clock_doubt_s < _CLOCK_S


def calibration_summary(found: Calibration) -> str:
    if not is_conclusive(found):
        return "the lidar's mount and clock cannot be told from this cloud and motion"
    mount_deg, doubt_deg = math.degrees(found.mount_error_rad), math.degrees(found.mount_doubt_rad)
    clock = f"{1e3 * found.clock_error_s:+.0f} ± {1e3 * found.clock_doubt_s:.0f} ms"
    return (
        f"the lidar's mount differs from the settings by {mount_deg:.1f}° ± {doubt_deg:.1f}°, and its clock by {clock}"
    )
