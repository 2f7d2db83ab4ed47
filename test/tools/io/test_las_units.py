"""LAS files in other units than metres, and files of other kinds."""

import struct

import numpy as np
import pytest

from mighty_planner import InputError
from mighty_planner.tools.io.point_files import read_points

laspy, pyproj = map(pytest.importorskip, ("laspy", "pyproj"))

POINTS = np.array([[1000.0, 2000.0, 30.0], [1010.0, 1990.0, 45.5]])
FOOT, SURVEY_FOOT = 0.3048, 1200 / 3937


def wkt(system, version="WKT1_GDAL"):
    return laspy.VLR("LASF_Projection", 2112, "", pyproj.CRS(system).to_wkt(version).encode() + b"\0")


def keys(*pairs):
    entries = b"".join(struct.pack("<4H", key, 0, 1, value) for key, value in pairs)
    return laspy.VLR("LASF_Projection", 34735, "", struct.pack("<4H", 1, 1, 0, len(pairs)) + entries)


def saved(path, record, extended=False):
    cloud = laspy.create(point_format=6, file_version="1.4")
    cloud.x, cloud.y, cloud.z = POINTS.T
    cloud.evlrs = laspy.vlrs.vlrlist.VLRList([record] if extended else [])
    cloud.vlrs.extend([] if extended else [record])
    cloud.write(path)
    return path


@pytest.mark.parametrize(
    ("record", "level", "upright"),
    [
        (wkt("EPSG:2222"), FOOT, FOOT),
        (wkt("EPSG:2263", "WKT2_2019"), SURVEY_FOOT, SURVEY_FOOT),
        (wkt("EPSG:2263+5703"), SURVEY_FOOT, 1),
        (wkt("EPSG:26918+6360"), 1, SURVEY_FOOT),
        (wkt("EPSG:32633"), 1, 1),
        (keys((1024, 1), (3072, 2263)), SURVEY_FOOT, SURVEY_FOOT),
        (keys((1024, 1), (2048, 4269), (3072, 32767), (3076, 9002), (4099, 9001)), FOOT, 1),
        (keys((3072, 26918), (4096, 6360)), 1, SURVEY_FOOT),
    ],
)
@pytest.mark.parametrize("name", ["site.las", "site.laz"])
def test_the_units_of_the_header_are_applied_and_named(tmp_path, name, record, level, upright):
    points, warnings = read_points(saved(tmp_path / name, record))
    np.testing.assert_allclose(points, POINTS * (level, level, upright), rtol=1e-9)
    assert ["foot" in warning for warning in warnings] == [True] * ((level, upright) != (1, 1))


def test_a_system_in_a_record_after_the_points_counts_too(tmp_path):
    np.testing.assert_allclose(read_points(saved(tmp_path / "a.las", wkt("EPSG:2222"), True)).points, POINTS * FOOT)


@pytest.mark.parametrize("record", [wkt("EPSG:4326"), keys((1024, 2), (2048, 4326))])
def test_degrees_are_refused(tmp_path, record):
    with pytest.raises(InputError, match="latitude and longitude"):
        read_points(saved(tmp_path / "a.las", record))


@pytest.mark.parametrize("record", [laspy.VLR("LASF_Projection", 2112, "", b"PROJCS[\xff"), keys((3076, 1234))])
def test_a_file_with_an_unreadable_system_still_opens_and_says_so(tmp_path, record):
    points, (warning,) = read_points(saved(tmp_path / "a.las", record))
    assert np.allclose(points, POINTS) and "taken to be metres" in warning


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"# Octomap OcTree binary file\nid OcTree\nsize 0\nres 0.1\ndata\n", "OctoMap"),
        (b"# Octomap OcTree file\nid ColorOcTree\n", "OctoMap"),
        (b"ASTM-E57\1\0\0\0", "E57"),
        (b"\x89MCAP0\r\n", "mighty replay"),
        (b"\x1f\x8b\x08\0", "unpack"),
    ],
)
def test_another_kind_of_file_is_refused_by_its_own_name(tmp_path, start, name):
    (tmp_path / "map.pcd").write_bytes(start)
    with pytest.raises(InputError, match=name):
        read_points(tmp_path / "map.pcd")
