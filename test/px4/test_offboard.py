"""The state machine against the PX4 stand-in, without ROS. The planner is played by the test."""

import math

import numpy as np
import pytest
from px4_bench import BRISK, Bench

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.climb import climb, stop_climb
from mighty_planner.px4.link import Mode, Result
from mighty_planner.px4.phases import Phase
from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.px4 import Px4StandIn, Request
from mighty_planner.sim.px4_estimator import Estimator
from mighty_planner.trajectory.commit import Commit


def test_a_take_off_ends_with_the_planner_in_charge():
    bench = Bench().take_off()
    assert bench.sent == ["Offboard", "arming"] and bench.offboard.receiver.handover
    assert bench.target.position == pytest.approx([0, 0, 1.5], abs=1e-4) and bench.largest_step_m() < 0.0081


def test_refusals_before_take_off_name_their_cause():
    with pytest.raises(InputError, match="outside fence"):
        Bench(**{"px4.takeoff_height": 0.3}).take_off()
    bench = Bench()
    bench.orientation = np.array([0, math.sin(0.15), 0, math.cos(0.15)])
    bench.run(0.1)
    with pytest.raises(InputError, match="leans by 0.30 rad"):
        bench.take_off()
    assert not bench.sent


def test_lost_commands_are_repeated_and_then_given_up():
    bench = Bench()
    bench.px4_hears = False
    bench.take_off(6)
    assert bench.sent == ["Offboard"] * 3 and "did not act" in bench.reason and not bench.px4.setpoints


@pytest.mark.parametrize(("component_id", "flies"), [(190, True), (191, False)], ids=["a ground station", "us"])
def test_only_a_refusal_that_is_addressed_to_us_ends_the_start(component_id, flies):
    bench = Bench()
    bench.px4_hears = False
    bench.take_off(1.5)
    bench.px4_hears = True
    bench.offboard.requests.on_ack(176, Result.DENIED, component_id)
    bench.run(7)
    assert bench.px4.airborne == flies and ("PX4 refused Offboard: denied" in bench.reason) != flies


def test_it_does_not_arm_once_the_pilot_has_changed_the_mode():
    bench = Bench().take_off(1.0)
    while not bench.sent:
        bench.run(0.01)
    bench.px4_hears = False
    bench.run(0.05)
    bench.px4.select(Mode.POSITION)
    bench.px4_hears = True
    bench.run(4)
    assert not bench.px4.armed and bench.sent.count("Offboard") == 1 and "cancelled" in bench.reason


def test_something_above_stops_the_climb_until_it_has_gone():
    bench = Bench().take_off(4.5)
    bench.blocker = "a branch"
    bench.run(4)
    assert bench.target.position[2] < 1.0 and bench.reason == "a branch" and not bench.offboard.receiver.handover
    bench.blocker = ""
    bench.run(4)
    assert bench.offboard.phase == Phase.FLYING and bench.largest_step_m() < 0.0081


@pytest.mark.parametrize("limits", [(2, 5, 20), (0.2, 5, 20), (5, 0.2, 20), (5, 5, 0.3)])
def test_the_climb_and_every_stop_in_it_keep_the_limits(limits):
    config = Config().with_values(dict(zip(("limits.v_max", "limits.a_max", "limits.j_max"), limits)))
    whole = climb(Commit.hover(0, 0.0, np.zeros(3), 0.0), 0.0, 2.0, config)
    for time_s in np.linspace(0, whole.end_time_s, 40):
        stop = stop_climb(whole, time_s, config)
        samples = stop.spline.sample(np.linspace(0, stop.spline.duration, 200))[:, :, 2]
        assert stop.state(time_s) == pytest.approx(whole.state(time_s), abs=1e-9)
        assert (np.abs(samples[:, 1:]).max(axis=0) <= limits).all() and samples[:, 0].max() <= 2 + 1e-3


def test_silent_px4_ends_the_setpoints_for_good():
    bench = Bench().take_off()
    bench.hears_px4 = False
    bench.run(1)
    assert bench.offboard.report(bench.now_s).hold
    bench.run(2.2)
    bench.hears_px4, sent = True, bench.px4.setpoints
    bench.run(1)
    assert bench.px4.failsafe and bench.px4.setpoints == sent and bench.offboard.phase == Phase.YIELDED


