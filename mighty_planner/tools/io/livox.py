"""Livox's CustomMsg, read from its serialised bytes, since deserialising makes a Python object of every point."""

from __future__ import annotations

import struct

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.tools.io.scans import only
from mighty_planner.types import Scan

# Three pairs of bits grade a point for smear, for rain or dust, and for other faults: 0 high, 1 medium, 2 low.
_LOW_CONFIDENCE = 0b101010
_POINT = np.dtype([("offset_time", "<u4"), ("xyz", "<f4", 3), ("reflectivity", "u1"), ("tag", "u1"), ("line", "u1")])
_CDR_STRIDE = 20  # each point but the last is padded to four bytes
_CDR_LITTLE_ENDIAN = b"\0\1\0\0"


def confident_scan(scan: Scan, tags: Array) -> Scan:
    """The scan without the points whose tags (N,) say low confidence."""
    return only(scan, (tags & _LOW_CONFIDENCE) == 0)


def decode_custom(raw: bytes | memoryview, ros1: bool = False) -> tuple[Scan, str]:
    """The scan and its frame's name, from CDR as a subscription with `raw=True` gets it, or from ROS 1's encoding."""
    body = memoryview(raw)[4:]  # past CDR's encapsulation, or ROS 1's sequence number
    try:
        order = "<" if ros1 or raw[1] & 1 else ">"
        seconds, nanoseconds, length = struct.unpack_from(order + "iII", body)
        frame = bytes(body[12 : 12 + length]).rstrip(b"\0").decode(errors="replace")
        start = 12 + length + (0 if ros1 else -(12 + length) % 8)
        timebase_ns, _, count = struct.unpack_from(order + "QI4xI", body, start)
    except (struct.error, IndexError):
        raise InputError(f"a Livox CustomMsg of {len(raw)} bytes ends inside its header") from None
    data, stride = body[start + 20 :], _POINT.itemsize if ros1 else _CDR_STRIDE
    if count and len(data) < (count - 1) * stride + _POINT.itemsize:
        raise InputError(f"a Livox CustomMsg claims {count} points, but holds {len(data) // stride}")
    # The header is on the clock that odometry shares. The driver makes timebase equal to it.
    time_s = seconds + nanoseconds * 1e-9 or timebase_ns * 1e-9
    if not count:
        return Scan(time_s, np.empty((0, 3))), frame
    records: Array = np.ndarray((count,), _POINT.newbyteorder("<" if order == "<" else ">"), data, 0, (stride,))
    with np.errstate(invalid="ignore"):
        points, intensities = records["xyz"].astype(float), records["reflectivity"].astype(float)
    scan = Scan(time_s, points, True, records["offset_time"] * 1e-9, intensities)
    return confident_scan(scan, records["tag"]), frame


def encode_custom(scan: Scan, frame: str) -> bytes:
    """A CustomMsg in CDR, ready for `publish` or for a bag."""
    count, time_ns = len(scan.points), round(scan.time_s * 1e9)
    name = frame.encode() + b"\0"
    head = struct.pack("<iII", *divmod(time_ns, 10**9), len(name)) + name
    head += bytes(-len(head) % 8) + struct.pack("<QI4xI", time_ns, count, count)
    data = bytearray(count * _CDR_STRIDE)
    records: Array = np.ndarray((count,), _POINT, data, 0, (_CDR_STRIDE,))
    records["xyz"] = scan.points
    if scan.offsets_s is not None:
        records["offset_time"] = np.rint(scan.offsets_s * 1e9)
    if scan.intensities is not None:
        records["reflectivity"] = np.rint(scan.intensities).clip(0, 255)
    return _CDR_LITTLE_ENDIAN + head + data[:-1]
