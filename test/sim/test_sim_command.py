"""`mighty sim`, with the real planner on a short course."""

import json
from pathlib import Path

import numpy as np
import pytest

from mighty_planner.tools.cli.main import main

HOP = str(Path(__file__).with_name("hop.json"))


def test_it_writes_what_it_flew(tmp_path):
    for library in ("plotly", "matplotlib", "rosbags"):
        pytest.importorskip(library)
    out = tmp_path / "out"
    assert main(["sim", HOP, "--out", str(out), "--set", "limits.v_max=1.2", "--record"]) == 0
    names = {"flight.csv", "summary.json", "world.json", "report.html", "flight.png", "flight.mcap"}
    assert {path.name for path in out.iterdir()} == names
    summary, world = (json.loads((out / name).read_text()) for name in ("summary.json", "world.json"))
    log = np.genfromtxt(out / "flight.csv", delimiter=",", names=True)
    assert summary["outcome"] == "reached" and {"median", "p99", "max"} <= summary["scan_ms"].keys()
    assert 1 < log["vx"].max() <= 1.201 and world["limits"]["v_max"] == 1.2 and log["t"][-1] == summary["duration_s"]


def test_a_failed_flight_has_status_1_and_its_cause(tmp_path, capsys):
    assert main(["sim", HOP, "--out", str(tmp_path), "--time-limit", "0.5", "--no-report"]) == 1
    assert "Failed: timeout: " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nowhere.json", "no such file"),
        ("forest --seed -1", "seed"),
        ("forest --speed 50", "limits.v_max"),
        ("forest --density 0", "density"),
        ("forest --wind -3", "wind"),
        ("forest --time-limit 0", "time limit"),
        ("forest --fault held", "quadrotor"),
        ("forest --fault drift", "quadrotor"),
        ("forest --odometry kiss-icp", "quadrotor"),
        ("forest --vehicle quadrotor --odometry kiss-icp --fault drift", "a drift of its own"),
        ("forest --set limits.vmax=3", "limits.v_max"),
        ("forest --set fence.min=1,1,1", "outside the fence"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(words, cause, tmp_path, capsys):
    assert main(["sim", *words.split(), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()
