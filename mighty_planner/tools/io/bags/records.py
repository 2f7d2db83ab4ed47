"""What the containers share."""

from __future__ import annotations

import bz2
import io
import sys
from typing import IO, NamedTuple, cast

MAX_RECORD_BYTES = 500_000_000
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Topic(NamedTuple):
    name: str
    type: str  # as ROS 2 spells it: package/msg/Name
    ros1: bool  # in ROS 1's encoding, and otherwise in CDR


class Record(NamedTuple):
    topic: Topic
    logged_ns: int
    data: bytes


class Damaged(Exception):
    """Nothing more can be read from a file. What came before is good."""


def topic_of(name: str, type_name: str, ros1: bool) -> Topic:
    package, _, message = type_name.replace("/msg/", "/").partition("/")
    return Topic("/" + name.lstrip("/"), f"{package}/msg/{message}", ros1)


def read_some(stream: IO[bytes], size: int) -> bytes:
    """Up to `size` bytes: fewer only where the stream ends."""
    if not 0 <= size <= MAX_RECORD_BYTES:
        raise Damaged(f"a record claims {size:,} bytes, and the limit is {MAX_RECORD_BYTES:,}")
    try:
        return stream.read(size)
    except Exception as error:  # each decompressor has its own
        raise Damaged("it ends early" if isinstance(error, EOFError) else f"it cannot be unpacked: {error}") from None


def read_exactly(stream: IO[bytes], size: int) -> bytes:
    data = read_some(stream, size)
    if len(data) < size:
        raise Damaged("it ends early")
    return data


def unpacked(source: IO[bytes] | bytes, compression: str) -> IO[bytes]:
    """A stream that decompresses as it is read."""
    stream = io.BytesIO(source) if isinstance(source, bytes) else source
    if compression in ("", "none"):
        return stream
    if compression == "bz2":
        return bz2.BZ2File(stream)
    if compression == "lz4":
        from lz4.frame import LZ4FrameFile

        return cast(IO[bytes], LZ4FrameFile(stream))
    if compression != "zstd":
        raise Damaged(f"its compression {compression[:20]!r} is unknown")
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return cast(IO[bytes], zstd.ZstdFile(stream))
