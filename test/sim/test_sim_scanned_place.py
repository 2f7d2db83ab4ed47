"""`mighty sim` on point files, and world files that name one."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import cKDTree

from mighty_planner.errors import InputError
from mighty_planner.sim.referee import Referee
from mighty_planner.sim.scanned_world import scanned_world
from mighty_planner.sim.scenario import Scenario
from mighty_planner.sim.world import load_world
from mighty_planner.tools.cli.main import main
from mighty_planner.tools.io.point_files import read_points

CLOUDS = Path(__file__).parents[3] / "shared" / "clouds"
HOP = str(Path(__file__).with_name("hop.json"))
SURVEY = np.array([512_345.67, 5_412_345.89, 310.0])
START, GOAL = np.array([0.0, 0, -2]), np.array([7.0, 0, -2])


def lattice(*spans):
    return np.stack(np.meshgrid(*(np.arange(low, high + 0.01, 0.15) for low, high in spans)), -1).reshape(-1, 3)


# Below z = 0, with a wall across the straight line.
CELLAR = np.concatenate([lattice((-4, 11), (-5, 5), (-3.5, -3.5)), lattice((4, 4), (-0.6, 0.6), (-3.5, 0.5))])


def saved(path, points):
    axes = "".join(f"property double {axis}\n" for axis in "xyz")
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{axes}end_header\n"
    path.write_bytes(header.encode() + np.asarray(points, "<f8").tobytes())
    return str(path)


def route(start, *goals):
    return ["--start", *map(str, start), *(word for goal in goals for word in ("--goal", *map(str, goal)))]


def written(out):
    positions = np.loadtxt(out / "flight.csv", delimiter=",", skiprows=1, usecols=range(1, 7))
    return json.loads((out / "summary.json").read_text()), positions


def test_a_survey_is_flown_in_its_own_coordinates_and_can_be_flown_again(tmp_path):
    for library in ("plotly", "matplotlib", "rosbags"):
        pytest.importorskip(library)
    misses = [[0, 0, 0], [np.nan, 1, 1], [np.inf, 0, 0], [1e30, 0, 0]]
    cloud, out = saved(tmp_path / "a scan", [*(CELLAR + SURVEY), *misses]), tmp_path / "out"
    goals = [GOAL + SURVEY, GOAL + SURVEY + (1, 1, 0)]
    assert main(["sim", cloud, *route(START + SURVEY, *goals), "--out", str(out), "--record"]) == 0
    summary, positions = written(out)
    assert summary["goals_reached"] == 2 and np.abs(positions[-1] - np.tile(goals[-1], 2)).max() < 0.1
    assert cKDTree(CELLAR + SURVEY).query(positions[:, :3])[0].min() > 0.25 + summary["clearance_m"] > 0.25
    drawn = json.loads(re.search(r'"scanned":(\[\[.*?\]\])', (out / "report.html").read_text())[1])
    drawn = np.transpose(drawn) + summary["origin"]
    assert cKDTree(drawn).query(CELLAR + SURVEY)[0].max() < 0.02 and (out / "flight.mcap").exists()
    for again in (["sim", str(out / "world.json")], shlex.split(summary["command"])[1:]):
        assert main([*again, "--out", str(tmp_path / "again"), "--no-report"]) == 0
        assert written(tmp_path / "again")[0]["fingerprint"] == summary["fingerprint"]


def test_contact_is_with_the_solids(tmp_path):
    referee = Referee(scanned_world(saved(tmp_path / "cellar.ply", CELLAR), START, [GOAL]))
    referee.watch(np.linspace(0, 7, 701), np.linspace(START, GOAL, 701))
    assert re.match(r"hit a static obstacle at \(3\.6\d, 0\.00, -2\.00\)", referee.contact)


def test_the_fence_keeps_above_the_floor_and_near_the_points_unless_it_is_set(tmp_path):
    cloud = saved(tmp_path / "cellar.ply", CELLAR + SURVEY)
    ends = {"start": START + SURVEY, "goals": [GOAL + SURVEY]}
    world, _ = Scenario(cloud, **ends).prepare()
    np.testing.assert_allclose(world.to_dict()["fence"] - SURVEY, [[-4, -5, -2.85], [11, 4.9, 0.4]], atol=0.05)
    lower, config = Scenario(cloud, settings={"fence.max": (SURVEY + (9, 3, -1)).tolist()}, **ends).prepare()
    np.testing.assert_allclose(config.fence.max + lower.origin - SURVEY, (9, 3, -1), atol=1e-6)
    assert (lower.fence[0] == world.fence[0]).all()


def test_a_world_file_names_its_points_from_its_own_folder(tmp_path):
    content = scanned_world(saved(tmp_path / "cellar.ply", CELLAR + SURVEY), START + SURVEY, [GOAL + SURVEY]).to_dict()
    box = {"min": (SURVEY + (-1, 1, -3)).tolist(), "max": (SURVEY + (1, 2, 0)).tolist()}
    (tmp_path / "worlds").mkdir()
    path = tmp_path / "worlds" / "cellar.json"
    path.write_text(json.dumps(content | {"points": "../cellar.ply", "boxes": [box]}))
    world = load_world(path)
    assert world.to_dict() == content | {"boxes": [box]}
    np.testing.assert_allclose(world.static_distance([world.start, world.goals[0]]), [1, 1.35], atol=0.01)
    saved(tmp_path / "cellar.ply", CELLAR[:-1] + SURVEY - (0, 0, 1))
    assert load_world(path).floor_below(world.start) == pytest.approx(world.floor_below(world.start) - 1)
    for change, cause in (
        ({"points": "gone.pcd"}, "gone.pcd: no such point file"),
        ({"points": [[1, 2, 3]]}, "path of a point file"),
        ({"cylinders": [[0, 0, 1, 1]]}, "cylinders stand on the ground"),
    ):
        path.write_text(json.dumps(content | change))
        with pytest.raises(InputError, match=cause):
            load_world(path)


def test_an_ordinary_world_takes_another_start_or_other_goals():
    usual = load_world(HOP)
    swapped, _ = Scenario(HOP, start=usual.goals[0], goals=[usual.start]).prepare()
    assert (swapped.start == usual.goals[0]).all() and (swapped.goals == [usual.start]).all()
    longer, _ = Scenario(HOP, goals=[usual.goals[0], usual.start] * 50).prepare()
    assert (longer.start == usual.start).all() and longer.time_limit > 2 * usual.time_limit


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("cellar.ply", "--start X Y Z and --goal X Y Z"),
        ("cellar.ply --start 0 0 -2", "--start X Y Z and --goal X Y Z"),
        ("cellar.ply --start 4 0 -2 --goal 7 0 -2", "at start [4.0, 0.0, -2.0] a vehicle of radius 0.25 m touches"),
        ("cellar.ply --start 0 0 -2 --goal 4 0 -2", "at goal [4.0, 0.0, -2.0] a vehicle of radius 0.25 m touches"),
        ("cellar.ply --start 0 0 -2 --goal 7 0 -2 --radius 1.5", "at start"),
        ("cellar.ply --start 0 0 -2 --goal 7 0 -2 --set fence.max=5,5,0", "goal [7.0, 0.0, -2.0] is outside the fence"),
        ("cellar.ply --start 0 0 -2 --goal 7 0 -2 --density 2", "density"),
        ("cellar.ply --start 500 0 -2 --goal 507 0 -2", "far from the points"),
        ("cellar.ply --start 5e5 5e6 0 --goal 5e5 5e6 1", "far from the points"),
        ("cellar.ply --start 0 0 -2 --goal 5e5 5e6 1", "within 50 km"),
        ("misses.ply --start 0 0 -2 --goal 7 0 -2", "holds no returns"),
        ("broken.pcd --start 0 0 -2 --goal 7 0 -2", "not a PCD"),
        ("nowhere.pcd --start 0 0 -2 --goal 7 0 -2", "no such file"),
        ("forest --goal 1000 0 2", "outside the fence"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(words, cause, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "cellar.ply", CELLAR)
    saved(tmp_path / "misses.ply", [[0, 0, 0], [np.nan] * 3])
    (tmp_path / "broken.pcd").write_bytes(bytes(range(256)))
    assert main(["sim", *words.split(), "--out", "out"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "start", "goal", "vehicle"),
    [
        ("livox_mid40_building_map.pcd", (-5, 12, 0.5), (70, 3, 0.5), "quadrotor"),
        ("livox_outdoor_scan.pcd", (5, 0, 1.5), (64, 2, 1.5), "ideal"),
    ],
)
def test_real_scans_are_flown_without_contact(name, start, goal, vehicle, tmp_path):
    if not (CLOUDS / name).exists():
        pytest.skip(f"the real scan {name} is not in ../shared/clouds")
    pytest.importorskip("pypcd4")
    options = ["--vehicle", vehicle, "--set", "movers.track=false", "--no-report", "--out", str(tmp_path)]
    assert main(["sim", str(CLOUDS / name), *route(start, goal), *options]) == 0
    tree = cKDTree(read_points(CLOUDS / name).points)
    assert tree.query(np.linspace(start, goal, 2000))[0].min() < 0.25 < tree.query(written(tmp_path)[1][:, :3])[0].min()