def test_a_vehicle_held_on_the_ground_stays_there_whatever_the_estimates_do():
    bench = Bench().take_off(1.5)
    assert bench.px4.armed
    bench.offboard.hold(bench.now_s)
    bench.run(4, drift_mps=(0, 0, -0.02))
    assert not bench.px4.airborne and not bench.px4.failsafe
    bench.offboard.resume(bench.now_s)
    bench.run(7)
    assert bench.offboard.phase == Phase.FLYING


def test_it_yields_to_a_failsafe_that_came_and_went_while_the_link_was_down():
    bench = Bench().take_off()
    bench.link_is_up = False
    bench.run(1.5)
    assert bench.px4.failsafe
    bench.link_is_up, bench.hears_px4 = True, False  # a heartbeat gets through before the next status
    bench.run(0.1)
    assert bench.px4.mode == Mode.OFFBOARD
    bench.hears_px4 = True
    bench.run(3)
    assert bench.offboard.phase == Phase.YIELDED and bench.px4.mode == Mode.POSITION


def test_after_a_failsafe_resume_does_not_take_the_vehicle_without_the_pilots_switch():
    bench = Bench().take_off()
    bench.link_is_up = False
    bench.run(2.5)
    bench.link_is_up = True
    bench.run(3)
    with pytest.raises(InputError, match="select another mode first"):
        bench.offboard.resume(bench.now_s)
    bench.px4.select(Mode.POSITION)
    bench.run(0.1)
    bench.offboard.resume(bench.now_s)
    bench.run(1)
    assert bench.px4.mode == Mode.POSITION and bench.px4.select(Mode.OFFBOARD)
    bench.run(1)
    assert bench.offboard.phase == Phase.FLYING


def test_it_stops_as_soon_as_px4_is_dead_reckoning():
    bench = Bench().take_off()
    bench.estimator.on_vision(age_s=0.0)
    bench.estimator.needs_vision, bench.estimator.on_vision = True, lambda age_s: None
    bench.run(0.5)
    assert bench.px4.position_is_valid and bench.offboard.report(bench.now_s).hold and "IMU alone" in bench.reason


@pytest.mark.parametrize("cause", ["an old release", "an origin", "a refusal"])
def test_it_descends_in_offboard_where_land_mode_would_fly_sideways_or_is_refused(cause):
    bench = Bench(estimator=Estimator(needs_vision=True))
    bench.run(0.5)
    bench.take_off()
    bench.lands_without_origin, bench.estimator.has_origin = cause != "an old release", cause == "an origin"
    bench.px4_hears = cause != "a refusal"
    bench.run(0.1)
    assert ("global origin" in bench.reason) == (cause == "an origin")
    bench.offboard.land(bench.now_s)
    bench.run(1 + 3 * (cause == "a refusal"))
    with pytest.raises(InputError, match="descent has begun"):
        bench.offboard.hold(bench.now_s)
    bench.run(3)
    assert not bench.px4.armed and bench.target.position == pytest.approx([0, 0, 0], abs=0.02)
    assert ("landing" in bench.sent) == (cause == "a refusal")


def test_a_second_flight_starts_from_the_offboard_mode_that_px4_returns_to_on_the_ground():
    bench = Bench().take_off()
    bench.offboard.land(bench.now_s)
    bench.run(4)
    assert not bench.px4.armed and bench.px4.mode == Mode.OFFBOARD
    bench.take_off()
    assert bench.sent == ["Offboard", "arming", "landing", "arming"] and bench.offboard.phase == Phase.FLYING


@pytest.mark.parametrize("step_s", [-3600, -0.05, 5])
def test_setpoints_run_on_across_a_step_of_the_clock(step_s):
    bench = Bench().take_off()
    handover = bench.offboard.receiver.handover
    assert bench.move([3, 0, 0])
    bench.run(1.5)
    bench.clock_offset_s += step_s
    bench.run(0.1)
    assert not bench.offboard.on_commit(handover, Commit.hover(9, bench.now_s, np.zeros(3), 0.0))
    bench.run(2)
    assert bench.target.position == pytest.approx([3, 0, 1.5], abs=0.02) and bench.largest_step_m() < 0.02
    assert bench.offboard.receiver.handover not in (0, handover)


def test_a_restarted_planner_gets_the_vehicle_only_at_rest():
    bench = Bench().take_off()
    assert bench.move([3, 0, 0])
    bench.planner_follows = False
    bench.run(2.5)
    assert not bench.offboard.receiver.handover
    bench.planner_follows = True
    bench.run(1)
    assert bench.offboard.report(bench.now_s).held.state(bench.now_s)[0] == pytest.approx([3, 0, 1.5], abs=1e-3)
    assert bench.offboard.receiver.handover


