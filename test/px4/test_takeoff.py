"""What forbids a take-off, and how one ends that goes wrong."""

import math
from dataclasses import replace

import numpy as np
import pytest
from px4_bench import LEVEL, Bench
from scipy.spatial.transform import Rotation

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.link import Mode
from mighty_planner.px4.phases import Phase
from mighty_planner.px4.takeoff import Takeoff
from mighty_planner.sim.px4_estimator import Estimator
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Odometry


def refusal(bench):
    with pytest.raises(InputError) as error:
        bench.take_off()
    assert not bench.sent
    return str(error.value)


def test_the_climb_starts_when_the_vehicle_does():
    bench = Bench().take_off(4.0)
    assert bench.px4.armed and not bench.px4.airborne  # PX4 is still raising its thrust
    assert bench.offboard.receiver.latest.state(bench.now_s)[0, 2] == pytest.approx(0, abs=1e-3)
    while bench.offboard.phase == Phase.CLIMBING:
        bench.run(0.01)
        assert abs(bench.offboard.receiver.latest.state(bench.now_s)[0, 2] - bench.target.position[2]) < 0.11


def test_the_planner_gets_the_vehicle_only_once_it_has_settled():
    bench = Bench(**{"vehicle.tracking_margin": 0.6}).take_off(6.5)
    bench.spoil = lambda reading: replace(reading, velocity=np.array([0, 0, 0.25]))
    bench.run(2.5)
    assert bench.offboard.phase == Phase.CLIMBING
    bench.spoil = lambda reading: reading
    bench.run(0.4)
    assert bench.offboard.phase == Phase.FLYING


def test_a_vehicle_that_cannot_leave_the_ground_is_disarmed():
    bench = Bench()
    bench.px4.tethered = True
    bench.take_off(12)
    assert not bench.px4.armed and "take-off abandoned: the vehicle has not left the ground" in bench.reason


def test_a_climb_that_the_odometry_does_not_show_ends_in_a_landing():
    bench = Bench()
    bench.spoil = lambda reading: replace(reading, position=bench.random.normal(0, 1e-3, 3), velocity=np.zeros(3))
    bench.take_off(9)
    assert not bench.px4.armed and "odometry does not show" in bench.reason and np.max(bench.flown) < 0.5


@pytest.mark.parametrize(
    "on_vision, px4_climb_mps, is_abandoned",
    [(True, 0.2, False), (True, 0.3, True), (False, 0.35, False), (False, 0.6, True)],
)
def test_a_climb_rate_that_px4_reports_while_it_stands_is_no_climb(on_vision, px4_climb_mps, is_abandoned):
    config = Config().with_values({"px4.external_vision": on_vision})
    takeoff, held = Takeoff(0.0, 0.2, 0.0, config), Commit.hover(0, 0.0, np.zeros(3), 0.0)
    for time_s in np.arange(0, 5, 0.05):
        standing = Odometry(time_s, np.zeros(3), np.array([0.0, 0, 0, 1]), np.zeros(3))
        takeoff.step(held, standing, px4_climb_mps, time_s, time_s)
    assert ("odometry does not show" in takeoff.failure) == is_abandoned
    assert takeoff.climb_rate_mps == pytest.approx(0.6)


@pytest.mark.parametrize("position", [(0, 0, 0), (1.5, -2, 0.3)])
def test_one_pose_under_fresh_stamps_is_frozen_and_none_of_it_reaches_px4(position):
    bench = Bench(estimator=Estimator(needs_vision=True))
    bench.spoil = lambda reading: replace(reading, position=np.array(position, float))
    bench.run(0.5)
    assert "pose does not change" in refusal(bench) and bench.estimator.dead_reckoning


def test_an_origin_without_a_global_position_forbids_it():
    bench = Bench(estimator=Estimator(needs_vision=True))
    bench.estimator.has_origin = True
    bench.run(0.5)
    assert "global origin but no global position" in refusal(bench)


def test_the_stand_in_lands_sideways_from_that_state_as_the_firmware_does():
    bench = Bench(estimator=Estimator(needs_vision=True))
    bench.run(0.5)
    bench.take_off()
    bench.estimator.has_origin = True
    bench.px4.select(Mode.LAND)
    bench.run(2)
    assert np.linalg.norm(bench.target.position[:2]) > 3


def test_a_low_throttle_forbids_it():
    bench = Bench()
    bench.watch.px4.on_sticks(-1.0, bench.watch.steady(bench.now_s))
    assert "centre the throttle" in refusal(bench)
    bench.watch.px4.on_sticks(0.05, bench.watch.steady(bench.now_s))
    assert bench.take_off().px4.airborne


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_start_on_a_slope_is_refused_only_where_the_odometry_calls_it_level(axis):
    bench = Bench()
    bench.attitude = Rotation.from_euler(axis, 0.12).as_quat()
    bench.run(1)
    assert "tilted by 0.12 rad" in refusal(bench)
    bench.orientation = bench.attitude
    bench.run(2)
    assert not bench.reason


def test_fast_lio_needs_the_lidars_imu_and_is_told_the_true_mount():
    bench = Bench(**{"odometry.source": "fast_lio", "lidar.pitch": 0.3})
    bench.attitude = LEVEL
    assert "imu:=" in refusal(bench)
    bench.imu = np.array([-math.sin(0.45), 0, math.cos(0.45)])  # in g, from a lidar that looks down by 0.45 rad
    bench.run(1)
    assert "tilted by 0.15 rad" in (said := refusal(bench)) and "lidar.pitch to 0.45" in said
    bench.imu = 9.81 * np.array([-math.sin(0.31), 0, math.cos(0.31)])
    bench.run(2)
    assert not bench.reason


def test_the_setpoints_may_not_end_while_they_ask_the_vehicle_to_lift():
    bench = Bench()
    bench.offboard.take_off(bench.now_s)
    while not bench.offboard.is_moving(bench.now_s):
        bench.run(0.01)
    assert not bench.offboard.receiver.is_moving(bench.now_s) and bench.px4.setpoint.velocity[2] < 0
    bench.offboard.hold(bench.now_s)
    bench.run(0.01)
    assert not bench.offboard.is_moving(bench.now_s) and bench.px4.setpoint.velocity[2] > 0
