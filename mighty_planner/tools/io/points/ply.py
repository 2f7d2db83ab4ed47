"""The vertices of a PLY file. plyfile would read them, but it is under the GPL."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.tools.io.points.body import bytes_left, check_count, read_rows, xyz_columns

_TYPES = dict(char="i1", uchar="u1", short="i2", ushort="u2", int="i4", uint="u4", float="f4", double="f8")
_TYPES |= {np.dtype(code).name: code for code in _TYPES.values()}


def read_ply(file: BinaryIO, header: list[list[str]], notes: list[str]) -> Array:
    starts = [n for n, words in enumerate(header) if words[0] == "element" and int(words[2])]
    if not starts or header[starts[0]][1] != "vertex":
        raise InputError("it holds no points, or they are not its first element")
    if any(header[n][1] == "face" for n in starts):
        notes.append("The file is a mesh, and only its vertices are obstacles. Sample its faces densely first.")
    count = int(header[starts[0]][2])
    end = next(n for n, words in enumerate(header) if n > starts[0] and words[0] != "property")
    properties = header[starts[0] + 1 : end]
    if any(words[1] == "list" for words in properties):
        raise InputError("its vertices have a list property, which cannot be read")
    names = [words[-1] for words in properties]
    if header[1][:2] == ["format", "ascii"]:
        return read_rows(file, names, count, last_in_file=len(starts) == 1)
    if header[1][1] not in ("binary_little_endian", "binary_big_endian"):
        raise InputError(f"its format {header[1][1]!r} is not one of PLY's")
    if unknown := [words[1] for words in properties if words[1] not in _TYPES]:
        raise InputError(f"its property type {unknown[0]!r} is not one of PLY's")
    order = "<" if "little" in header[1][1] else ">"
    layout = np.dtype([(f"p{n}", order + _TYPES[words[1]]) for n, words in enumerate(properties)])
    check_count(count, layout.itemsize * count, bytes_left(file))
    records = np.frombuffer(file.read(layout.itemsize * count), layout)
    return np.column_stack([records[f"p{column}"] for column in xyz_columns(names)])
