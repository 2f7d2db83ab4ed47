"""The vehicle stays on its plan whatever PX4's estimator gets wrong, and only a real divergence stops it."""

import cmath
import math

import numpy as np
import pytest
from px4_bench import BRISK, Bench

from mighty_planner.px4.link import Mode
from mighty_planner.sim.px4_estimator import Estimator
from mighty_planner.trajectory.commit import Commit


def flying(needs_vision=False, **errors):
    estimator = Estimator(needs_vision)
    vars(estimator).update(errors)
    bench = Bench(estimator=estimator, **BRISK)
    bench.run(0.5)
    return bench.take_off()


def fly_legs(bench, **more):
    """Two legs of 25 m, at up to 4.7 m/s."""
    for leg in ([25, 0, 0], [0, 25, 0]):
        assert bench.move(leg, 10.0)
        bench.run(10.5, **more)


@pytest.mark.parametrize("compass_error_rad", [0.1, -0.3])
def test_a_compass_error_on_gnss_is_not_taken_for_a_turned_frame(compass_error_rad):
    bench = flying(compass_error_rad=compass_error_rad)
    fly_legs(bench)
    assert not bench.reason and max(bench.errors_m) < 0.25
    assert bench.target.position == pytest.approx([25, 25, 1.5], abs=0.05) and abs(bench.target.yaw_rad) < 0.01


def test_acceleration_is_turned_by_the_heading_since_px4_tilts_by_that():
    bench = flying(compass_error_rad=0.3)
    fly_legs(bench)
    assert bench.move([-5, 0, 0])
    bench.run(0.7)
    assert bench.target.acceleration == pytest.approx([-3.2, 0, 0], abs=0.05)
    assert abs(bench.target.velocity[1]) < 0.03


@pytest.mark.parametrize("lag_s", [0.1, -0.1])
def test_an_estimate_that_leads_or_lags_leaves_the_vehicle_on_its_plan(lag_s):
    bench = flying(lag_s=lag_s)
    fly_legs(bench)
    assert not bench.reason and max(bench.errors_m) < 0.2  # it would be 0.47 m


@pytest.mark.parametrize(
    "wander_ned",
    [
        lambda t: (0, 0, 0.6 * math.sin(math.pi * t / 10.5) ** 2),
        lambda t: (0.2 * math.sin(2 * math.pi * t / 3.5), 0.2 * math.sin(2 * math.pi * t / 5.25), 0),
    ],
    ids=["height", "a noisy IMU"],
)
def test_an_estimate_that_wanders_leaves_the_vehicle_on_its_plan(wander_ned):
    bench = flying()
    bench.run(10.5, wander_ned=wander_ned)
    fly_legs(bench, wander_ned=wander_ned)
    assert not bench.reason and max(bench.errors_m) < 0.25


@pytest.mark.parametrize(("drift_mps", "seconds"), [((0, 0, -0.5), 1.5), ((0.3, 0, 0), 3), ((0, 0.1, 0), 12)])
def test_a_real_divergence_stops_it_before_it_has_been_dragged_far(drift_mps, seconds):
    bench = flying()
    bench.run(seconds, drift_mps)
    assert "disagrees with PX4" in bench.reason
    bench.run(5, drift_mps)
    assert np.linalg.norm(bench.target.position - [0, 0, 1.5]) < (1.1 if seconds > 3 else 0.6)


def test_a_divergence_in_fast_flight_is_not_learnt_as_a_turn():
    bench = flying()
    fly_legs(bench)
    assert bench.move([-25, 0, 0], 10.0)
    bench.run(3)
    bench.run(4, drift_mps=(0, 0.6, 0))
    assert "sideways" in bench.reason


def test_a_simulators_clock_that_comes_late_is_not_taken_for_a_divergence():
    bench = Bench(simulated=True, **BRISK).take_off()
    assert bench.move([25, 0, 0], 10.0)
    for bench.clock_late_s, seconds in ((0.0, 5), (0.15, 0.1), (0.0, 5)):
        bench.run(seconds)
    assert not bench.reason and max(bench.errors_m) < 0.05


def test_a_compass_that_is_far_off_is_named():
    bench = flying(compass_error_rad=0.9)
    assert bench.move([25, 0, 0], 10.0)
    bench.run(5)
    assert bench.offboard.report(bench.now_s).hold and "disagrees with PX4" in bench.reason


@pytest.mark.parametrize("needs_vision", [False, True], ids=["GNSS", "vision"])
def test_a_heading_reset_turns_the_position_frame_on_vision_only(needs_vision):
    bench = flying(needs_vision)
    assert bench.move([25, 0, 0], 10.0)
    bench.run(4)
    bench.px4.reset_estimate(bench.target.position, np.zeros(3), 0.4)
    bench.run(7)
    assert not bench.reason and max(bench.errors_m) < 0.1


