import struct
from pathlib import Path
from types import SimpleNamespace as Message

import numpy as np
import pytest

from mighty_planner.errors import InputError
from mighty_planner.tools.io.pointcloud2 import DLIO_LAYOUT, LIVOX_LAYOUT, XYZ_LAYOUT, decode_cloud, encode_cloud
from mighty_planner.types import Scan

CLOUDS = Path(__file__).parents[4] / "shared" / "clouds"
DATATYPES = {"B": 2, "H": 4, "I": 6, "f": 7, "d": 8}
POINTS = np.random.default_rng(0).uniform(-30, 30, (12, 3)).astype("f4").astype(float)
OFFSETS = np.linspace(0, 0.099, 12)
STAMP = 1_700_000_000.25


def header(stamp):
    return Message(stamp=Message(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)), frame_id="lidar")


def packed(step, extra=(), *, xyz=("f", 0, 4, 8), order="<", height=1, padding=0, points=POINTS, stamp=STAMP):
    """A cloud packed point by point with `struct`. `extra` holds (name, code, offset, values or None)."""
    columns = [(name, xyz[0], offset, points[:, i]) for i, (name, offset) in enumerate(zip("xyz", xyz[1:]))] + [*extra]
    width = len(points) // height
    row_step = width * step + padding
    data = bytearray(height * row_step)
    for _, code, offset, values in columns:
        for i, value in enumerate(() if values is None else values):
            at = i // width * row_step + i % width * step + offset
            struct.pack_into(order + code, data, at, value if code in "fd" else round(value))
    fields = [Message(name=name, offset=offset, datatype=DATATYPES[code], count=1) for name, code, offset, _ in columns]
    shape = dict(height=height, width=width, point_step=step, row_step=row_step)
    return Message(header=header(stamp), fields=fields, is_bigendian=order == ">", data=bytes(data), **shape)


@pytest.mark.parametrize(
    "cloud",
    [
        packed(12),
        packed(15, xyz=("f", 11, 1, 6)),
        packed(32, height=3, padding=7),
        packed(25, xyz=("d", 1, 9, 17)),
        packed(16, order=">", height=4),
    ],
    ids=["plain", "unaligned", "organised and padded", "float64", "big-endian"],
)
def test_any_layout_gives_the_points(cloud):
    scan = decode_cloud(cloud)
    assert np.array_equal(scan.points, POINTS) and scan.points.flags.c_contiguous
    assert (scan.time_s, scan.offsets_s) == (STAMP, None)


@pytest.mark.parametrize("row_step", [0, 9999])
def test_a_wrong_row_step_is_overlooked(row_step):
    cloud = packed(12, height=3)
    cloud.row_step = row_step
    assert np.array_equal(decode_cloud(cloud).points, POINTS)


@pytest.mark.parametrize("stamp", [STAMP, 0.5, 40.0])
@pytest.mark.parametrize(
    "name, code, encode, lead",
    [
        ("timestamp", "d", lambda t, stamp: (stamp + t) * 1e9, 0),
        ("timestamp", "d", lambda t, stamp: stamp + t, 0),
        ("timestamp", "d", lambda t, stamp: stamp + t - 0.099, 0.099),
        ("timestamp", "d", lambda t, stamp: (777 + t) * 1e9, 0),
        ("time", "f", lambda t, stamp: t, 0),
        ("time", "f", lambda t, stamp: t - 0.099, 0.099),
        ("time", "f", lambda t, stamp: t * 1e3, 0),
        ("t", "I", lambda t, stamp: t * 1e9, 0),
        ("offset_time", "I", lambda t, stamp: t * 1e9, 0),
    ],
    ids=["livox", "hesai", "robosense", "own clock", "velodyne", "stamped at end", "ms", "ouster", "offset_time"],
)
def test_each_drivers_point_times(name, code, encode, lead, stamp):
    scan = decode_cloud(packed(26, [(name, code, 18, encode(OFFSETS, stamp))], stamp=stamp))
    assert scan.time_s == pytest.approx(stamp - lead, abs=2e-6, rel=0)
    assert np.allclose(scan.offsets_s, OFFSETS, atol=2e-6)


