"""A recording of any kind as one stream of messages: a folder or a bare file, split or compressed, whole or cut off."""

from __future__ import annotations

import heapq
import re
import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from mighty_planner.errors import InputError
from mighty_planner.tools.io.bags import mcap, ros1, sqlite
from mighty_planner.tools.io.bags.records import (
    MAX_RECORD_BYTES,
    ZSTD_MAGIC,
    Damaged,
    Record,
    Topic,
    read_some,
    unpacked,
)
from mighty_planner.tools.io.text import read_text

_READERS = {mcap.MAGIC: mcap.read_mcap, ros1.MAGIC: ros1.read_ros1, sqlite.MAGIC: sqlite.read_sqlite}
_PART = re.compile(r"[^.].*\.(db3|mcap|bag|bag\.active)(\.zstd)?")
_METADATA = "metadata.yaml"


class Bag:
    """`warnings` fills as the damage is met, so read it after a pass."""

    def __init__(self, parts: list[Path], warnings: list[str]) -> None:
        self._parts = parts
        self.warnings = warnings

    def as_stored(self, topics: Collection[Topic] | None = None) -> Iterator[Record]:
        """Messages in the order of the files; those of every topic unless some are named."""
        for part in self._parts:
            start = _start_of(part)
            reader = next((read for magic, read in _READERS.items() if start.startswith(magic)), None)
            try:
                if reader is None:
                    raise Damaged("it does not start as a bag does" if start else "it is empty")
                yield from (_plain(record) for record in reader(part) if topics is None or record.topic in topics)
            except (Damaged, struct.error, KeyError) as error:
                cause = error if isinstance(error, Damaged) else "a record is incomplete"
                warning = f"{part.name} is cut off or damaged ({cause}); the messages that it still holds are used."
                if warning not in self.warnings:
                    self.warnings.append(warning)

    def by_time(self, topics: Collection[Topic]) -> Iterator[Record]:
        """Messages by the time that they were logged, for a bag stored topic by topic. It is read once a topic."""
        return heapq.merge(*(self.as_stored([topic]) for topic in sorted(topics)), key=lambda record: record.logged_ns)


@contextmanager
def open_bag(path: str | Path) -> Iterator[Bag]:
    """Files that are compressed as a whole are unpacked into the system's temporary folder while the bag is open."""
    path = Path(path)
    warnings: list[str] = []
    if path.name == _METADATA and path.exists():
        path = path.parent
    if path.is_dir():
        parts = _parts_in(path, warnings)
    elif (start := _start_of(path)).startswith((*_READERS, ZSTD_MAGIC)):
        parts = [path]
    else:
        raise InputError(f"{path} is {'not a bag: expected sqlite3, MCAP or ROS 1 format 2.0' if start else 'empty'}")
    with TemporaryDirectory(prefix="mighty-") as scratch:
        yield Bag([_unpacked_file(part, Path(scratch), warnings) for part in parts], warnings)


def _parts_in(folder: Path, warnings: list[str]) -> list[Path]:
    """In the order of their numbers. Playing a compressed bag leaves a plain copy of a part, which counts once."""
    names = sorted((entry.name for entry in folder.iterdir() if _PART.fullmatch(entry.name)), reverse=True)
    found = {name.removesuffix(".zstd"): folder / name for name in names}
    if not found:
        raise InputError(f"{folder} holds no .db3, .mcap or .bag file")
    listed = _listed_parts(folder)
    if listed is None and not all(".bag" in name for name in found):
        warnings.append(f"{_METADATA} is missing or unreadable, as after a power loss; the files found are used.")
    if listed and listed & found.keys():
        warnings += [f"{name} is listed in {_METADATA} but missing." for name in sorted(listed - found.keys())]
        found = {name: part for name, part in found.items() if name in listed}
    return [found[name] for name in sorted(found, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))]


def _listed_parts(folder: Path) -> set[str] | None:
    try:
        listed = yaml.safe_load(read_text(folder / _METADATA, 5_000_000))["rosbag2_bagfile_information"]
        return {Path(name).name.removesuffix(".zstd") for name in listed["relative_file_paths"]}
    except (OSError, ValueError, yaml.YAMLError, KeyError, TypeError, RecursionError):
        return None


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _unpacked_file(part: Path, scratch: Path, warnings: list[str]) -> Path:
    if not _start_of(part).startswith(ZSTD_MAGIC):
        return part
    plain = scratch / part.name
    with part.open("rb") as source, unpacked(source, "zstd") as stream, plain.open("wb") as target:
        try:
            while block := read_some(stream, 2**16):
                target.write(block)
        except Damaged as error:
            warnings.append(f"{part.name} is cut off or damaged ({error}); its first part is used.")
    return plain


def _plain(record: Record) -> Record:
    """rosbag2 may compress each message. CDR starts with a zero, so the two cannot be confused."""
    if record.topic.ros1 or not record.data.startswith(ZSTD_MAGIC):
        return record
    stream, blocks = unpacked(record.data, "zstd"), []
    while block := read_some(stream, 2**20):
        blocks.append(block)
        if len(blocks) * 2**20 > MAX_RECORD_BYTES:
            raise Damaged(f"a message unpacks to more than the limit of {MAX_RECORD_BYTES:,} bytes")
    return record._replace(data=b"".join(blocks))
