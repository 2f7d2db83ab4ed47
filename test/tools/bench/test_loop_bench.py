"""`mighty bench loop`. Its clocks are made up here, so that nothing depends on this computer."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from mighty_planner.config import Config
from mighty_planner.planner import Planner
from mighty_planner.tools.bench.loop import loop_figures, loop_scenario, time_calls, verdict
from mighty_planner.tools.bench.processor import processor_name
from mighty_planner.tools.bench.recorded_flight import record_flight
from mighty_planner.tools.cli import bench_loop
from mighty_planner.tools.cli.main import main

STAGES = ["scan", "search", "corridor", "solve", "validate", "replan"]


def shortened(seed, values):
    return replace(loop_scenario(seed, values), time_limit_s=2.0)


@pytest.fixture(scope="module")
def recording():
    scenario = shortened(0, {})
    world, config = scenario.prepare()
    return (*record_flight(world, config, scenario.conditions), config)


def test_a_fresh_planner_flies_the_recording_to_the_same_end(recording):
    calls, flight, config = recording
    planner = Planner(config)
    answers = [(call.method, call.on(planner)) for call in calls]
    commits = [answer for method, answer in answers if method == "replan" and answer]
    assert len(commits) == flight.work.commits > 20
    assert np.array_equal(commits[-1].spline.knots, flight.stream.latest.spline.knots)


def test_every_stage_is_timed_within_its_replan(recording):
    calls, flight, config = recording
    times_ms = time_calls(calls, config, itertools.count().__next__)
    assert [row["stage"] for row in loop_figures(times_ms, config)["stages"]] == STAGES
    assert (len(times_ms["scan"]), len(times_ms["replan"])) == (len(flight.work.scan_ms), len(flight.work.replan_ms))
    assert sum(sum(times_ms[stage]) for stage in STAGES[1:-1]) < sum(times_ms["replan"])


@pytest.mark.parametrize(
    ("scan_ms", "replans_ms", "values", "share", "words"),
    [
        (10, [5] * 100, {}, 0.22, "keeps up: 10 scans and 20 replans a second take 22% of one core"),
        (10, [5] * 100, {"planner.rate": 100}, 0.7, "keeps up"),
        (60, [5] * 100, {}, 0.72, "drops scans"),
        (10, [5] * 95 + [45] * 5, {}, 0.26, "45.0 ms, where planner.lead_time of 0.06 s leaves 40 ms. The planner"),
        (10, [5] * 95 + [45] * 5, {"planner.lead_time": 0.08}, 0.26, "keeps up"),
    ],
)
def test_the_verdict_weighs_the_share_of_a_core_and_the_lead_time(scan_ms, replans_ms, values, share, words):
    times_ms = {"scan": [scan_ms] * 50, "replan": replans_ms, "odometry": [0.25] * 400}
    figures = loop_figures(times_ms, Config().with_values(values))
    assert figures["core_share"] == pytest.approx(share) and words in verdict(figures)
    assert figures["keeps_up"] == ("keeps up" in words) == ("does not" not in verdict(figures))


def test_a_vehicles_settings_leave_the_flight_alone():
    values = {"limits.v_max": 1.0, "fence.max": (5.0, 5.0, 3.0), "planner.rate": 30.0}
    assert loop_scenario(0, values).settings == {"planner.rate": 30.0}


def test_the_command_prints_what_it_writes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(bench_loop, "loop_scenario", shortened)
    status = main(["bench", "loop", "--out", str(tmp_path), "--set", "planner.rate=25"])
    figures, page = json.loads((tmp_path / "loop.json").read_text()), capsys.readouterr().out
    assert status == (not figures["keeps_up"]) and page == (tmp_path / "loop.md").read_text()
    assert [row["stage"] for row in figures["stages"]] == STAGES
    assert processor_name() in page and "10 scans and 25 replans" in page


@pytest.mark.parametrize(
    "words", [["speeds"], ["--problems", "a.jsonl"], ["--seed", "-1"], ["--set", "limits.v_maks=1"]], ids=str
)
def test_bad_input_gets_one_line(words, capsys):
    assert main(["bench", "loop", *words]) == 2 and capsys.readouterr().err.count("\n") == 1


def test_a_processor_is_named_by_its_model_or_its_board(tmp_path):
    assert processor_name(tmp_path)
    (tmp_path / "proc/device-tree").mkdir(parents=True)
    (tmp_path / "proc/cpuinfo").write_text("processor\t: 0\nmodel name\t: Some  CPU @ 2GHz\n")
    assert processor_name(tmp_path).startswith("Some CPU @ 2GHz (")
    (tmp_path / "proc/device-tree/model").write_text("Raspberry Pi 5\0")
    assert processor_name(tmp_path).startswith("Raspberry Pi 5 (")
