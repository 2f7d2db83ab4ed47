import json
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import BPoly
from scipy.spatial import cKDTree

from mighty_planner.tools.cli.main import main
from mighty_planner.tools.io.point_files import read_points

CLOUDS = Path(__file__).parents[4] / "shared" / "clouds"


def grid(xs, ys, zs):
    return np.stack(np.meshgrid(xs, ys, zs), axis=-1).reshape(-1, 3)


SPAN = np.arange(-2, 2.01, 0.1)
WALL = np.vstack([grid([0], SPAN, SPAN + 2), grid(2.5 * SPAN, 2 * SPAN, [0])])
CAGE = np.vstack([np.roll(grid([-2, 2], SPAN, SPAN), axis, axis=1) for axis in range(3)]) + [3, 0, 1.5]


def saved(path, points):
    header = f"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS {len(points)}\nDATA ascii"
    np.savetxt(path, points, "%.3f", header=header, comments="")
    return path


def plan(cloud, start, goal, out, *options):
    for library in ("pypcd4", "plotly"):
        pytest.importorskip(library)
    points = ["--start", *map(str, start), "--goal", *map(str, goal)]
    return main(["plan", str(cloud), *points, "--out", str(out), *options])


def assert_clear_from_start_to_goal(out, points, start, goal):
    result = json.loads((out / "trajectory.json").read_text())
    times = np.append(0, np.cumsum(result["durations"]))
    curve = BPoly.from_derivatives(times, [np.array([knot[key] for key in "pva"]) for knot in result["knots"]])
    path = curve(np.arange(0, times[-1], 0.005))
    assert np.abs(curve(times[[0, -1]]) - [start, goal]).max() < 1e-3
    assert cKDTree(points).query(path)[0].min() >= 0.25 and (out / "report.html").exists()
    return path


def test_help_lists_the_commands(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    listed = [line.split()[0] for line in capsys.readouterr().out.partition("COMMAND\n")[2].splitlines()]
    assert {"sim", "plan", "solve", "replay"} <= set(listed)


@pytest.mark.parametrize(
    "words, cause",
    [
        ("", "name a command"),
        ("replai", "the nearest is 'replay'"),
        ("plan x.pcd --start 0 0 1 --out out", "--goal"),
        ("plan x.pcd --start -1e1 0 1 --goal 0 nan 1 --out out", "'nan' is not a finite number"),
        ("plan x.pcd --start 0 0 1 --goal 5 0 1 --out out", "x.pcd: No such file"),
        ("replay x --out out --set v_max", "NAME=VALUE"),
        ("replay x --out out --config absent.yaml", "absent.yaml: No such file"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(words, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not list(tmp_path.iterdir())


@pytest.mark.parametrize("shift", [(0, 0, 0), (612_345, 5_432_100, 800)])
def test_a_plan_goes_round_a_wall_and_not_under_the_floor(tmp_path, shift):
    start, goal = np.add(shift, [-3, 0, 1]), np.add(shift, [3, 0, 1])
    assert plan(saved(tmp_path / "wall.pcd", WALL + shift), start, goal, tmp_path) == 0
    assert assert_clear_from_start_to_goal(tmp_path, WALL + shift, start, goal)[:, 2].min() > shift[2]


def test_a_plan_that_ends_short_of_a_goal_beside_a_wall_says_so(tmp_path, capsys):
    assert plan(saved(tmp_path / "wall.pcd", WALL), [-3, 0, 1], [-0.3, 0, 1], tmp_path) == 0
    end = json.loads((tmp_path / "trajectory.json").read_text())["knots"][-1]["p"]
    assert f"ends {np.linalg.norm(np.subtract(end, [-0.3, 0, 1])):.2f} m from it" in capsys.readouterr().err


def test_no_way_is_status_1_with_the_reason_in_the_result(tmp_path):
    assert plan(saved(tmp_path / "cage.pcd", CAGE), [-3, 0, 1.5], [3, 0, 1.5], tmp_path) == 1
    result = json.loads((tmp_path / "trajectory.json").read_text())
    assert result["error"] and "knots" not in result


def test_the_users_fence_is_kept(tmp_path, capsys):
    cloud, fence = saved(tmp_path / "wall.pcd", WALL), ["--set", "fence.min=-5,-1,0.5", "--set", "fence.max=5,1,3"]
    assert plan(cloud, [-3, 0, 1], [3, 0, 1], tmp_path, *fence) == 1
    assert plan(cloud, [-3, 0, 1], [3, 2, 1], tmp_path, *fence) == 2
    assert plan(cloud, [500, 0, 1], [503, 2, 1], tmp_path) == 2
    assert "--goal is outside the fence" in (errors := capsys.readouterr().err) and "far from the points" in errors


@pytest.mark.skipif(not CLOUDS.exists(), reason="../shared/clouds is absent")
@pytest.mark.parametrize(
    "name, start, goal",
    [
        ("livox_mid40_building_map.pcd", (-5, 12, 0.5), (70, 3, 0.5)),
        ("livox_outdoor_scan.pcd", (5, 0, 1.5), (64, 2, 1.5)),
    ],
)
def test_routes_through_real_livox_data(tmp_path, name, start, goal):
    assert plan(CLOUDS / name, start, goal, tmp_path) == 0
    assert_clear_from_start_to_goal(tmp_path, read_points(CLOUDS / name).points, start, goal)
