"""Point-cloud files: PCD, PLY, LAS and LAZ, told apart by their first bytes. Coordinates stay float64."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.errors import InputError
from mighty_planner.formats.text import decode_text, encoding_of

MAX_POINTS = 50_000_000
MAX_BYTES = 2_000_000_000
_MAX_HEADER_BYTES = 100_000
_LAS_CHUNK = 500_000
# plyfile would supply these, but it is under the GPL.
_PLY_TYPES = dict(char="i1", uchar="u1", short="i2", ushort="u2", int="i4", uint="u4", float="f4", double="f8")
_PLY_TYPES |= {np.dtype(code).name: code for code in _PLY_TYPES.values()}
_FLOAT32_COARSE_M = 2.0**19  # from here on, float32 steps by more than 6 cm


class PointFile(NamedTuple):
    points: Array  # (N, 3), every point as it was saved: zeros and NaN stay
    warnings: list[str]


def read_points(path: str | Path) -> PointFile:
    """A file's points. One that is cut off, too large or of another kind is refused."""
    notes: list[str] = []
    with open(path, "rb") as file:
        try:
            with warnings.catch_warnings(), np.errstate(invalid="ignore"):
                warnings.simplefilter("ignore")
                stored = _read(file, notes)
                points = np.ascontiguousarray(stored, dtype=float)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ImportError, KeyboardInterrupt):
            raise
        except BaseException as error:  # each library has its own errors, and a Rust panic is not even an Exception
            raise InputError(f"{path} is damaged or cut off: {' '.join(str(error).split())[:200]}") from None
    far_m = np.abs(points[np.isfinite(points)]).max(initial=0) if stored.dtype == np.float32 else 0
    if far_m > _FLOAT32_COARSE_M:
        step_m = np.spacing(np.float32(far_m))
        notes.append(f"The file holds float32, which has rounded its large coordinates to steps of {step_m:.2g} m.")
    return PointFile(points, notes)


def _read(file: BinaryIO, notes: list[str]) -> Array:
    size = file.seek(0, io.SEEK_END)
    if size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES / 1e9:g} GB; crop or thin it")
    file.seek(0)
    start = file.read(4096)
    file.seek(0)
    if start.startswith(b"LASF"):
        return _read_las(file, size)
    if encoding_of(start) != "utf-8" or b"\r" in start and b"\n" not in start:
        file = io.BytesIO(decode_text(file.read(), "the text").encode())
    header = _header(file)
    return _read_ply(file, header, notes) if header[0][0].lower() == "ply" else _read_pcd(file, header)


def _header(file: BinaryIO) -> list[list[str]]:
    """The words of each line of a PCD's or PLY's header, without comments. The file is left at the first point."""
    lines = []
    while file.tell() < _MAX_HEADER_BYTES and (line := file.readline(_MAX_HEADER_BYTES)):
        words = line.decode("utf-8-sig", "replace").split()
        if words and not words[0].startswith("#") and words[0] not in ("comment", "obj_info"):
            lines.append(words)
            if words[0].upper() in ("DATA", "END_HEADER"):
                return lines
    if lines and lines[0][0].upper() in ("PLY", "VERSION", "FIELDS"):
        raise InputError("cut off inside its header")
    raise InputError("not a PCD, PLY, LAS or LAZ file" if file.tell() else "the file is empty")


def _check_count(count: int, least_bytes: int, held_bytes: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"its header claims {count:,} points, and the limit is {MAX_POINTS:,}; crop or thin it")
    if count <= 0:
        raise InputError("it holds no points")
    if held_bytes < least_bytes:
        raise InputError(f"cut off: {count:,} points need {least_bytes:,} bytes, and it holds {held_bytes:,}")


def _bytes_left(file: BinaryIO) -> int:
    here = file.tell()
    return file.seek(0, io.SEEK_END) - file.seek(here)


def _xyz_columns(names: list[str]) -> list[int]:
    names = [name.lower() for name in names]
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"it needs the fields x, y and z, and has {' '.join(names[:20]) or 'none'}")
    return [names.index(axis) for axis in "xyz"]


def _read_rows(file: BinaryIO, names: list[str], count: int, last_in_file: bool) -> Array:
    """Points as text. The libraries would round them to the header's float32, and lose a survey's digits."""
    _check_count(count, 2 * len(names) * count - 1, _bytes_left(file))
    lines = (line.decode("latin-1") for line in file if line.strip(b" \t\r\n\x1a\0"))
    try:
        columns = [*_xyz_columns(names), len(names) - 1]  # the last column shows a line that was cut short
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


