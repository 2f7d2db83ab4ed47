"""MCAP, in ROS 2's encoding or in ROS 1's. The format is specified at mcap.dev/spec."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mighty_planner.tools.io.bags.records import Damaged, Record, Topic, read_exactly, read_some, topic_of, unpacked

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F


def read_mcap(path: Path) -> Iterator[Record]:
    schemas: dict[int, str] = {}
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for opcode, body in _records(file):
            if opcode == _MESSAGE:
                channel, _, logged_ns = struct.unpack_from("<HIQ", body)
                if channel in topics:
                    yield Record(topics[channel], logged_ns, body[22:])
            elif opcode == _SCHEMA:
                schemas[struct.unpack_from("<H", body)[0]] = _string(body, 2)[0]
            elif opcode == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", body)
                name, end = _string(body, 4)
                if (encoding := _string(body, end)[0]) in ("cdr", "ros1"):
                    topics[channel] = topic_of(name, schemas.get(schema, ""), encoding == "ros1")
            elif opcode in (_DATA_END, _FOOTER):
                file.seek(-len(MAGIC), 2)
                if file.read() == MAGIC:
                    return
                raise Damaged("its index is incomplete")
    raise Damaged("it ends early")


def _records(stream: IO[bytes], in_chunk: bool = False) -> Iterator[tuple[int, bytes]]:
    """Each record's opcode and body, with chunks opened. A chunk that is cut short yields its whole records."""
    while start := read_some(stream, 1):
        opcode, size = start[0], int.from_bytes(read_exactly(stream, 8), "little")
        if opcode == 0:
            raise Damaged("it ends in zeros")
        if opcode != _CHUNK or in_chunk:
            yield opcode, read_exactly(stream, size)
            continue
        if size >= 2**63:  # some writers fill in a chunk's size when they close it
            raise Damaged("its last chunk was never closed")
        body = read_some(stream, size)
        compression, end = _string(body, 28)
        (length,) = struct.unpack_from("<Q", body, end)
        yield from _records(unpacked(body[end + 8 : end + 8 + length], compression), in_chunk=True)


def _string(body: bytes, start: int) -> tuple[str, int]:
    """The text at an offset, and the offset after it."""
    end = start + 4 + struct.unpack_from("<I", body, start)[0]
    return body[start + 4 : end].decode(errors="replace"), end
