import struct
from pathlib import Path

import numpy as np
import pytest

from mighty_planner.errors import InputError
from mighty_planner.tools.io.point_files import read_points

pypcd4, laspy = map(pytest.importorskip, ("pypcd4", "laspy"))

CLOUDS = Path(__file__).parents[4] / "shared" / "clouds"
SURVEY = (np.random.default_rng(0).uniform(0, 50, (300, 3)) + [612_345, 5_432_100, 800]).round(3)
ROWS = "".join(f"7 {x:.3f} {y:.3f} {z:.3f}\n" for x, y, z in SURVEY)
# Writers declare float32 for text, whatever digits follow.
PCD_TEXT = (
    "# .PCD v0.7\nVERSION 0.7\nFIELDS i x y z\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\nWIDTH 300\nHEIGHT 1\n"
    "VIEWPOINT 0 0 0 1 0 0 0\nPOINTS 300\nDATA ascii\n" + ROWS
)


def ply_header(encoding, kind, faces=""):
    axes = "".join(f"property {kind} {axis}\n" for axis in "xyz")
    return f"ply\nformat {encoding} 1.0\ncomment é\nelement vertex 300\nproperty uchar i\n{axes}{faces}end_header\n"


def binary_ply(order, faces=""):
    head = ply_header(f"binary_{'little' if order == '<' else 'big'}_endian", "double", faces)
    return head.encode() + b"".join(struct.pack(order + "B3d", 7, *point) for point in SURVEY)


def write(kind, path):
    if kind in ("las", "laz"):
        cloud = laspy.create(point_format=6, file_version="1.4")
        cloud.header.scales, cloud.header.offsets = [0.001] * 3, [612_000, 5_432_000, 0]
        cloud.x, cloud.y, cloud.z = SURVEY.T
        with path.open("wb") as file:
            cloud.write(file, do_compress=kind == "laz")
    elif kind.startswith("binary"):
        cloud = pypcd4.PointCloud.from_points([np.zeros(300), *SURVEY.T], list("ixyz"), [np.uint32] + [np.float64] * 3)
        cloud.save(path, pypcd4.Encoding(kind))
    else:
        texts = {"pcd text": PCD_TEXT, "ply text": ply_header("ascii", "float") + ROWS}
        path.write_bytes(texts[kind].encode() if kind in texts else binary_ply(kind[-1]))
    return path


KINDS = ["pcd text", "binary", "binary_compressed", "ply text", "ply <", "ply >", "las", "laz"]


@pytest.mark.parametrize("kind", KINDS)
def test_survey_coordinates_stay_intact(tmp_path, kind):
    points, warnings = read_points(write(kind, tmp_path / "cloud"))
    assert np.abs(points - SURVEY).max() < 1e-6 and not warnings


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_off_file_is_refused(tmp_path, kind):
    path = write(kind, tmp_path / "cloud")
    whole = path.read_bytes()
    for length in [0, 3, 60, 110, *range(250, len(whole) - 40, len(whole) // 12)]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut off|empty|not a PCD"):
            read_points(path)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("claim", [9_000_000_000, 40_000_000])
def test_a_header_that_claims_too_much_is_refused(tmp_path, kind, claim):
    path = write(kind, tmp_path / "cloud")
    data = bytearray(path.read_bytes())
    if kind in ("las", "laz"):
        struct.pack_into("<Q", data, 247, claim)
    else:
        data[:220] = data[:220].replace(b" 300\n", b" %d\n" % claim)
    path.write_bytes(data)
    with pytest.raises(InputError, match="claims|cut off"):
        read_points(path)


@pytest.mark.parametrize("text", [PCD_TEXT, ply_header("ascii", "float") + ROWS], ids=["pcd", "ply"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" ", "\t").replace("\n", " \r\n\r\n").encode("cp1252"),
    ],
)
def test_text_as_people_save_it(tmp_path, text, save):
    (tmp_path / "cloud").write_bytes(save(text))
    assert np.array_equal(read_points(tmp_path / "cloud").points, SURVEY)


def test_a_pcd_with_padding_fields_and_a_short_header(tmp_path):
    head = b"VERSION .5\nFIELDS _ x y z _\nSIZE 1 4 4 4 1\nTYPE U F F F U\nCOUNT 3 1 1 1 4\nWIDTH 2\nDATA binary\n"
    (tmp_path / "cloud").write_bytes(head + struct.pack("<3x3f7x3f4x", 1, 2, 3, 4, 5, 6e6))
    points, warnings = read_points(tmp_path / "cloud")
    assert points.tolist() == [[1, 2, 3], [4, 5, 6e6]] and "steps of 0.5 m" in warnings[0]


def test_a_mesh_gives_its_vertices_and_a_warning(tmp_path):
    faces = "element face 1\nproperty list uchar int vertex_indices\n"
    (tmp_path / "mesh").write_bytes(binary_ply("<", faces) + struct.pack("<B3i", 3, 0, 1, 2))
    points, warnings = read_points(tmp_path / "mesh")
    assert np.array_equal(points, SURVEY) and "mesh" in warnings[0]


@pytest.mark.parametrize(
    "text, cause",
    [
        (PCD_TEXT.replace("i x y z", "i a b c"), "needs the fields x, y and z"),
        (PCD_TEXT.replace(".", ","), "numbers"),
        (PCD_TEXT.replace("300\n", "200\n", 2), "more than the 200 points"),
        ("x,y,z\n1,2,3\n", "not a PCD, PLY, LAS or LAZ"),
    ],
)
def test_the_cause_is_named(tmp_path, text, cause):
    (tmp_path / "cloud").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_points(tmp_path / "cloud")


@pytest.mark.skipif(not CLOUDS.exists(), reason="../shared/clouds is absent")
@pytest.mark.parametrize(
    "name, count, zeros, header_end",
    [
        ("livox_outdoor_scan.pcd", 41_657, None, b"DATA binary\n"),
        ("livox_mid40_building_map.pcd", 91_531, None, b"DATA binary\n"),
        ("spinning_outdoor_scan.ply", 69_792, 5107, b"end_header\n"),
    ],
)
def test_real_files_load_with_the_right_points(name, count, zeros, header_end):
    body = (CLOUDS / name).read_bytes().partition(header_end)[2]
    points = read_points(CLOUDS / name).points
    assert np.array_equal(points, list(struct.iter_unpack("<3f4x", body[: 16 * count])))
    assert zeros is None or (~points.any(axis=1)).sum() == zeros
