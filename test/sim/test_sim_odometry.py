"""The quadrotor's odometry: its modelled drift, and KISS-ICP on its scans."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mighty_planner.config import Config
from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.drift import DriftModel
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.lidar import Lidar
from mighty_planner.sim.lidar_odometry import LidarOdometry
from mighty_planner.sim.vehicles import make_vehicle
from mighty_planner.sim.world import load_world
from mighty_planner.tools.cli.main import main
from mighty_planner.types import Odometry

START, ZERO = np.array([300.0, -200.0, 2.0]), np.zeros(3)


def drifted(fault, metres, seed=0):
    """The error of position (3,) and of yaw, in degrees, after a straight flight far from the origin."""
    model = DriftModel(START, seed, [Fault.parse(fault)])
    for step in range(1, 201):
        model.advance(step / 10, position := START + (metres * step / 200, 0, 0))
    assert model.drift.to_world(model.drift.to_odometry(position)) == pytest.approx(position)
    return model.drift.to_odometry(position) - position, np.degrees(model.drift.yaw_rad)


def test_the_error_of_position_grows_with_distance_and_not_with_time():
    errors = np.array([drifted("drift=2", 10, seed)[0] for seed in range(20)])
    assert np.linalg.norm(errors, axis=1) == pytest.approx(0.2, rel=0.1) and np.abs(errors.mean(axis=0)).max() < 0.08
    assert not drifted("drift=2,0.1", 0)[0].any()
    assert np.linalg.norm(drifted("drift=2@0:10", 10)[0]) == pytest.approx(0.1, rel=0.1)


def test_an_error_of_yaw_bends_a_straight_flight_into_an_arc():
    error, yaw_deg = drifted("drift=0,0.5", 4)
    assert abs(yaw_deg) == pytest.approx(2, rel=0.1) and error[1] == pytest.approx(np.radians(yaw_deg) * 2, rel=0.1)


def test_the_autopilot_flies_on_the_drifted_odometry():
    vehicle = make_vehicle("tight-quadrotor", START, faults=[Fault.parse("drift=3,1")])
    setpoint = Setpoint(START + (15, 0, 0), ZERO, ZERO, ZERO, 0.5, 0.0)
    for step in range(1200):
        vehicle.step(step / 100, setpoint)
    odometry, truth = vehicle.odometry(), vehicle.truth
    told, true = (Rotation.from_quat(state.orientation_xyzw) for state in (odometry, truth))
    assert odometry.position == pytest.approx(setpoint.position, abs=0.05)
    assert told.as_euler("xyz")[2] == pytest.approx(0.5, abs=0.01)
    assert np.linalg.norm(truth.position - setpoint.position) > 1 and abs(vehicle.drift.yaw_rad) > 0.15
    assert (told * true.inv()).as_rotvec() == pytest.approx([0, 0, vehicle.drift.yaw_rad], abs=0.01)


def weaving(time_s):
    position = np.array([1.5 * (1 - np.cos(time_s)), 0.5 * (1 - np.cos(2 * time_s)), 2.0])
    turn = Rotation.from_rotvec(np.array([0.2, -0.2, 0.8]) * np.sin(time_s) ** 2)
    return Odometry(time_s, position, turn.as_quat(), np.array([1.5 * np.sin(time_s), np.sin(2 * time_s), 0]))


@pytest.mark.parametrize("scanning", [True, False])
def test_the_scans_hold_the_position_that_the_imu_alone_loses(scanning):
    pytest.importorskip("kiss_icp")
    config = Config().with_values({"lidar.position": (0.1, 0, 0.1)})
    lidar, states = Lidar(load_world("patrol"), config), [weaving(step / 100) for step in range(501)]
    odometry, errors_m = LidarOdometry(states[0], config.lidar, lidar.mount_error, seed=0), []
    for step, truth in enumerate(states[1:], 1):
        errors_m.append(np.linalg.norm(odometry.advance(truth).position - truth.position))
        if scanning and step % 10 == 0:
            during = states[step - 10 : step + 1]
            poses = np.array([s.position for s in during]), np.array([s.orientation_xyzw for s in during])
            odometry.add_scan(lidar.scan(during[0].time_s, *poses))
    assert max(errors_m) < 0.1 if scanning else errors_m[-1] > 0.5


def test_the_planner_flies_on_kiss_icp(tmp_path):
    pytest.importorskip("kiss_icp")
    words = ["sim", "hall", "--vehicle", "quadrotor", "--odometry", "kiss-icp", "--density", "0.1", "--no-report"]
    assert main([*words, "--start", "-2", "0", "1.4", "--goal", "1", "1", "1.4", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert 0.003 < summary["drift_m"] < 0.15 and "--odometry kiss-icp" in summary["command"]


def test_without_kiss_icp_one_line_says_how_to_get_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "kiss_icp.config", None)
    hop, out = str(Path(__file__).with_name("hop.json")), tmp_path / "out"
    assert main(["sim", hop, "--vehicle", "quadrotor", "--odometry", "kiss-icp", "--out", str(out)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "pip install kiss-icp" in line and not out.exists()
