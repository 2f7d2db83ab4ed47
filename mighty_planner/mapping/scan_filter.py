"""From a raw scan to returns in the odometry frame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mighty_planner.common.checks import checked_array
from mighty_planner.common.jit import Array, inline_kernel, kernel
from mighty_planner.common.vectors import Point, along, dot, minus, point_of
from mighty_planner.errors import InputError
from mighty_planner.mapping.poses import Motion, PoseHistory
from mighty_planner.types import Scan

_POSES = 5  # through a scan; points take the pose between the nearest two
_SHARES = np.linspace(0, 1, _POSES)
_LONGEST_SCAN_S = 0.5
_FARTHEST_M = 1e3
_BLIND_M = 0.1


class Untimed(NamedTuple):
    """What is known of the times in a frame that gives none."""

    period_s: float
    is_late: Array  # (N,) bool: the return came in the frame's second half


class FilteredScan(NamedTuple):
    """A cleaned scan."""

    time_s: float  # of its middle
    points: Array  # (N, 3) returns from the world
    intensities: Array  # (N,), zeros where the sensor gives none
    airframe: Array  # (M, 3) returns from the vehicle itself, which hide what is behind them
    rotations: Array  # (K, 3, 3) of the lidar, from the first point to the last
    origin: Array  # (3,) of the lidar, at the middle
    motion: Motion
    placed_here: bool  # by our mount and clock, and not by the odometry's program
    blur_s: float  # how far a point's true time may be from the one that it was placed with
    untimed: Untimed | None


def clean(
    scan: Scan, poses: PoseHistory, airframe_m: float, lever_m: Array, period_s: float, in_order: bool
) -> FilteredScan:
    """Drop misses, set apart what lies within `airframe_m` of the body's centre, and deskew the rest.

    `period_s` is the time from one frame to the next. Points without times are spread over it, if they are `in_order`.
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
    # A frame without times is centred on its stamp, and its view and its motion are those of a whole period.
    untimed = scan.in_sensor_frame and first == last and len(points) > 1 and period_s < _LONGEST_SCAN_S
    if untimed and in_order:
        offsets = first + np.linspace(-period_s / 2, period_s / 2, len(points))
        first, last = float(offsets[0]), float(offsets[-1])
    blur_s = period_s / 2 if untimed and not in_order else 0.0
    span_s = max(last - first + 2 * blur_s, 1e-6)
    rotations, origins = poses.lidar_poses(scan.time_s + first - blur_s + span_s * _SHARES)
    steps = (offsets - (first - blur_s)) * ((_POSES - 1) / span_s)
    centres = origins - rotations @ (poses.mount.T @ lever_m)
    placed, rows, own = _place(points, steps, scan.in_sensor_frame, rotations, origins, centres, airframe_m)
    return FilteredScan(
        scan.time_s + (first + last) / 2,
        placed[: len(rows)],
        intensities.take(rows),
        placed[len(placed) - own :],
        rotations,
        origins[_POSES // 2],
        poses.motion(rotations, origins, span_s),
        placed_here=scan.in_sensor_frame,
        blur_s=blur_s,
        untimed=Untimed(period_s, rows >= len(points) // 2) if untimed else None,
    )


@kernel
def _place(
    points: Array, steps: Array, in_sensor_frame: bool, rotations: Array, origins: Array, centres: Array, own_m: float
) -> tuple[Array, Array, int]:
    """Points (N, 3) at steps (N,) along K poses -> (N, 3), with the world's returns first and the airframe's last.

    Also the rows that the world's came from, and how many are the airframe's.
    """
    out, rows = np.empty_like(points), np.empty(len(points), np.int32)
    kept = own = 0
    for n in range(len(points)):
        placed = point_of(points[n])
        if placed[0] == 0 and placed[1] == 0 and placed[2] == 0:
            continue
        k = min(int(steps[n]), len(origins) - 2)
        first, share = _row(origins, k), steps[n] - k
        origin = along(first, minus(_row(origins, k + 1), first), share)
        if in_sensor_frame:
            early, late = _turned(rotations, k, placed), _turned(rotations, k + 1, placed)
            placed = along(origin, along(early, minus(late, early), share), 1.0)
        ray = minus(placed, origin)
        if not _BLIND_M**2 < dot(ray, ray) < _FARTHEST_M**2:  # also false for NaN
            continue
        from_centre = along(ray, minus(first, _row(centres, k)), 1.0)
        is_own = dot(from_centre, from_centre) < own_m * own_m
        row = len(out) - 1 - own if is_own else kept
        out[row, 0], out[row, 1], out[row, 2] = placed
        rows[kept] = n
        kept, own = kept + (not is_own), own + is_own
    return out, rows[:kept], own


@inline_kernel
def _row(places: Array, k: int) -> Point:
    return places[k, 0], places[k, 1], places[k, 2]


@inline_kernel
def _turned(rotations: Array, k: int, p: Point) -> Point:
    return (
        rotations[k, 0, 0] * p[0] + rotations[k, 0, 1] * p[1] + rotations[k, 0, 2] * p[2],
        rotations[k, 1, 0] * p[0] + rotations[k, 1, 1] * p[1] + rotations[k, 1, 2] * p[2],
        rotations[k, 2, 0] * p[0] + rotations[k, 2, 1] * p[1] + rotations[k, 2, 2] * p[2],
    )
