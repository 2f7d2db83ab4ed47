"""When each point of a cloud was measured. Every driver has its own convention.

Livox: `timestamp`, absolute nanoseconds. Hesai and RoboSense: `timestamp`, absolute seconds. Velodyne: `time`, seconds
from the header, perhaps negative. Ouster: `t`, nanoseconds from the header, as are `offset_time` and `time_stamp`.
"""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array

# Where fields overlap, as DLIO's do, a wider one read over a narrower one's bits shows no span. So the widest is first.
TIME_FIELDS = ("timestamp", "time_stamp", "time", "t", "offset_time")
_SHORTEST_SCAN_S = 1e-8
_LONGEST_SCAN_S = 2.5  # a Livox may publish as seldom as every 2 s


def point_times(columns: dict[str, Array], stamp_s: float, points: Array) -> tuple[float, Array | None]:
    """The first point's time and each point's offset (N,), from the first column that makes sense."""
    for name, column in columns.items():
        values = column.astype(float)
        absolute = "stamp" in name and column.itemsize == 8
        known = _known(values, points, absolute)
        if not len(known):
            continue
        first, span = known.min(), known.max() - known.min()
        unit_s = _unit_s(column, first, span, stamp_s)
        if not _SHORTEST_SCAN_S < span * unit_s <= _LONGEST_SCAN_S:
            continue
        offsets_s = np.fmin(np.fmax(values - first, 0.0), span) * unit_s
        return _start_s(float(first * unit_s), float(span * unit_s), stamp_s, absolute), offsets_s
    return stamp_s, None


def _known(values: Array, points: Array, absolute: bool) -> Array:
    """The times that were filled in: an organised cloud leaves zero or NaN where a ray had no return."""
    known = np.isfinite(values)
    if absolute:
        zeros = np.flatnonzero(values == 0)
        known[zeros] = np.isfinite(points[zeros]).all(axis=1) & points[zeros].any(axis=1)
    return values if known.all() else values[known]


def _unit_s(column: Array, first: float, span: float, stamp_s: float) -> float:
    """The unit in which the times agree with the header, or else the largest in which they fit in one scan."""
    units = (1.0, 1e-3, 1e-6, 1e-9) if column.dtype.kind == "f" else (1e-9, 1e-6)
    fitting = [unit for unit in units if span * unit <= _LONGEST_SCAN_S] or [1e-9]
    agreeing = [unit for unit in fitting if abs(first * unit - stamp_s) <= _LONGEST_SCAN_S < stamp_s]
    return (agreeing or fitting)[0]


def _start_s(first_s: float, span_s: float, stamp_s: float, absolute: bool) -> float:
    if not absolute and abs(first_s) <= _LONGEST_SCAN_S:
        return stamp_s + first_s
    # The header may mark the scan's start or its end. Points on another clock than the header's follow the header.
    return first_s if abs(first_s - stamp_s) <= 1.5 * span_s else stamp_s
