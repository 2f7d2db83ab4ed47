"""MCAP, in ROS 2's encoding or in ROS 1's, through the mcap library's reader that needs no index."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from mighty_planner.tools.io.bags.records import MAX_RECORD_BYTES, Damaged, Record, Topic, read_some, topic_of, unpacked

MAGIC = b"\x89MCAP0\r\n"
_MOST_ZERO_READS = 1000  # in a row


class _Watched:
    """A stream that notices where it ends, since the library takes a record that is cut short for a whole one."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._zero_reads = stream, 0
        self.has_ended = self.is_cut = self._padded = False

    def read(self, size: int) -> bytes:
        if self.is_cut and not self._padded:  # the library skips to the record's end before it yields a cut chunk
            self._padded = True
            return b"\0"
        data = read_some(self._stream, size)
        self.has_ended |= len(data) < size
        self.is_cut |= len(data) < size and size > 1  # a record begins with a read of one byte
        self._zero_reads = 0 if any(data[:8]) else self._zero_reads + 1
        if self._zero_reads > _MOST_ZERO_READS:
            raise Damaged("it ends in zeros")
        return data


def read_mcap(path: Path) -> Iterator[Record]:
    from mcap.records import Channel, Message, Schema

    schemas: dict[int, str] = {}
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        for record in _records(file):
            if isinstance(record, Message) and record.channel_id in topics:
                yield Record(topics[record.channel_id], record.log_time, record.data)
            elif isinstance(record, Schema):
                schemas[record.id] = record.name
            elif isinstance(record, Channel) and (encoding := record.message_encoding) in ("cdr", "ros1"):
                topics[record.id] = topic_of(record.topic, schemas.get(record.schema_id, ""), encoding == "ros1")


def _records(stream: IO[bytes], in_chunk: bool = False) -> Iterator[Any]:
    """Chunks are unpacked here, bit by bit, so that one that is cut short still yields its whole records."""
    from mcap.exceptions import McapError
    from mcap.records import Chunk
    from mcap.stream_reader import StreamReader

    watched: Any = _Watched(stream)
    try:
        for record in StreamReader(watched, in_chunk, emit_chunks=True, record_size_limit=MAX_RECORD_BYTES).records:
            if isinstance(record, Chunk) and not in_chunk:
                yield from _records(unpacked(record.data, record.compression), in_chunk=True)
            elif not watched.has_ended:
                yield record
    except (McapError, ValueError, struct.error) as error:
        if not (in_chunk and watched.has_ended and not watched.is_cut):
            raise Damaged("it ends early" if watched.has_ended else f"a record is garbled: {error}") from None
