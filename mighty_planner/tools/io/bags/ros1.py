"""ROS 1's bag format 2.0, specified at wiki.ros.org/Bags/Format/2.0."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mighty_planner.tools.io.bags.records import Damaged, Record, Topic, read_exactly, read_some, topic_of, unpacked

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\2", b"\3", b"\5", b"\7"


def read_ros1(path: Path) -> Iterator[Record]:
    topics: dict[bytes, Topic] = {}
    index_start = 0
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for fields, data in _records(file):
            if fields["op"] == _MESSAGE and fields["conn"] in topics:
                seconds, nanoseconds = struct.unpack("<II", fields["time"])
                yield Record(topics[fields["conn"]], seconds * 10**9 + nanoseconds, data)
            elif fields["op"] == _CONNECTION:
                name, type_name = (text.decode(errors="replace") for text in (fields["topic"], _fields(data)["type"]))
                topics[fields["conn"]] = topic_of(name, type_name, ros1=True)
            elif fields["op"] == _BAG_HEADER:
                index_start = int.from_bytes(fields["index_pos"], "little")
        if not 0 < index_start <= file.tell():
            raise Damaged("it ends early")


def _records(stream: IO[bytes], in_chunk: bool = False) -> Iterator[tuple[dict[str, bytes], bytes]]:
    """Each record's header and data, with chunks opened. A chunk that is cut short yields its whole records."""
    while start := read_some(stream, 4):
        fields = _fields(read_exactly(stream, int.from_bytes(start, "little")))
        size = int.from_bytes(read_exactly(stream, 4), "little")
        if fields["op"] != _CHUNK or in_chunk:
            yield fields, read_exactly(stream, size)
        else:  # a chunk that was never closed has no size, and runs to the end of the file
            chunk = unpacked(read_some(stream, size) if size else stream, fields["compression"].decode("latin-1"))
            yield from _records(chunk, in_chunk=True)


def _fields(header: bytes) -> dict[str, bytes]:
    fields, start = {}, 0
    while start < len(header):
        end = start + 4 + struct.unpack_from("<I", header, start)[0]
        name, equals, value = header[start + 4 : end].partition(b"=")
        if not equals:
            raise Damaged("a record's header is garbled")
        fields[name.decode("latin-1")], start = value, end
    return fields
