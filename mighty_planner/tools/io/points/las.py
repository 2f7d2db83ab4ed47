"""LAS and LAZ."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.tools.io.points.body import check_count
from mighty_planner.tools.io.points.las_units import metres_per_unit

_CHUNK_POINTS = 500_000


def read_las(file: BinaryIO, size: int, notes: list[str]) -> Array:
    """In metres."""
    import laspy

    fixed = file.read(104)
    file.seek(0)
    data_start, records = int.from_bytes(fixed[96:100], "little"), int.from_bytes(fixed[100:], "little")
    if len(fixed) < 104 or data_start > size or 54 * records > data_start:  # laspy would read on for each record
        raise InputError("cut off or damaged inside its header")
    with laspy.open(file, closefd=False, read_evlrs=False) as reader:
        header, count = reader.header, int(reader.header.point_count)
        check_count(count, 0 if header.are_points_compressed else count * header.point_format.size, size - data_start)
        parts = [np.column_stack([part.x, part.y, part.z]) for part in reader.chunk_iterator(_CHUNK_POINTS)]
    if (held := sum(map(len, parts))) < count:
        raise InputError(f"cut off: its header claims {count:,} points, and it holds {held:,}")
    return np.concatenate(parts) * metres_per_unit(header, file, notes)
