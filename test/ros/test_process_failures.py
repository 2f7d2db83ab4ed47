"""Nodes that die, are interrupted, or hear each other late."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mighty_planner.msg import Trajectory
from rig import HALL

from mighty_planner.px4.link import Mode
from mighty_planner.tools.io.messages import commit_of

JUDGE = Path(__file__).parents[3] / "shared/judge/score_flight.py"


def test_the_planner_is_killed_at_full_speed(start):
    wall = {"min": [14, -6, 0], "max": [14.3, 2, 9]}
    rig = start(apart=["planner_node"], world={"boxes": [*HALL["boxes"], wall], "cylinders": []})
    rig.until_flying(2.9)
    rig.until(lambda: rig.position[0] > 9)
    rig.processes[0].kill()
    rig.sim.options["patience"] = 1.0
    rig.step()
    rig.until_at_rest()
    rig.run(1.1)
    assert "planner is silent" in rig.sim.stream.reason and rig.px4.mode == Mode.OFFBOARD
    rig.assert_smooth()
    assert rig.call("land").success
    rig.until(lambda: rig.px4.mode == Mode.LAND)


def test_trajectories_come_late_twice_and_out_of_order(start):
    rig = start(world={"goals": [[21, 0, 2]]})
    planner, sent, waiting = rig.nodes["planner_node"], [], []
    planner.destroy_publisher(planner._trajectories)
    planner._trajectories = planner.create_publisher(Trajectory, "detour", 10)
    onward, random = rig.publisher(Trajectory, "trajectory"), np.random.default_rng(3)

    def delay(message):
        sent.append(message)
        delays = random.choice([0, 0, 0, 0, 9, 16], 2) if 1 < rig.position[0] < 17 else [0]
        waiting.extend((rig.sim.steps + steps, message) for steps in delays)

    def deliver():
        for entry in [entry for entry in waiting if entry[0] <= rig.sim.steps]:
            waiting.remove(entry)
            onward.publish(entry[1])
        return rig.sim.status.state == "reached" and rig.speed == 0

    rig.user.create_subscription(Trajectory, "detour", delay, 10)
    rig.until(deliver, 30)
    rig.assert_smooth()
    assert rig.nodes["setpoint_node"]._offboard.receiver.refused > 0
    held, believed = commit_of(rig.sim.stream.held[0]), commit_of(sent[-1])
    assert held.state(rig.sim.time_s) == pytest.approx(believed.state(rig.sim.time_s), abs=1e-3)
    assert rig.position == pytest.approx([21, 0, 2], abs=0.1)


def test_ctrl_c_brings_the_setpoints_to_rest_and_exits_cleanly(start, capfd):
    rig = start(apart=["planner_node", "setpoint_node"])
    rig.until_flying(2.9)
    rig.sim.options["patience"] = 0.7
    for process in rig.processes:
        process.send_signal(signal.SIGINT)
    rig.until(lambda: rig.px4.failsafe)
    assert np.abs(rig.received[-1][1]).max() < 0.01
    assert [process.wait(10) for process in rig.processes] == [0, 0]
    assert "Traceback" not in capfd.readouterr().err


def test_a_first_start_logs_its_compiling_and_ctrl_c_ends_that(tmp_path):
    command = [sys.executable, "-m", "mighty_planner.ros.planner_node", "--ros-args", "-p", "replay:=true"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as node:
        assert any("compiling, this once: 0%; 'mighty compile'" in line for line in node.stderr)
        node.send_signal(signal.SIGINT)
        rest = node.stderr.read()
    assert node.returncode == 0 and "ready" not in rest and "Traceback" not in rest


def test_a_misspelt_parameter_ends_the_node_with_one_line():
    command = [sys.executable, "-m", "mighty_planner.ros.setpoint_node", "--ros-args", "-p", "limits.vmax:=4"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert result.stderr == "mighty: unknown parameter 'limits.vmax'; the nearest is 'limits.v_max'\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--params-file", "mixed.yaml"], "should be of same type"),
        (["--params-file", "absent.yaml"], "absent.yaml"),
        (["limits.v_max:"], "limits.v_max:"),
    ],
)
def test_what_ros_itself_refuses_ends_the_node_without_a_traceback(tmp_path, arguments, cause):
    (tmp_path / "mixed.yaml").write_text("/**: {ros__parameters: {lidar.position: [0, 0, 0.5]}}")
    command = [sys.executable, "-m", "mighty_planner.ros.setpoint_node", "--ros-args", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=tmp_path)
    last = result.stderr.splitlines()[-1]
    assert result.returncode == 2 and last.startswith("mighty: ") and cause in last


@pytest.mark.skipif(not JUDGE.exists(), reason="the judge is in ../shared, which is absent")
def test_the_demo_passes_the_judge(tmp_path):
    world = tmp_path / "world.json"
    world.write_text(json.dumps(HALL | {"start": [10, 0, 2], "goals": [[21, 0, 2]]}))
    demo = [sys.executable, "-m", "mighty_planner.sim.nodes.demo", world, "--out", tmp_path, "--vehicle", "quadrotor"]
    assert subprocess.run(demo, timeout=500).returncode == 0
    verdict = subprocess.run([sys.executable, JUDGE, world, tmp_path / "flight.csv"], capture_output=True, text=True)
    assert json.loads(verdict.stdout)["faults"] == []
