"""PointCloud2 in any layout, through strided numpy views. Messages may come from rclpy or from rosbags."""

from __future__ import annotations

import array
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.tools.io.livox import confident_scan
from mighty_planner.tools.io.point_times import TIME_FIELDS, point_times
from mighty_planner.types import Scan

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8", 9: "i8", 10: "u8"}


def _layout(point_step: int, **fields: tuple[str, int]) -> np.dtype:
    fields = {"x": ("<f4", 0), "y": ("<f4", 4), "z": ("<f4", 8), **fields}
    formats, offsets = zip(*fields.values())
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": point_step})


LIVOX_LAYOUT = _layout(26, intensity=("<f4", 12), tag=("u1", 16), line=("u1", 17), timestamp=("<f8", 18))
DLIO_LAYOUT = _layout(32, intensity=("<f4", 16), t=("<u4", 24), time=("<f4", 24), timestamp=("<f8", 24))
XYZ_LAYOUT = _layout(12)


def stamp_seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def decode_cloud(message: Any) -> Scan:
    """The points, times and intensities, less those that a Livox tags as doubtful. Zeros, NaN and infinity stay."""
    columns = _Columns(message)
    time_s = stamp_seconds(message.header.stamp)
    points = np.empty((columns.count, 3))
    if not columns.count:
        return Scan(time_s, points)
    with np.errstate(all="ignore"):  # padding and overlapping fields hold arbitrary bits
        for axis, name in enumerate("xyz"):
            points[:, axis] = columns[name]
        time_s, offsets_s = point_times({n: columns[n] for n in TIME_FIELDS if n in columns}, time_s, points)
        # Nothing depends on intensities, so a broken field is no reason to refuse the cloud.
        intensities = None
        with suppress(InputError):
            intensities = columns["intensity"].astype(float)
    scan = Scan(time_s, points, offsets_s=offsets_s, intensities=intensities)
    tagged = "tag" in columns and columns["tag"].dtype == np.uint8
    return confident_scan(scan, columns["tag"]) if tagged else scan


class _Columns:
    """A cloud's fields by name, each checked against the size of the data."""

    def __init__(self, message: Any) -> None:
        self._fields = {field.name.lower(): field for field in message.fields}
        self._data = np.frombuffer(message.data, np.uint8)
        self._order = ">" if message.is_bigendian else "<"
        self._shape = height, width = int(message.height), int(message.width)
        self._point_step = int(message.point_step)
        self.count = height * width
        # Some drivers leave row_step at zero, and some filters leave it as it was before they removed points.
        packed = width * self._point_step
        padded = message.row_step > packed and len(self._data) > height * packed
        self._row_step = int(message.row_step) if padded else packed
        needed = (height - 1) * self._row_step + packed
        if self.count and (len(self._data) < needed or not self._point_step):
            raise InputError(
                f"the cloud claims {height} x {width} points of {self._point_step} bytes, "
                f"but holds {len(self._data)} bytes"
            )

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise InputError(f"the cloud has no field {name!r}, only {list(self._fields)}")
        field = self._fields[name]
        if field.datatype not in _TYPES:
            raise InputError(f"the cloud's field {name!r} has the unknown datatype {field.datatype}")
        kind = np.dtype(self._order + _TYPES[field.datatype])
        if field.offset + kind.itemsize > self._point_step:
            raise InputError(f"the cloud's field {name!r} ends past its point_step of {self._point_step}")
        return np.ndarray(self._shape, kind, self._data, field.offset, (self._row_step, self._point_step)).reshape(-1)


def encode_cloud(scan: Scan, layout: np.dtype, point_field: Callable[..., Any]) -> dict[str, Any]:
    """All of a PointCloud2's arguments but its header: `PointCloud2(header=header, **encode_cloud(...))`.

    A `timestamp` field gets absolute nanoseconds, as Livox's driver writes it and DLIO passes it on.
    """
    data = array.array("B", bytes(len(scan.points) * layout.itemsize))  # the one type that rclpy takes without a loop
    records = np.frombuffer(data, layout)
    fields = layout.fields or {}  # type: ignore[var-annotated]
    for axis, name in enumerate("xyz"):
        records[name] = scan.points[:, axis]
    if "timestamp" in fields:
        records["timestamp"] = scan.time_s * 1e9 + (0.0 if scan.offsets_s is None else scan.offsets_s * 1e9)
    if "intensity" in fields and scan.intensities is not None:
        records["intensity"] = scan.intensities
    codes = {code: number for number, code in _TYPES.items()}
    return {
        "height": 1,
        "width": len(records),
        "fields": [point_field(name=n, offset=f[1], datatype=codes[f[0].str[1:]], count=1) for n, f in fields.items()],
        "is_bigendian": False,
        "point_step": layout.itemsize,
        "row_step": len(data),
        "data": data,
        "is_dense": bool(np.isfinite(scan.points).all()),
    }
