"""rosbag2's sqlite3 storage. SQLite refuses a file that is cut off, so its pages are then read one by one.

Told to ignore the damage, SQLite can lose every message of such a file, since it finds them through its tree.
The page layout is specified at sqlite.org/fileformat.html.
"""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any

from mighty_planner.tools.io.bags.records import MAX_RECORD_BYTES, Damaged, Record, Topic, read_exactly, topic_of

MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 0x0D
_INTEGER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # by serial type


def read_sqlite(path: Path) -> Iterator[Record]:
    # A write-ahead log that a crash left behind holds the last messages. Without one, nothing beside it is touched.
    mode = "mode=ro" if path.with_name(path.name + "-wal").exists() else "immutable=1"
    last_id = 0
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as database:
            listed = database.execute("SELECT id, name, type FROM topics WHERE serialization_format = 'cdr'")
            topics = {id: topic_of(str(name), str(type_name), False) for id, name, type_name in listed}
            for row in database.execute("SELECT id, topic_id, timestamp, data FROM messages ORDER BY id"):
                last_id = row[0]
                yield from _record(topics, *row[1:])
            pages, page_size = (database.execute(f"PRAGMA page_{key}").fetchone()[0] for key in ("count", "size"))
        if mode == "immutable=1" and path.stat().st_size < pages * page_size:
            raise Damaged("it ends early")
    except (sqlite3.Error, UnicodeDecodeError) as error:
        yield from _salvaged(path, last_id)
        raise Damaged(f"SQLite says: {error}") from None


def _record(topics: dict[int, Topic], topic_id: Any, logged_ns: Any, data: Any) -> Iterator[Record]:
    if topic_id in topics and isinstance(logged_ns, int) and isinstance(data, bytes):
        yield Record(topics[topic_id], logged_ns, data)


def _salvaged(path: Path, last_id: int) -> Iterator[Record]:
    """The messages after `last_id`. A row's table shows in its columns, and a topic is stored before its messages."""
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        for row_id, columns in _rows(file):
            if len(columns) >= 4 and columns[0] is None and columns[3] == "cdr":
                topics[row_id] = topic_of(str(columns[1]), str(columns[2]), False)
            elif len(columns) == 4 and row_id > last_id:
                yield from _record(topics, *columns[1:])


def _rows(file: IO[bytes]) -> Iterator[tuple[int, list[Any]]]:
    """Every whole row in every table's leaf pages."""
    (size,) = struct.unpack_from(">H", read_exactly(file, 100), 16)
    size = 65536 if size == 1 else max(size, 512)
    for offset in range(size, file.seek(0, 2) - size + 1, size):
        file.seek(offset)
        if (page := file.read(size))[0] != _TABLE_LEAF:
            continue
        for cell in range(min(struct.unpack_from(">H", page, 3)[0], size // 6)):
            with suppress(Damaged, IndexError, struct.error):
                length, at = _varint(page, struct.unpack_from(">H", page, 8 + 2 * cell)[0])
                row_id, at = _varint(page, at)
                yield row_id, _columns(_payload(file, page, at, length))


def _payload(file: IO[bytes], page: bytes, at: int, length: int) -> bytes:
    """A row's bytes: those in its page, then those in its chain of overflow pages."""
    size = len(page)
    if length <= size - 35:
        return page[at : at + length]
    least = (size - 12) * 32 // 255 - 23
    local = least + (length - least) % (size - 4)
    local = local if local <= size - 35 else least
    parts, link = [page[at : at + local]], page[at + local : at + local + 4]
    for _ in range(-((local - length) // (size - 4))):
        if length > MAX_RECORD_BYTES or not any(link):
            raise Damaged("a row's pages are lost")
        file.seek((int.from_bytes(link, "big") - 1) * size)
        link = read_exactly(file, 4)
        parts.append(read_exactly(file, size - 4))
    return b"".join(parts)[:length]


def _columns(payload: bytes) -> list[Any]:
    header_end, at = _varint(payload, 0)
    start = header_end
    columns: list[Any] = []
    while at < header_end:
        kind, at = _varint(payload, at)
        value = payload[start : start + (_INTEGER_SIZES[kind] if kind < 12 else (kind - 12) // 2)]
        start += len(value)
        if kind >= 12:
            columns.append(value.decode(errors="replace") if kind % 2 else value)
        else:
            columns.append({0: None, 8: 0, 9: 1}.get(kind, int.from_bytes(value, "big", signed=True)))
    return columns


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number at an offset, and the offset after it."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9