@pytest.mark.parametrize("pause_s", [0.5, 1.5, 2.0])
def test_it_rides_through_px4s_turn_to_its_compass_while_the_odometry_pauses(pause_s):
    bench = flying(needs_vision=True, compass_turn_rad=1.6)
    assert bench.move([8, 0, 0], 7.0)
    bench.run(3)
    bench.spoil = lambda reading: None
    bench.run(pause_s)
    assert bench.estimator.reset_counters[2] == 1
    bench.spoil = lambda reading: reading
    bench.run(5)
    assert not bench.reason and max(bench.errors_m) < 0.3
    assert bench.target.position == pytest.approx([8, 0, 1.5], abs=0.05)


def test_px4s_settling_after_it_has_turned_back_from_its_compass_is_not_learnt_as_a_turn():
    bench = flying(needs_vision=True, compass_turn_rad=1.6)
    bench.spoil = lambda reading: None
    bench.run(1.5)
    bench.spoil = lambda reading: reading
    assert bench.move([0.5, 0, 0], 1.5)
    bench.run(3, wander_ned=lambda t: np.array([0.2, 0.2, 0]) * min(t, 1.0))
    assert not bench.reason and abs(bench.watch.alignment._fit.turn_rad + 0.7) < 0.15


def test_a_heading_that_crept_while_px4_was_unaided_leaves_no_turn_behind():
    bench = flying(needs_vision=True, compass_turn_rad=1.6)
    bench.spoil = lambda reading: None
    bench.run(1.5)
    bench.estimator.compass_turn_rad = 0.8  # so the reset back reports only half of the way
    bench.estimator._turn *= cmath.rect(1, -0.8)
    bench.spoil = lambda reading: reading
    bench.run(3)
    assert bench.move([8, 0, 0], 7.0)
    bench.run(8)
    assert not bench.reason and bench.target.position == pytest.approx([8, 0, 1.5], abs=0.1)


@pytest.mark.parametrize("reset_rad", [0.0, -0.4])
def test_a_quick_turn_of_px4s_heading_is_a_fault_unless_it_undoes_a_reset(reset_rad):
    bench = flying()
    bench.px4.reset_estimate(bench.target.position, np.zeros(3), reset_rad)
    for _ in range(8):
        bench.run(0.1)
        bench.estimator.compass_error_rad += 0.05
    bench.run(3)
    assert ("it turned" in bench.reason) == (not reset_rad)


def test_px4s_wandering_in_a_landing_does_not_forbid_the_next_take_off():
    bench = flying()
    bench.offboard.land(bench.now_s)
    for _ in range(40):
        bench.estimator.wander_ned += (0.025, 0, 0)
        bench.run(0.25)
        assert "disagrees" not in bench.reason
    assert not bench.px4.armed


def test_px4s_overshoot_after_it_has_reset_its_velocity_is_not_blamed_on_the_odometry():
    bench = flying(needs_vision=True)
    bench.estimator.reset_counters[3] += 1
    bench.run(4, wander_ned=lambda t: (np.interp(t, [0, 0.3, 1.2], [0, 0.7, 0]), 0, 0))
    assert not bench.reason and max(bench.errors_m) < 0.45


def test_a_reset_that_px4_reports_but_does_not_make_moves_nothing():
    bench = flying(needs_vision=True)
    assert bench.move([25, 0, 0], 10.0)
    bench.run(4)
    bench.estimator.set_origin()
    bench.run(7)
    assert not bench.offboard.report(bench.now_s).hold and max(bench.errors_m) < 0.1
    assert bench.target.position == pytest.approx([25, 0, 1.5], abs=0.05)


def test_a_setpoint_far_from_px4s_position_is_never_sent():
    bench = flying()
    bench.estimator.wander_ned = np.array([40.0, 0, 0])
    sent = bench.px4.setpoints
    bench.watch.on_position(bench.watch.px4._position._replace(position=np.array([40.0, 0, 0])), bench.now_s)
    assert bench.offboard.step(bench.now_s)[:2] == (False, None)
    bench.run(2)
    assert bench.px4.setpoints == sent and bench.px4.mode != Mode.OFFBOARD and "from PX4's position" in bench.reason


def test_a_restart_is_taken_only_from_where_px4_too_believes_the_vehicle_to_be():
    bench = flying()
    for id, (offset_m, taken) in enumerate([(0.6, False), (0.05, True)], 1):
        hover = Commit.hover(id, bench.now_s, bench.target.position + [offset_m, 0, 0], 0.0)
        restart = Commit(id, hover.start_time_s, hover.spline, 0.0, hover.yaws_rad, restart=True)
        assert bench.offboard.on_commit(bench.offboard.receiver.handover, restart) == taken
        bench.run(0.1)
        assert bench.offboard.report(bench.now_s).hold != taken  # or the planner would offer only restarts, and no stop
    assert not bench.reason
