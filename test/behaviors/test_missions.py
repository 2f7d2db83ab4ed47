"""Goals, limits, holds and clocks, as a caller of Planner meets them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from small_worlds import assert_clean, begun, box, finish, flown, fly_until, kinds, position, speeds, world

from mighty_planner.config import Config, LimitsConfig
from mighty_planner.errors import InputError
from mighty_planner.planner import Planner
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Odometry, State, Waypoint

LEVEL = np.array([0.0, 0.0, 0.0, 1.0])
TRUNK = [[4, 0.1, 0.4, 6]]


def test_waypoints_are_visited_in_order_at_a_limited_yaw_rate():
    flight = flown(world((3, 0, 2), (3, 3, 2), (0, 1, 2)), settings={"limits.yaw_rate_max": 1.2})
    assert_clean(flight)
    assert flight.planner.status.goal_index == kinds(flight).count("goal") == 3
    assert 1.0 < np.abs(np.diff(np.unwrap(flight.log.yaws_rad))).max() * 100 <= 1.2 + 1e-6


def test_a_waypoint_with_a_velocity_is_flown_through():
    through, velocity = np.array([5.0, 1.0, 2.0]), np.array([2.0, 1.0, 0.0])
    flight = begun(world(through, (9, 2, 2)))
    flight.planner.set_goals([Waypoint(through, velocity), Waypoint(np.array([9.0, 2.0, 2.0]))])
    assert_clean(finish(flight))
    nearest = np.linalg.norm(flight.log.positions - through, axis=1).argmin()
    assert math.dist(flight.log.positions[nearest], through) < 0.2
    assert math.dist(flight.log.setpoints[nearest, 1], velocity) < 0.5


def test_a_waypoint_before_a_wall_is_still_flown_through():
    through = np.array([5.0, 0.0, 2.0])
    flight = begun(world(through, (5, 4, 2), boxes=[box((6.5, -5, 0), (6.8, 7, 6))]))
    flight.planner.set_goals([Waypoint(through, np.array([3.0, 0.0, 0.0])), Waypoint(np.array([5.0, 4.0, 2.0]))])
    assert_clean(finish(flight))
    assert flight.log.setpoints[np.argmax(flight.log.positions[:, 0] > 4.95), 1, 0] > 1.5


def test_it_does_not_turn_round_for_a_short_step_back():
    flight = flown(world((-0.4, 0, 2)))
    assert_clean(flight)
    assert np.abs(flight.log.yaws_rad).max() < 0.01


def test_no_goals_cancel_the_flight():
    flight = fly_until(begun(world((20, 0, 2))), 1.5)
    flight.planner.set_goals([])
    fly_until(flight, 3.5)
    assert speeds(flight)[-1] == 0 and flight.planner.status.state is State.IDLE


def test_a_goal_outside_the_fence_is_unreachable():
    flight = flown(world((0, 12, 2), reachable=False))
    assert flight.planner.status.state is State.UNREACHABLE and "fence" in flight.planner.status.reason
    assert speeds(flight)[-1] == 0 and flight.summary["violations_percent"]["fence"] == 0


def test_a_goal_inside_an_obstacle_is_unreachable():
    fence = ((-2, -4, 1.2), (9, 4, 2.8))
    flight = flown(world((5, 0, 2), fence=fence, reachable=False, seconds=40, cylinders=[[5, 0, 0.8, 6]]))
    assert_clean(flight, "unreachable")
    assert flight.summary["reason"]


def test_a_near_barrier_is_looked_at_from_its_sides_before_the_goal_is_given_up():
    fence, barrier = ((-2, -3, 1.2), (14, 3, 2.8)), box((8, -20, 0), (8.2, 20, 6))
    flight = flown(world((12, 0, 2), fence=fence, boxes=[barrier], reachable=False))
    assert_clean(flight, "unreachable")
    assert np.abs(flight.log.positions[:, 1]).max() > 1


def test_a_shut_way_that_opens_is_found():
    fence, opens_s = ((-2, -2, 1.2), (8, 2, 2.8)), 7.0
    flight = begun(world((6, 0, 2), fence=fence, boxes=[box((3.5, -5, 0), (3.7, 5, 6), until=opens_s)]), linger_s=20)
    assert fly_until(flight, opens_s).planner.status.state is State.UNREACHABLE
    fly_until(flight, opens_s + 6, lambda flight: flight.planner.status.state is State.REACHED)
    assert math.dist(position(flight), (6, 0, 2)) < 0.1


def test_limits_change_in_flight():
    flight = fly_until(begun(world((25, 0, 2))), 1.5)
    assert speeds(flight)[-1] > 3.5
    with pytest.raises(InputError, match="v_max"):
        flight.planner.set_limits(LimitsConfig(v_max=-1.0))
    flight.planner.set_limits(LimitsConfig(v_max=1.0, a_max=2.0))
    fly_until(flight, 4.5)
    assert 0.9 < speeds(flight, 3.0).max() <= 1.001
    flight.planner.set_limits(flight.config.limits)
    assert speeds(fly_until(flight, 6.0))[-1] > 3.5
    assert flight.work.refused_commits == flight.work.restarts == 0


def test_hold_and_resume():
    flight = fly_until(begun(world((8, 0, 2))), 1.2)
    flight.planner.hold("a bird")
    fly_until(flight, 3.5)
    assert (flight.planner.status.state, flight.planner.status.reason) == (State.HOLDING, "a bird")
    assert speeds(flight, 2.7).max() == 0 and position(flight)[0] < 6
    flight.planner.resume()
    assert_clean(finish(flight))


def test_stale_odometry_stops_it():
    flight = fly_until(begun(world((25, 0, 2))), 1.5)
    flight.planner.add_odometry = lambda odometry: None
    fly_until(flight, 3.5)
    assert speeds(flight)[-1] == 0 and "odometry" in flight.planner.status.reason


def test_one_odometry_stamp_from_the_future_does_not_ground_it():
    flight = fly_until(begun(world((4, 0, 2), seconds=8)), 0.5)
    flight.planner.add_odometry(replace(flight.vehicle.odometry(), time_s=1e6))
    assert_clean(finish(flight))


def test_a_clock_that_jumps_back_resets_the_map_and_the_plan():
    flight = fly_until(begun(world((20, 0, 2), cylinders=TRUNK)), 1.5)
    planner, last_id = flight.planner, flight.stream.latest.id
    assert len(planner.occupied_points())
    assert planner.replan(0.0) is None
    assert not len(planner.occupied_points()) and "reset" in [event.kind for event in planner.take_events()]
    planner.add_odometry(Odometry(0.05, np.array([1.0, 1.0, 2.0]), LEVEL, np.zeros(3)))
    commit = planner.replan(0.05)
    assert commit.restart and commit.id > last_id and commit.start_time_s < 0.5
    np.testing.assert_allclose(commit.spline.knots[:, 0] - (1, 1, 2), 0, atol=1e-9)


def test_after_a_reset_at_speed_it_brakes_from_that_speed():
    flight = fly_until(begun(world((25, 0, 2))), 1.5)
    flight.planner.reset()
    fly_until(flight, 2.0)
    assert np.abs(np.diff(speeds(flight, 1.4))).max() < 0.5


def test_a_commit_adopted_after_a_reset_keeps_its_yaw():
    planner, place = Planner(Config()), np.array([0.0, 0.0, 2.0])
    move = np.array([[place, (1, 0, 0), (0, 0, 0)], [place + (1, 0, 0), (0, 0, 0), (0, 0, 0)]], float)
    hover = Commit.hover(5, 0.0, place, 1.0)
    planner.adopt(replace(hover, spline=replace(hover.spline, knots=move, durations=np.array([2.0])), tail_start_s=2.0))
    planner.add_odometry(Odometry(0.0, place, LEVEL, move[0, 1]))
    commit = planner.replan(0.0)
    assert commit is None or np.abs(commit.yaws_rad - 1.0).max() < 0.05


@pytest.mark.parametrize(
    "course",
    [
        world((9, 0, 2.5), start=(0, 0, 2.5), radius=1.0, speed=3, cylinders=[[5, 0.1, 0.4, 6]]),
        world((1.2, 0, 2), radius=0.1, speed=0.2, cylinders=[[0.6, 0.1, 0.05, 6]]),
    ],
    ids=["large", "small and slow"],
)
def test_the_ends_of_the_ranges(course):
    assert_clean(flown(course))


def test_lbfgs_flies():
    assert_clean(flown(world((8, 0, 2), cylinders=TRUNK), settings={"planner.solver": "lbfgs"}))


def test_it_flies_indoors_on_returns_alone():
    walls = [((-4, -4), (-3.8, 4)), ((10, -4), (10.2, 4)), ((-4, -4), (10, -3.8)), ((-4, 3.8), (10, 4))]
    room = [box((*low, 0), (*high, 4)) for low, high in walls] + [box((-4, -4, 4), (10, 4, 4.2))]
    assert_clean(flown(world((7, 0, 2), boxes=room, cylinders=TRUNK), settings={"lidar.miss_range": 0}))


OUTSIDE = {"fence.min": (8, -8, 0.8)}


def fenced_out(**shapes):
    """A flight whose planner finds itself 8 m outside its fence."""
    course = world((10, 0, 2), speed=2, **shapes)
    config = begun(course).config.with_values(OUTSIDE)
    return begun(course, planner=Planner(config))


def test_on_its_way_into_the_fence_it_still_brakes_for_what_appears():
    flight = fenced_out(boxes=[box((1.8, -1, 0), (2, 1, 6), since=0.9)])
    assert speeds(fly_until(flight, 0.9))[-1] > 0
    assert fly_until(flight, 4.0).referee.clearance_m > 0


def test_on_its_way_into_the_fence_it_still_holds():
    flight = fly_until(fenced_out(), 5.0, lambda flight: speeds(flight)[-1] > 0.5)
    moving_s = flight.time_s
    assert moving_s < 5
    flight.planner.hold("asked")
    assert speeds(fly_until(flight, moving_s + 2), moving_s + 1).max() == 0
