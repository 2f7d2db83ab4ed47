"""Small facts about a scan, before the planner has cleaned it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.types import Scan


def end_s(scan: Scan) -> float:
    """The time of its last point."""
    return scan.time_s + (0.0 if scan.offsets_s is None else float(scan.offsets_s.max(initial=0.0)))


def returns(scan: Scan) -> Array:
    """Its points (N, 3) without the misses, which come as zeros, NaN or infinity."""
    return without_misses(scan).points


def without_misses(scan: Scan) -> Scan:
    return only(scan, np.isfinite(scan.points).all(axis=1) & scan.points.any(axis=1))


def only(scan: Scan, kept: Array) -> Scan:
    """The scan with the points that a mask (N,) keeps."""
    if kept.all():
        return scan
    offsets_s, intensities = (None if field is None else field[kept] for field in (scan.offsets_s, scan.intensities))
    return replace(scan, points=scan.points.compress(kept, axis=0), offsets_s=offsets_s, intensities=intensities)
