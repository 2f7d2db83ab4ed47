import json
import re

import numpy as np
import pytest

from mighty_planner.tools.cli.main import main

pytest.importorskip("rosbags")
pytest.importorskip("plotly")

WORLD = {
    "start": [0, 0, 2],
    "goals": [[7, 0, 2]],
    "time_limit": 20,
    "vehicle_radius": 0.2,
    "limits": {"v_max": 4, "a_max": 8, "j_max": 30},
    "fence": [[-3, -6, 0.6], [12, 6, 4]],
    "cylinders": [[3.5, 0, 0.5, 6]],
    "movers": [{"center": [4, 5, 2], "scale": [1, 1, 1], "radius": 0.3, "slowness": 3, "phase": 0}],
}


def test_a_simulated_flight_replays_with_the_same_plans_from_sqlite3_and_from_mcap(tmp_path):
    (tmp_path / "world.json").write_text(json.dumps(WORLD))
    results = []
    for name in ("flight.db3", "flight.mcap"):
        bag, out = str(tmp_path / name), ["--out", str(tmp_path)]
        assert (
            main(["sim", str(tmp_path / "world.json"), "--movers", "known", "--no-report", "--record", bag, *out]) == 0
        )
        assert main(["replay", bag, *out]) == 0
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert summary["outcome"] == "reached" and not summary["warnings"]
        assert summary["tracking"]["greatest_error_m"] < 1e-3 < summary["tracking"]["time_s"]  # the ideal vehicle's
        lines = (tmp_path / "trajectories.jsonl").read_text().splitlines()
        results.append([json.loads(line) | {"solve_ms": 0} for line in lines])
    assert results[0] == results[1]
    knots = [knot for result in results[0] for knot in result.get("knots", ())]
    assert max(np.linalg.norm(knot["v"]) for knot in knots) > 2.5  # the recorded limit, and not the default 2 m/s
    assert min(np.hypot(knot["p"][0] - 3.5, knot["p"][1]) for knot in knots) > 0.5 + 0.2


def test_replay_finds_the_tracking_error_that_the_simulator_knows(tmp_path):
    (tmp_path / "world.json").write_text(json.dumps(WORLD | {"movers": []}))
    bag, out = str(tmp_path / "flight.mcap"), ["--out", str(tmp_path)]
    main(["sim", str(tmp_path / "world.json"), "--vehicle", "quadrotor", "--no-report", "--record", bag, *out])
    true_m = json.loads((tmp_path / "summary.json").read_text())["tracking_error_m"]
    main(["replay", bag, *out])
    tracking = json.loads((tmp_path / "summary.json").read_text())["tracking"]
    assert tracking["greatest_error_m"] == pytest.approx(true_m, abs=0.05)  # the odometry is noisy


def test_replay_gives_the_values_to_set_for_a_rough_mount_and_clock(tmp_path, capsys):
    bag, out = str(tmp_path / "flight.mcap"), ["--out", str(tmp_path)]
    flown = ["rooms", "--radius", "0.1", "--vehicle", "quadrotor", "--fault", "mount=3", "--fault", "clock=0.04"]
    main(["sim", *flown, "--time-limit", "8", "--no-report", "--record", bag, *out])
    capsys.readouterr()
    main(["replay", bag, *out])
    said = "".join(capsys.readouterr())
    assert re.search(r"mount is [23]\.\d° off; set lidar.roll", said) and re.search(r"time_offset -0\.0[34]", said)