@pytest.mark.parametrize("filled, values", [("t", OFFSETS * 1e9), ("time", OFFSETS), ("timestamp", STAMP + OFFSETS)])
def test_of_overlapping_time_fields_the_filled_one_is_read(filled, values):
    union = [(n, c, 24, values if n == filled else None) for n, c in [("t", "I"), ("time", "f"), ("timestamp", "d")]]
    assert np.allclose(decode_cloud(packed(32, union)).offsets_s, OFFSETS, atol=2e-6)


def test_misses_without_a_time_stay_and_do_not_spoil_the_others():
    points, times = POINTS.copy(), STAMP + OFFSETS
    points[3], points[5], points[7], times[3], times[5] = 0, np.nan, np.inf, 0, np.nan
    scan = decode_cloud(packed(20, [("timestamp", "d", 12, times)], points=points))
    assert np.array_equal(scan.points, points, equal_nan=True) and np.isfinite(scan.offsets_s).all()
    assert np.allclose(scan.offsets_s[6:], OFFSETS[6:], atol=2e-6)


def test_only_low_confidence_tags_are_dropped():
    tags = [0, 1, 2, 4, 8, 16, 32, 21, 64, 128, 0, 0]
    scan = decode_cloud(packed(20, [("tag", "B", 12, tags), ("time", "f", 16, OFFSETS)]))
    assert np.array_equal(scan.points, np.delete(POINTS, [2, 4, 6], axis=0))
    assert np.allclose(scan.offsets_s, np.delete(OFFSETS, [2, 4, 6]))


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"width": 4_000_000_000}, "claims"),
        ({"data": b"\0" * 100}, "holds 100 bytes"),
        ({"point_step": 0}, "claims"),
        ({"point_step": 10}, "past its point_step"),
        ({"fields": []}, "no field 'x'"),
        ({"fields": [Message(name="x", offset=0, datatype=99)]}, "datatype 99"),
    ],
)
def test_a_malformed_cloud_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        decode_cloud(Message(**vars(packed(12)) | change))


@pytest.mark.parametrize("layout", [LIVOX_LAYOUT, DLIO_LAYOUT, XYZ_LAYOUT])
def test_an_empty_cloud_is_an_empty_scan(layout):
    cloud = Message(header=header(1), **encode_cloud(Scan(1.0, np.empty((0, 3))), layout, Message))
    assert decode_cloud(cloud).points.shape == (0, 3)


@pytest.mark.parametrize("layout, step, offset", [(LIVOX_LAYOUT, 26, 18), (DLIO_LAYOUT, 32, 24)])
def test_the_encoders_write_the_drivers_bytes(layout, step, offset):
    expected = packed(step, [("timestamp", "d", offset, 5e9 + OFFSETS * 1e9)])
    cloud = encode_cloud(Scan(5.0, POINTS, True, OFFSETS), layout, Message)
    assert bytes(cloud["data"]) == expected.data and cloud["point_step"] == step
    assert all(field in cloud["fields"] for field in expected.fields)


def test_a_real_cloud_with_an_unaligned_double():
    typesys = pytest.importorskip("rosbags.typesys")
    if not CLOUDS.exists():
        pytest.skip("../shared/clouds is absent")
    raw = (CLOUDS / "pointcloud2_step26.cdr").read_bytes()
    cloud = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE).deserialize_cdr(raw, "sensor_msgs/msg/PointCloud2")
    rows = np.array(list(struct.iter_unpack("<fff6xd", cloud.data.tobytes())))
    scan = decode_cloud(cloud)
    assert np.array_equal(scan.points, rows[:, :3], equal_nan=True)
    assert np.allclose(scan.offsets_s, rows[:, 3] - rows[:, 3].min())


@pytest.mark.parametrize("code", "BHf")
def test_intensities_of_any_type_are_kept(code):
    values = 20.0 * np.arange(12)
    assert np.array_equal(decode_cloud(packed(16, [("intensity", code, 12, values)])).intensities, values)
    assert decode_cloud(packed(12)).intensities is None