def _read_pcd(file: BinaryIO, header: list[list[str]]) -> Array:
    from pypcd4 import MetaData, PointCloud

    entries = {words[0].upper(): words[1:] for words in header}
    if missing := [key for key in ("FIELDS", "SIZE", "TYPE", "DATA") if not entries.get(key)]:
        raise InputError(f"its PCD header has no {missing[0]} line")
    counts = [int(word) for word in entries.get("COUNT", ["1"] * len(entries["FIELDS"]))]
    if len({len(counts), *(len(entries[key]) for key in ("FIELDS", "SIZE", "TYPE"))}) > 1 or sum(counts) > 10_000:
        raise InputError("the FIELDS, SIZE, TYPE and COUNT lines of its header do not agree")
    gridded = int(entries.get("WIDTH", ["0"])[0]) * int(entries.get("HEIGHT", ["1"])[0])
    count = int(entries["POINTS"][0]) if "POINTS" in entries else gridded
    _check_count(max(count, gridded), 0, 0)
    if gridded > count:
        raise InputError(f"its header claims {count:,} points, but WIDTH x HEIGHT is {gridded:,}")
    names = [name for name, repeats in zip(entries["FIELDS"], counts) for _ in range(repeats)]
    encoding = entries["DATA"][0].lower()
    if encoding == "ascii":
        return _read_rows(file, names, count, last_in_file=True)
    if encoding not in ("binary", "binary_compressed"):
        raise InputError(f"DATA must be ascii, binary or binary_compressed, not {encoding!r}")
    # pypcd4 wants every line of a version 0.7 header, and a different name for each field.
    fields = tuple(f"field{n}" for n in range(len(counts)))
    layout: dict[str, Any] = {"size": entries["SIZE"], "type": entries["TYPE"], "count": counts, "data": encoding}
    metadata = MetaData(fields=fields, points=count, width=count, **layout)
    body = _pcd_body(file, count, count * metadata.build_dtype().itemsize, encoding)
    stream: Any = io.BytesIO(metadata.compose_header().encode() + body)
    records: Any = PointCloud.from_fileobj(stream).pc_data
    return np.column_stack([records[records.dtype.names[column]] for column in _xyz_columns(names)])


def _pcd_body(file: BinaryIO, count: int, plain_bytes: int, encoding: str) -> bytes:
    held, needed = _bytes_left(file), plain_bytes
    if encoding == "binary_compressed":
        sizes = file.read(8)
        file.seek(-len(sizes), io.SEEK_CUR)
        needed, unpacked = 8 + int.from_bytes(sizes[:4], "little"), int.from_bytes(sizes[4:], "little")
        if held >= needed and not plain_bytes <= unpacked <= MAX_BYTES:
            raise InputError(f"its header claims {count:,} points, which do not fit its {unpacked:,} bytes of data")
    _check_count(count, needed, held)
    return file.read(needed)


def _read_ply(file: BinaryIO, header: list[list[str]], notes: list[str]) -> Array:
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
        return _read_rows(file, names, count, last_in_file=len(starts) == 1)
    if header[1][1] not in ("binary_little_endian", "binary_big_endian"):
        raise InputError(f"its format {header[1][1]!r} is not one of PLY's")
    if unknown := [words[1] for words in properties if words[1] not in _PLY_TYPES]:
        raise InputError(f"its property type {unknown[0]!r} is not one of PLY's")
    order = "<" if "little" in header[1][1] else ">"
    layout = np.dtype([(f"p{n}", order + _PLY_TYPES[words[1]]) for n, words in enumerate(properties)])
    _check_count(count, layout.itemsize * count, _bytes_left(file))
    records = np.frombuffer(file.read(layout.itemsize * count), layout)
    return np.column_stack([records[f"p{column}"] for column in _xyz_columns(names)])


def _read_las(file: BinaryIO, size: int) -> Array:
    import laspy

    fixed = file.read(104)
    file.seek(0)
    data_start, records = int.from_bytes(fixed[96:100], "little"), int.from_bytes(fixed[100:], "little")
    if len(fixed) < 104 or data_start > size or 54 * records > data_start:  # laspy would read on for each record
        raise InputError("cut off or damaged inside its header")
    with laspy.open(file, closefd=False, read_evlrs=False) as reader:
        header, count = reader.header, int(reader.header.point_count)
        _check_count(count, 0 if header.are_points_compressed else count * header.point_format.size, size - data_start)
        parts = [np.column_stack([part.x, part.y, part.z]) for part in reader.chunk_iterator(_LAS_CHUNK)]
    if (held := sum(map(len, parts))) < count:
        raise InputError(f"cut off: its header claims {count:,} points, and it holds {held:,}")
    return np.concatenate(parts)
