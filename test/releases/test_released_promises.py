"""Programs written against a release keep working, and what was stored with it opens whole.

Each folder here is named for a release, and holds what that release offered and wrote. Never edit one.
"""

import json
import os
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from interface import interface

from mighty_planner import Config
from mighty_planner.sim.world import load_world
from mighty_planner.tools.cli.main import main
from mighty_planner.tools.io.parameters import read_parameters
from mighty_planner.tools.io.problems import read_problems, read_results

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.parametrize(
    "release", [f.parent for f in Path(__file__).parent.glob("*/interface.json")], ids=os.path.basename
)


def test_all_that_it_offered_is_still_offered(release):
    pytest.importorskip("rosbags")
    now = interface(ROOT)
    for name, then in json.loads((release / "interface.json").read_text()).items():
        if name.startswith("fields"):
            assert now[name] == then, name
        elif name.startswith("signature"):
            assert now[name][: len(then)] == then, name
        else:
            assert set(then) <= set(now[name]), name


def test_a_users_program_runs_unchanged(release, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["user_program.py", str(release / "world.json")])
    runpy.run_path(str(release / "user_program.py"))
    assert capsys.readouterr().out == (release / "user_program.txt").read_text()


def test_its_world_and_parameter_files_open(release):
    world = load_world(release / "world.json")
    assert (len(world.cylinders), len(world.boxes), world.goals.tolist()) == (1, 1, [[4, 0, 2]])
    for name, count in (("vehicle.yaml", 12), ("defaults.yaml", 30)):
        values = read_parameters(release / name)
        taken = {parameter.name: parameter.value for parameter in Config().with_values(values).parameters()}
        assert len(values) >= count and all(np.array_equal(taken[key], value) for key, value in values.items())


def test_its_problems_and_results_open(release):
    problem, result = (
        read_problems(release / "problems.jsonl")["corner"],
        read_results(release / "results.jsonl")["corner"],
    )
    assert len(problem.corridor) == 2 and result.spline.knots[-1, 0] == pytest.approx(problem.goal[0])


def test_its_bag_replays(release, tmp_path):
    pytest.importorskip("rosbags")
    main(["replay", str(release / "flight.mcap"), "--out", str(tmp_path)])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["scans"], summary["duration_s"]) == (5, 0.6)


def test_its_campaign_goes_on_without_flying_anything_again(release, tmp_path):
    pytest.importorskip("matplotlib")
    folder = shutil.copytree(release / "campaign", tmp_path / "campaign")
    stored = (folder / "results.jsonl").read_text()
    assert main(["campaign", "dead_end", "--seeds", "1", "--workers", "1", "--out", str(folder)]) == 0
    assert (folder / "results.jsonl").read_text() == stored
    assert json.loads(stored)["fingerprint"] in (folder / "flights.csv").read_text()
