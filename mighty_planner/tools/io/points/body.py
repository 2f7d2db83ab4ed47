"""What the readers share: the limits, the checks of a header against its data, and points as text."""

from __future__ import annotations

import io
from typing import BinaryIO

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError

MAX_POINTS = 50_000_000
MAX_BYTES = 2_000_000_000


def check_count(count: int, least_bytes: int, held_bytes: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"its header claims {count:,} points, and the limit is {MAX_POINTS:,}; crop or thin it")
    if count <= 0:
        raise InputError("it holds no points")
    if held_bytes < least_bytes:
        raise InputError(f"cut off: {count:,} points need {least_bytes:,} bytes, and it holds {held_bytes:,}")


def bytes_left(file: BinaryIO) -> int:
    here = file.tell()
    return file.seek(0, io.SEEK_END) - file.seek(here)


def xyz_columns(names: list[str]) -> list[int]:
    names = [name.lower() for name in names]
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"it needs the fields x, y and z, and has {' '.join(names[:20]) or 'none'}")
    return [names.index(axis) for axis in "xyz"]


def read_rows(file: BinaryIO, names: list[str], count: int, last_in_file: bool) -> Array:
    """Points as text. The libraries would round them to the header's float32, and lose a survey's digits."""
    check_count(count, 2 * len(names) * count - 1, bytes_left(file))
    lines = (line.decode("latin-1") for line in file if line.strip(b" \t\r\n\x1a\0"))
    try:
        columns = [*xyz_columns(names), len(names) - 1]  # the last column shows a line that was cut short
        points = np.loadtxt(lines, usecols=columns, max_rows=count, ndmin=2)[:, :3]
    except InputError:
        raise
    except (ValueError, IndexError) as error:
        raise InputError(f"a point is cut off or is not {len(names)} numbers apart by spaces: {error}") from None
    if len(points) < count:
        raise InputError(f"cut off: its header claims {count:,} points, and it holds {len(points):,}")
    if last_in_file and any(not line.startswith("#") for line in lines):
        raise InputError(f"it holds more than the {count:,} points that its header claims")
    return points
