"""The units of a LAS file's coordinates, from the WKT or the GeoTIFF keys in its header."""

from __future__ import annotations

import struct
from typing import Any, BinaryIO, NamedTuple

from mighty_planner.errors import InputError

_PROJECTION, _WKT, _GEO_KEYS = "LASF_Projection", 2112, 34735
_MODEL, _PROJECTED, _LINEAR_UNIT, _VERTICAL, _VERTICAL_UNIT = 1024, 3072, 3076, 4096, 4099  # GeoTIFF keys
_GEOGRAPHIC_MODEL, _USER_DEFINED = 2, 32767
_RECORD = struct.Struct("<2x16sHQ32x")  # the header of an extended record
_MOST_RECORDS, _LONGEST_WKT = 100, 100_000
_IN_DEGREES = "its coordinates are latitude and longitude; project it to metres first, as with `pdal translate`"


class Unit(NamedTuple):
    name: str
    metres: float


_METRE = Unit("metre", 1.0)


def metres_per_unit(header: Any, file: BinaryIO, notes: list[str]) -> tuple[float, float, float]:
    """Along x, y and z, for a laspy header. Heights without a unit of their own have that of x and y."""
    records = {vlr.record_id: bytes(vlr.record_data_bytes()) for vlr in header.vlrs if vlr.user_id == _PROJECTION}
    wkt = (records.get(_WKT) or _extended_wkt(header, file)).decode("utf-8", "replace").strip("\0 \r\n")
    if not wkt and _GEO_KEYS not in records:
        return 1.0, 1.0, 1.0
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        level, upright = _of_system(CRS.from_wkt(wkt)) if wkt else _of_keys(records[_GEO_KEYS])
    except (CRSError, KeyError):
        notes.append("The header's coordinate system cannot be read, so the coordinates are taken to be metres.")
        return 1.0, 1.0, 1.0
    level = level or _METRE
    upright = upright or level
    if level.metres != 1 or upright.metres != 1:
        heights = "" if upright == level else f", and that of its heights the {upright.name}"
        notes.append(f"The file's unit is the {level.name}{heights}. It was converted, so give all places in metres.")
    return level.metres, level.metres, upright.metres


def _of_system(system: Any) -> tuple[Unit | None, Unit | None]:
    """The level unit and the upright one of a pyproj CRS."""
    if system.is_geographic:
        raise InputError(_IN_DEGREES)
    units = {axis.direction == "up": Unit(axis.unit_name, axis.unit_conversion_factor) for axis in system.axis_info}
    return units.get(False), units.get(True)


def _of_keys(directory: bytes) -> tuple[Unit | None, Unit | None]:
    """The same from GeoTIFF keys, in which a unit goes before that of a named system."""
    from pyproj import CRS
    from pyproj.database import get_units_map

    entries = struct.iter_unpack("<4H", directory[8 : len(directory) // 8 * 8])
    keys = {key: value for key, place, _, value in entries if place == 0 and 0 < value < _USER_DEFINED}
    if keys.get(_MODEL) == _GEOGRAPHIC_MODEL and _PROJECTED not in keys:
        raise InputError(_IN_DEGREES)
    units = {int(unit.code): Unit(unit.name, unit.conv_factor) for unit in get_units_map("EPSG", "linear").values()}

    def unit(unit_key: int, system_key: int, axis: int) -> Unit | None:
        if unit_key in keys:
            return units[keys[unit_key]]
        return _of_system(CRS.from_epsg(keys[system_key]))[axis] if system_key in keys else None

    return unit(_LINEAR_UNIT, _PROJECTED, 0), unit(_VERTICAL_UNIT, _VERTICAL, 1)


def _extended_wkt(header: Any, file: BinaryIO) -> bytes:
    """From the records after the points. laspy would read them all, whatever size they claim."""
    place, size = int(header.start_of_first_evlr), file.seek(0, 2)
    for _ in range(min(int(header.number_of_evlrs), _MOST_RECORDS)):
        if place + _RECORD.size > size:
            break
        file.seek(place)
        user, record_id, length = _RECORD.unpack(file.read(_RECORD.size))
        if (user.rstrip(b"\0"), record_id) == (_PROJECTION.encode(), _WKT):
            return file.read(min(length, _LONGEST_WKT))
        place += _RECORD.size + length
    return b""
