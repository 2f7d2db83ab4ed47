"""Point-cloud files: PCD, PLY, LAS and LAZ, told apart by their first bytes. Coordinates stay float64."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.tools.io.points.body import MAX_BYTES
from mighty_planner.tools.io.points.las import read_las
from mighty_planner.tools.io.points.pcd import read_pcd
from mighty_planner.tools.io.points.ply import read_ply
from mighty_planner.tools.io.text import decode_text, encoding_of

_MAX_HEADER_BYTES = 100_000
_FLOAT32_COARSE_M = 2.0**19  # from here on, float32 steps by more than 6 cm
_SAVE = ", which is not read; save its points as PCD, PLY, LAS or LAZ"
_BAG = ", and not a point file; `mighty replay` reads it"
_OTHER_KINDS = {
    b"# Octomap": f"an OctoMap{_SAVE}",
    b"ASTM-E57": f"an E57 file{_SAVE}",
    b"glTF": f"a glTF model{_SAVE}",
    b"DRACO": f"a Draco file{_SAVE}",
    b"\x93NUMPY": f"a NumPy array{_SAVE}",
    b"# vtk": f"a VTK file{_SAVE}",
    b"PK\x03\x04": "a ZIP archive; unpack it first",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"\x89MCAP": f"an MCAP bag{_BAG}",
    b"#ROSBAG": f"a ROS 1 bag{_BAG}",
    b"SQLite format": f"an SQLite database, such as a ROS 2 bag{_BAG}",
    b"version https://git-lfs": "a Git LFS pointer; `git lfs pull` fetches the file itself",
}


class PointFile(NamedTuple):
    points: Array  # (N, 3), every point as it was saved, in metres: zeros and NaN stay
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
        return read_las(file, size, notes)
    for signature, kind in _OTHER_KINDS.items():
        if start.startswith(signature):
            raise InputError(f"this is {kind}")
    if encoding_of(start) != "utf-8" or b"\r" in start and b"\n" not in start:
        file = io.BytesIO(decode_text(file.read(), "the text").encode())
    header = _header(file)
    return read_ply(file, header, notes) if header[0][0].lower() == "ply" else read_pcd(file, header)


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