def test_slow_drift_is_followed_so_that_odometry_stays_on_the_setpoint():
    bench = Bench().take_off()
    bench.run(20, drift_mps=(0.02, 0, 0))
    assert not bench.reason and (bench.target.position + bench.odometry_error)[0] == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize("px4_clock_s", [0, 0.6, -1.7e9])
def test_neither_px4s_clock_nor_a_hiccup_of_its_link_looks_like_drift(px4_clock_s):
    bench = Bench(px4_clock_s, **BRISK).take_off()
    assert bench.move([8, 0, 0])
    bench.run(1.2)
    bench.link_steps = 35
    bench.run(0.6)
    bench.link_steps = 0
    bench.run(1.3)
    assert not bench.reason and bench.target.position == pytest.approx([8, 0, 1.5], abs=0.01)


def test_after_a_jump_px4_holds_the_place_until_a_person_resumes():
    bench = Bench().take_off()
    bench.odometry_error = np.array([2.0, 0, 0])
    bench.run(0.05)
    assert not bench.move([1, 0, 0], restart=True)
    with pytest.raises(InputError, match="disagrees"):
        bench.run(0.5)
        bench.offboard.resume(bench.now_s)
    bench.run(6)
    assert "jumped by 2.0 m" in bench.reason and not bench.offboard.receiver.handover
    bench.offboard.resume(bench.now_s)
    bench.run(0.5)
    assert bench.offboard.report(bench.now_s).held.state(bench.now_s)[0] == pytest.approx([2, 0, 1.5], abs=1e-3)
    assert bench.target.position == pytest.approx([0, 0, 1.5], abs=1e-3) and not bench.reason


@pytest.mark.parametrize("jump_m", [-2.0, 2.0])
def test_a_climb_that_is_resumed_after_a_jump_ends_at_the_same_true_height(jump_m):
    bench = Bench().take_off(5)
    bench.odometry_error = np.array([0, 0, jump_m])
    bench.run(6)
    assert bench.offboard.phase == Phase.CLIMBING and "jumped" in bench.reason
    bench.offboard.resume(bench.now_s)
    bench.run(10)
    assert bench.offboard.phase == Phase.FLYING and bench.target.position == pytest.approx([0, 0, 1.5], abs=0.02)


def test_a_stall_of_px4s_client_in_standby_does_not_refuse_the_take_off():
    bench = Bench()
    for _ in range(2):  # once as it is asked, and once while it starts
        bench.link_is_up = False
        bench.run(1.0)
        if bench.offboard.phase == Phase.STANDBY:
            bench.take_off(0.0)
        bench.link_is_up = True
        bench.run(0.2)
    bench.run(9)
    assert bench.offboard.phase == Phase.FLYING and bench.sent == ["Offboard", "arming"]


def test_the_heartbeat_goes_ten_times_a_second():
    assert Bench().take_off(10).heartbeats == 100


def test_the_stand_in_is_as_unforgiving_as_px4():
    px4 = Px4StandIn(np.array([0.0, 0, 5]), 0.0, airborne=True)
    px4.steer(0.0)
    assert px4.on_request(Request(176, 1, 6, 2, 1)) is None and not px4.select(Mode.OFFBOARD)
    px4.on_heartbeat(True, age_s=1.5)
    assert not px4.select(Mode.OFFBOARD)
    nothing = np.full(3, math.nan)
    dive = Setpoint(nothing, np.array([0, 0, 4.0]), nothing, nothing, math.nan, math.nan)
    px4.on_setpoint(dive)  # there is no mode gate, and descent is clipped
    assert px4.steer(0.01).velocity[2] == pytest.approx(-1.5, abs=0.02) and px4.setpoints_out_of_turn == 1

    px4.on_heartbeat(True, 0.0)
    assert px4.select(Mode.OFFBOARD)
    px4.on_setpoint(dive)
    px4.on_setpoint(dive._replace(velocity=np.array([1, math.nan, 0])))  # x without y
    assert px4.steer(0.9).position[2] < 3.7 and not px4.failsafe  # the stale setpoint stays in force
    px4.steer(1.1)
    assert px4.failsafe and px4.mode == Mode.POSITION
