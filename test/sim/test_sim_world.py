"""World files, the built-in worlds, and distances against the independent judge."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, stats

from mighty_planner.errors import InputError
from mighty_planner.sim.builtin import BUILT_IN
from mighty_planner.sim.world import load_world
from mighty_planner.sim.world_file import MAX_ENTRIES, world_from_dict

SHARED = Path(__file__).parents[3] / "shared"
WORLD = {
    "start": [0, 0, 2],
    "goals": [[10, 0, 2]],
    "limits": {"v_max": 4, "a_max": 10.0, "j_max": 3e1},
    "vehicle_radius": 0.25,
    "fence": [[-3, -5, 0.5], [13, 5, 4]],
    "time_limit": 30,
    "reachable": True,
    "cylinders": [[5, 0, 0.5, 3]],
    "boxes": [{"min": [7, 1, 1], "max": [8, 2, 3]}, {"min": [2, -3, 0], "max": [3, -1, 2], "present": [1, 4]}],
    "wires": [{"from": [3, -2, 1], "to": [4, 4, 3], "radius": 0.01}],
    "movers": [{"center": [8, -2, 2], "scale": [3, 5, 1], "phase": 1, "slowness": 4, "radius": 0.5}],
}


def saved(tmp_path, content):
    path = tmp_path / "world.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_back_as_it_was_written(tmp_path, encoding):
    text = json.dumps(WORLD, indent=1).replace("\n", "\r\n")
    assert load_world(saved(tmp_path, text.encode(encoding))).to_dict() == WORLD


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cylinder": []}, "unknown key 'cylinder' in the world; the nearest is 'cylinders'"),
        ({"limits": {"vmax": 1}}, "the nearest is 'v_max'"),
        ({"limits": {"v_max": 1}}, "lacks the key 'a_max'"),
        ({"limits": {"v_max": 99, "a_max": 1, "j_max": 1}}, "limits.v_max must be from"),
        ({"start": [0, 0]}, "start must be a list of 3 numbers"),
        ({"start": [0, 0, float("nan")]}, r"start\[2\] must be a number"),
        ({"start": [0, True, 2]}, r"start\[1\] must be a number"),
        ({"start": [0, 0, 9]}, "outside the fence"),
        ({"start": [5, 0.6, 2]}, "touches the ground or an obstacle"),
        ({"goals": []}, "at least one goal"),
        ({"goals": [10, 0, 2]}, r"goals\[0\] must be a list"),
        ({"fence": [[13, 5, 4], [-3, -5, 0.5]]}, "must be below"),
        ({"time_limit": 1e9}, "time_limit must be at most"),
        ({"reachable": "no"}, "true or false"),
        ({"cylinders": [[5, 0, -1, 3]]}, r"radius of cylinders\[0\] must be above 0"),
        ({"boxes": [{"min": [7, 1, 1], "max": [6, 2, 3]}]}, "must not be above"),
        ({"wires": [{"from": [3, 3, 3], "to": [3, 3, 3], "radius": 0.01}]}, "has no length"),
        ({"movers": [{}] * (MAX_ENTRIES["movers"] + 1)}, "the limit is 2,000"),
    ],
)
def test_a_bad_world_is_refused_with_its_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        load_world(saved(tmp_path, WORLD | change))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(WORLD).encode()[:100], "not JSON at line 1.*cut off"),
        (b"", "is empty"),
        (b'{"goals": [1, 2,]}', "a comma must not"),
        (b"// mine\n{}", "comments are not allowed"),
        (b"[]", "must be an object"),
        (b"[" * 100_000, "nested too deeply|not JSON"),
        (b'{"boxes": [], "boxes": []}', "appears twice"),
    ],
    ids=["cut off", "empty", "comma", "comment", "a list", "nested", "repeated key"],
)
def test_a_broken_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load_world(saved(tmp_path, content))


def test_an_unknown_name_lists_the_built_in_worlds():
    with pytest.raises(InputError, match="no such file.*forest"):
        load_world("forrest")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the shared judge is absent")
@pytest.mark.parametrize("name", ["mixed", "forest", "rooms", "wires", "gate", "crossing"])
def test_distances_agree_with_the_judge(name):
    judge = runpy.run_path(str(SHARED / "judge/score_flight.py"))
    world = world_from_dict(WORLD) if name == "mixed" else load_world(name, speed=1)
    random, content = np.random.default_rng(0), world.to_dict()
    points, times_s = np.linspace(*random.uniform(*world.fence, (2, 3)), 130), np.linspace(0, 9, 130)
    for ours, theirs in ((world.static_distance, "nearest_static"), (world.mover_distance, "nearest_mover")):
        expected = [judge[theirs](content, times_s[i : i + 1], points[i : i + 1]) for i in range(len(points))]
        np.testing.assert_allclose(ours(points, times_s), expected, atol=1e-9)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_seed_gives_one_layout_that_can_be_saved(name):
    content = load_world(name, 3).to_dict()
    assert content == load_world(name, 3).to_dict() != load_world(name, 4).to_dict()
    assert world_from_dict(json.loads(json.dumps(content, allow_nan=False))).to_dict() == content


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_world_is_fitted_to_the_size_of_the_vehicle(name):
    small, large = (load_world(name, 1, radius=radius).to_dict() for radius in (0.1, 0.45))
    assert small == large | {"vehicle_radius": 0.1}


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_forest_has_its_stated_distribution(seed):
    world = load_world("paper_forest", seed)
    assert (world.start.tolist(), world.goals.tolist()) == ([0, 0, 3], [[305, 0, 3]])
    assert (world.limits, world.vehicle_radius) == ({"v_max": 4, "a_max": 10, "j_max": 30}, 0.1)
    assert world.fence.tolist() == [[-5, -20, 1], [310, 20, 5]]
    x, y, radii, heights = world.cylinders.T
    assert len(x) == 569 and set(heights) == {6}
    assert radii.min() >= 1 and radii.max() <= 1.5 and np.abs(y).max() <= 19 and 295 < np.ptp(x) <= 298
    for values, low, width in ((radii, 1, 0.5), (x, 4, 298), (y, -19, 38)):
        assert stats.kstest(values, "uniform", (low, width)).pvalue > 0.01
    gaps_m = np.hypot(x - x[:, None], y - y[:, None]) - radii - radii[:, None]
    assert 1.21 - 1e-9 <= gaps_m[np.triu_indices(len(x), 1)].min() < 1.22


def test_doors_have_real_sizes():
    lintels = [box for box in load_world("rooms", radius=0.45).boxes if 0 < box[2] < 2.5]
    sizes = [(box[4] - box[1], box[2]) for box in lintels]
    np.testing.assert_allclose(sizes, [(1.0, 2.1), (0.9, 2.1)])


@pytest.mark.parametrize("density", [4.0, 1.0])
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_world_has_a_way_wide_enough(name, density):
    world = load_world(name, 1, speed=1, density=density)
    room_m = 0.35 if name in ("rooms", "forest_movers") else 0.25 + 0.18 + 0.05  # those two have gaps of 0.9 m
    low, high = world.fence
    heights = np.arange(low[2], high[2], 0.3) if name in ("rooms", "wires", "over_under") else world.start[2:]
    axes = [np.arange(low[0], high[0], 0.17), np.arange(low[1], high[1], 0.17), heights]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    free = world.static_distance(points, world.time_limit).reshape(points.shape[:3]) > room_m
    regions = ndimage.label(free)[0]
    first, *goals = (
        regions[tuple(np.abs(axis - x).argmin() for axis, x in zip(axes, point))]
        for point in (world.start, *world.goals)
    )
    assert first and all(goals) and all((goal == first) == world.reachable for goal in goals)


@pytest.mark.parametrize("name", ["movers", "forest_movers", "crowd", "crossing", "hall", "road"])
def test_movers_keep_away_from_the_start_and_the_goals(name):
    world = load_world(name, 2, density=2)
    times_s = np.arange(0, 100, 0.1)
    for point in (world.start, *world.goals):
        assert world.mover_distance(np.tile(point, (len(times_s), 1)), times_s).min() > 1.5


@pytest.mark.parametrize("speed", [0.2, 2, 15])
def test_the_people_are_patrolled_for_490_s_at_any_speed(speed):
    world = load_world("people", speed=speed)
    legs_m = np.linalg.norm(np.diff([world.start, *world.goals], axis=0), axis=1)
    assert 490 <= (legs_m - 1).sum() / speed < world.time_limit / 2
