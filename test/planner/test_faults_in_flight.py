"""Failures that people report of planners like this one, flown in the simulator."""

import math

import numpy as np
import pytest
from small_worlds import assert_clean, begun, box, finish, flown, fly_until, kinds, position, speeds, world

from mighty_planner.behaviors import local_planner
from mighty_planner.errors import InputError
from mighty_planner.optimization.solve import Solution
from mighty_planner.types import State, Waypoint


@pytest.mark.parametrize("offset_m", [0.0, 0.001])
def test_a_goal_where_it_is(offset_m):
    flight = flown(world((offset_m, 0, 2)))
    assert_clean(flight)
    assert flight.planner.status.state is State.REACHED
    assert np.abs(flight.log.positions - (0, 0, 2)).max() <= 0.002
    assert np.abs(flight.log.yaws_rad).max() < 0.01


def test_a_bad_goal_is_refused_and_the_old_one_kept():
    flight = fly_until(begun(world((4, 0, 2))), 1.0)
    for bad in (Waypoint(np.array([1, math.nan, 2])), Waypoint(np.ones(3), np.array([math.inf, 0, 0]))):
        with pytest.raises(InputError, match="finite"):
            flight.planner.set_goals([Waypoint(np.array([0.0, 3.0, 2.0])), bad])
    assert_clean(finish(flight))


def test_a_far_goal_behind_at_full_speed():
    far = np.array([-200.0, 50.0, 2.0])
    fence = ((-210, -20, 0.8), (30, 60, 3.5))
    flight = flown(world((20, 0, 2), speed=5, fence=fence), new_goals=[(2.5, [far])], cut_off_s=8.5)
    assert speeds(flight, 2.5)[0] > 4.5
    assert [failure.split(":")[0] for failure in flight.summary["failures"]] == ["timeout"]
    assert math.dist(position(flight), far) < math.dist(flight.log.positions[250], far) - 12


def test_every_solve_fails_before_a_wall(monkeypatch):
    flight = begun(world((21, 0, 2), speed=5, boxes=[box((16, -2, 0), (16.3, 2, 6))]))
    fly_until(flight, 5.0, lambda flight: position(flight)[0] >= 8)
    failing_s = flight.time_s
    assert speeds(flight)[-1] > 4.5
    with monkeypatch.context() as patch:
        patch.setattr(local_planner, "solve", lambda *_: Solution(None, "it did not converge", 0))
        fly_until(flight, failing_s + 2)
    assert_clean(finish(flight))


def test_with_no_plan_left_it_brakes_short_of_the_wall(monkeypatch):
    flight = begun(world((10, 5, 2), speed=5, boxes=[box((16, -8, 0), (16.3, 8, 6))]), new_goals=[(0, [(14, 0, 2)])])
    fly_until(flight, 5.0, lambda flight: position(flight)[0] >= 7)
    with monkeypatch.context() as patch:
        patch.setattr(local_planner, "solve", lambda *_: Solution(None, "it did not converge", 0))
        flight.planner.set_goals([Waypoint(np.array([10.0, 5.0, 2.0]))])
        flight.referee.set_goals([(10, 5, 2)])
        fly_until(flight, flight.time_s + 2)
    assert "braking" in kinds(flight) and speeds(flight, 1.5).min() < 0.5
    assert_clean(finish(flight))


def test_a_small_error_keeps_the_plan():
    flight = flown(world((4, 0, 2), speed=1), vehicle="quadrotor", faults=["held@1.5:1.65"])
    assert_clean(flight)
    assert flight.summary["restarts"] == 0 and flight.summary["tracking_error_m"] > 0.15


@pytest.mark.parametrize("fault", ["push=0,1.5,0@1.5", "held@1.5:4.5"])
def test_a_large_error_restarts_it(fault):
    flight = flown(world((6, 0, 2), speed=2), vehicle="quadrotor", faults=[fault])
    assert_clean(flight)
    assert flight.summary["restarts"] and "restart" in kinds(flight)
    assert flight.summary["tracking_error_m"] < 1.2


def test_it_leaves_a_start_beside_a_wall():
    beside = world((4, -2, 2), speed=2, boxes=[box((-5, 0.45, 0), (8, 0.8, 6))])
    flight = flown(beside, vehicle="quadrotor", faults=["airframe", "loss=0.29"])
    assert_clean(flight)


def test_it_leaves_a_start_facing_a_wall():
    flight = flown(world((-3, 0, 2), speed=2, boxes=[box((0.45, -5, 0), (0.8, 5, 6))]), vehicle="quadrotor")
    assert_clean(flight)


@pytest.mark.parametrize("start_m, goal_m", [(1.5, 4.5), (4.5, 1.5)])
def test_a_goal_straight_above_or_below(start_m, goal_m):
    tall = world((0, 0, goal_m), start=(0, 0, start_m), speed=3, fence=((-8, -8, 0.8), (8, 8, 6)), seconds=30)
    flight = flown(tall)
    assert_clean(flight)
    assert flight.log.setpoints[:, 1, 2].min() >= -1.5
    assert np.abs(np.diff(flight.log.yaws_rad)).sum() < 2.2 * math.pi  # out and back, but no spinning


def test_it_does_not_descend_onto_what_it_has_not_seen():
    hidden = box((-0.3, -0.3, 3.2), (0.3, 0.3, 3.3))
    tall = world((0, 0, 1.5), start=(0, 0, 4.5), speed=3, fence=((-8, -8, 0.8), (8, 8, 6)), seconds=30, boxes=[hidden])
    assert_clean(flown(tall))


def test_silent_then_empty_then_sparse():
    # The wall appears while it is blind, beyond where it can have stopped.
    course = world((16, 0, 2), boxes=[box((11, -1.5, 0), (11.3, 1.5, 6), since=2.5)])
    flight = begun(course, faults=["silence@1.6:4.6", "empty@4.6:5.6", "sparse=30@5.6:9"])
    assert speeds(fly_until(flight, 1.6))[-1] > 3.5
    fly_until(flight, 9.0)
    assert speeds(flight, 3.6).max() == 0
    assert flight.planner.status.state is State.HOLDING and "lidar" in flight.planner.status.reason
    assert_clean(finish(flight))


def test_it_does_not_fly_into_a_covered_sector():
    course = world((10, 0, 2), seconds=7, cylinders=[[6, 0, 0.3, 6]])
    flight = flown(course, faults=["covered=0,60"])
    assert flight.summary["unsafe_commits"] == 0 and flight.summary["clearance_m"] > 0
    unruled = flown(course, faults=["covered=0,60"], settings={"planner.safety_rule": False})
    assert unruled.summary["outcome"] == "collision"


def test_a_sector_is_covered_in_flight():
    # A screen hides the trunk, and the space around it, until the cover is on.
    screen = box((9, -4, 0), (9.2, 4, 6), until=1.0)
    course = world((17, 0, 2), speed=5, seconds=6, cylinders=[[13, 0, 0.6, 6]], boxes=[screen])
    flight = flown(course, faults=["covered=0,60@1"])
    assert flight.summary["unsafe_commits"] == 0 and flight.summary["clearance_m"] > 0
    assert flight.summary["length_m"] > 3


def test_a_wall_that_returns_one_ray_in_ten():
    flight = flown(world((14, 0, 2), speed=5, boxes=[box((9, -3, 0), (9.3, 3, 6))]), faults=["dark=0.1"])
    assert_clean(flight)
