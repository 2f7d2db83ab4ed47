"""A campaign's grid, store, intervals and refusals, without flying."""

import json

import pytest

from mighty_planner.errors import InputError
from mighty_planner.sim.world import load_world
from mighty_planner.tools.campaign.grid import Grid
from mighty_planner.tools.campaign.statistics import mean, success_rate
from mighty_planner.tools.campaign.store import open_store
from mighty_planner.tools.cli.main import main


def test_combinations_that_make_no_difference_are_left_out():
    jobs = Grid(["wires", "crowd"], range(2), ["ideal", "quadrotor"], ["known", "tracked"], [1.0, 5.0]).jobs()
    groups = [job.group for job in jobs]
    assert groups[:9] == groups[9:] and groups[:3] == [
        "wires ideal",
        "wires quadrotor wind=1",
        "wires quadrotor wind=5",
    ]


def test_a_wider_campaign_holds_the_same_flights():
    narrow = Grid(["rooms"], range(3, 6), varied={"limits.v_max": [2.0]}, random_faults=True).jobs()
    wide = Grid(["maze", "rooms"], range(9), varied={"limits.v_max": [1.0, 2.0]}, random_faults=True).jobs()
    assert {job.key for job in narrow} < {job.key for job in wide}


def test_an_edited_world_file_gives_new_flights(tmp_path):
    keys = set()
    for seed in (1, 1, 2):
        (tmp_path / "mine.json").write_text(json.dumps(load_world("wires", seed).to_dict()))
        keys.add(Grid([str(tmp_path / "mine.json")], [0]).jobs()[0].key)
    assert len(keys) == 2


def test_drawn_faults_never_blind_a_vehicle_among_movers():
    def drawn(world, vehicle="ideal"):
        jobs = Grid([world], range(80), [vehicle], random_faults=True).jobs()
        return {fault.kind for job in jobs for fault in job.scenario.conditions.faults}

    anywhere = {"airframe", "loss", "dust", "glare", "trails", "reflectivity", "mount", "clock", "rate"}
    assert drawn("crowd") == drawn("road") == anywhere
    assert drawn("road", "quadrotor") == anywhere | {"drift"}
    assert drawn("rooms") == anywhere | {"silence", "empty", "sparse", "covered", "dark"}


def test_intervals_match_the_textbook():
    assert success_rate([{"success": True}] * 10) == pytest.approx({"mean": 100, "low": 72.25, "high": 100}, abs=0.01)
    assert mean([1, 2, None, 3]) == pytest.approx({"mean": 2, "low": -0.484, "high": 4.484}, abs=1e-3)
    assert mean([5]) == {"mean": 5, "low": None, "high": None}


def test_two_campaigns_cannot_share_a_folder(tmp_path):
    with open_store(tmp_path), pytest.raises(InputError, match="another campaign"), open_store(tmp_path):
        pass


@pytest.mark.parametrize("content", ['{"mine": 1}\n', "my notes"])
def test_another_file_of_the_same_name_is_refused_and_kept(tmp_path, content):
    (tmp_path / "results.jsonl").write_text(content)
    with pytest.raises(InputError, match="line 1"), open_store(tmp_path):
        pass
    assert (tmp_path / "results.jsonl").read_text() == content


def test_a_folder_that_holds_other_output_is_refused_and_kept(tmp_path, capsys):
    (tmp_path / "summary.json").write_text("mine")
    assert main(["campaign", "wires", "--out", str(tmp_path)]) == 2
    assert "summary.json would be overwritten" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("forrest", "no such file"),
        ("wires --seeds 0", "--seeds"),
        ("wires --seeds 150000 --speed 1 2", "200,000"),
        ("wires --first-seed -1", "seed"),
        ("wires --workers 0", "--workers"),
        ("wires --speed 4 50", "limits.v_max"),
        ("wires --vary limits.a_max", "--vary"),
        ("wires --vary limits.amax 4", "limits.a_max"),
    ],
)
def test_bad_input_is_refused_before_any_flight(words, cause, tmp_path, capsys):
    assert main(["campaign", *words.split(), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()
