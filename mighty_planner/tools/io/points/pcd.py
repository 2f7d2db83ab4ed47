"""PCD: ASCII, binary and compressed."""

from __future__ import annotations

import io
from typing import Any, BinaryIO

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.tools.io.points.body import MAX_BYTES, bytes_left, check_count, read_rows, xyz_columns


def read_pcd(file: BinaryIO, header: list[list[str]]) -> Array:
    from pypcd4 import MetaData, PointCloud

    entries = {words[0].upper(): words[1:] for words in header}
    if missing := [key for key in ("FIELDS", "SIZE", "TYPE", "DATA") if not entries.get(key)]:
        raise InputError(f"its PCD header has no {missing[0]} line")
    counts = [int(word) for word in entries.get("COUNT", ["1"] * len(entries["FIELDS"]))]
    if len({len(counts), *(len(entries[key]) for key in ("FIELDS", "SIZE", "TYPE"))}) > 1 or sum(counts) > 10_000:
        raise InputError("the FIELDS, SIZE, TYPE and COUNT lines of its header do not agree")
    gridded = int(entries.get("WIDTH", ["0"])[0]) * int(entries.get("HEIGHT", ["1"])[0])
    count = int(entries["POINTS"][0]) if "POINTS" in entries else gridded
    check_count(max(count, gridded), 0, 0)
    if gridded > count:
        raise InputError(f"its header claims {count:,} points, but WIDTH x HEIGHT is {gridded:,}")
    names = [name for name, repeats in zip(entries["FIELDS"], counts) for _ in range(repeats)]
    encoding = entries["DATA"][0].lower()
    if encoding == "ascii":
        return read_rows(file, names, count, last_in_file=True)
    if encoding not in ("binary", "binary_compressed"):
        raise InputError(f"DATA must be ascii, binary or binary_compressed, not {encoding!r}")
    # pypcd4 wants every line of a version 0.7 header, and a different name for each field.
    fields = tuple(f"field{n}" for n in range(len(counts)))
    layout: dict[str, Any] = {"size": entries["SIZE"], "type": entries["TYPE"], "count": counts, "data": encoding}
    metadata = MetaData(fields=fields, points=count, width=count, **layout)
    body = _binary_body(file, count, count * metadata.build_dtype().itemsize, encoding)
    stream: Any = io.BytesIO(metadata.compose_header().encode() + body)
    records: Any = PointCloud.from_fileobj(stream).pc_data
    return np.column_stack([records[records.dtype.names[column]] for column in xyz_columns(names)])


def _binary_body(file: BinaryIO, count: int, plain_bytes: int, encoding: str) -> bytes:
    held, needed = bytes_left(file), plain_bytes
    if encoding == "binary_compressed":
        sizes = file.read(8)
        file.seek(-len(sizes), io.SEEK_CUR)
        needed, unpacked = 8 + int.from_bytes(sizes[:4], "little"), int.from_bytes(sizes[4:], "little")
        if held >= needed and not plain_bytes <= unpacked <= MAX_BYTES:
            raise InputError(f"its header claims {count:,} points, which do not fit its {unpacked:,} bytes of data")
    check_count(count, needed, held)
    return file.read(needed)
