"""From a raw scan to returns in the odometry frame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mighty_planner.common.checks import checked_array
from mighty_planner.common.jit import Array, kernel
from mighty_planner.errors import InputError
from mighty_planner.mapping.poses import PoseHistory
from mighty_planner.types import Scan

_POSES = 5  # through a scan; points take the pose between the nearest two
_LONGEST_SCAN_S = 0.5
_FARTHEST_M = 1e3
_BLIND_M = 0.1


class FilteredScan(NamedTuple):
    """A cleaned scan."""

    time_s: float  # of its middle
    points: Array  # (N, 3) returns from the world
    intensities: Array  # (N,), zeros where the sensor gives none
    airframe: Array  # (M, 3) returns from the vehicle itself, which hide what is behind them
    rotations: Array  # (K, 3, 3) of the lidar, from the first point to the last
    origin: Array  # (3,) of the lidar, at the middle
    placed_here: bool  # by our mount and clock, and not by the odometry's program
    blur_s: float  # how far a point's true time may be from the one that it was placed with


def clean(scan: Scan, poses: PoseHistory, airframe_m: float, lever_m: Array, period_s: float) -> FilteredScan:
    """Drop misses, set apart what lies within `airframe_m` of the body's centre, and deskew the rest.

    `period_s` is the time since the frame before.
    """
    points = checked_array(scan.points, "a scan's points")
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"a scan's points must have shape (N, 3), not {points.shape}")
    offsets = np.zeros(len(points)) if scan.offsets_s is None else checked_array(scan.offsets_s, "a scan's times")
    if offsets.shape != (len(points),):
        raise InputError(f"a scan has {len(points)} points but {offsets.size} times")
    intensities = np.zeros(len(points))
    if scan.intensities is not None:
        intensities = checked_array(scan.intensities, "a scan's intensities")
    if intensities.shape != (len(points),):
        raise InputError(f"a scan has {len(points)} points but {intensities.size} intensities")
    first, last = (float(offsets.min()), float(offsets.max())) if len(points) else (0.0, 0.0)
    if not -_LONGEST_SCAN_S <= first <= last <= _LONGEST_SCAN_S:
        raise InputError(f"a scan's point times run from {first:g} to {last:g} s, beyond {_LONGEST_SCAN_S} s")
    rotations, origins = poses.lidar_poses(scan.time_s + np.linspace(first, last, _POSES))
    steps = (offsets - first) * ((_POSES - 1) / max(last - first, 1e-9))
    centres = origins - rotations @ lever_m
    placed, rows, own = _place(points, steps, scan.in_sensor_frame, rotations, origins, centres, airframe_m)
    untimed = scan.in_sensor_frame and first == last and period_s < _LONGEST_SCAN_S
    return FilteredScan(
        scan.time_s + (first + last) / 2,
        placed[: len(rows)],
        np.nan_to_num(intensities[rows], posinf=0.0) if scan.intensities is not None else intensities[: len(rows)],
        placed[len(placed) - own :],
        rotations,
        origins[_POSES // 2],
        placed_here=scan.in_sensor_frame,
        blur_s=period_s / 2 if untimed else 0.0,
    )


@kernel
def _place(
    points: Array, steps: Array, in_sensor_frame: bool, rotations: Array, origins: Array, centres: Array, own_m: float
) -> tuple[Array, Array, int]:
    """Points (N, 3) at steps (N,) along K poses -> (N, 3), with the world's returns first and the airframe's last.

    Also the rows that the world's came from, and how many are the airframe's.
    """
    out, rows = np.empty_like(points), np.empty(len(points), np.int32)
    placed = np.empty(3)
    kept = own = 0
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        if x == 0 and y == 0 and z == 0:
            continue
        k = min(int(steps[n]), len(origins) - 2)
        share = steps[n] - k
        from_lidar2 = from_centre2 = 0.0
        for axis in range(3):
            origin = origins[k, axis] + share * (origins[k + 1, axis] - origins[k, axis])
            placed[axis] = points[n, axis]
            if in_sensor_frame:
                early = rotations[k, axis, 0] * x + rotations[k, axis, 1] * y + rotations[k, axis, 2] * z
                late = rotations[k + 1, axis, 0] * x + rotations[k + 1, axis, 1] * y + rotations[k + 1, axis, 2] * z
                placed[axis] = origin + early + share * (late - early)
            from_lidar2 += (placed[axis] - origin) ** 2
            from_centre2 += (placed[axis] - origin + origins[k, axis] - centres[k, axis]) ** 2
        if not _BLIND_M**2 < from_lidar2 < _FARTHEST_M**2:  # also false for NaN
            continue
        is_own = from_centre2 < own_m * own_m
        row = len(out) - 1 - own if is_own else kept
        rows[kept] = n
        kept, own = kept + (not is_own), own + is_own
        for axis in range(3):
            out[row, axis] = placed[axis]
    return out, rows[:kept], own
