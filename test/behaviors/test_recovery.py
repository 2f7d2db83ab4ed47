"""A vehicle that is stuck, and the guards that only rare cases need."""

import numpy as np
import pytest
from small_worlds import assert_clean, begun, box, flown, fly_until, kinds, position, speeds, world

from mighty_planner.behaviors import recovery
from mighty_planner.search.staged_search import StagedSearch
from mighty_planner.search.viewpoint import Viewpoint
from mighty_planner.trajectory.spline import Spline
from mighty_planner.types import MovingObstacle, Odometry, State, Waypoint

HOME = np.array([0.0, 0.0, 2.0])
LANE = ((-4, -0.3, 1.7), (12, 0.3, 2.3))


def wall_at(y_m):
    span = np.arange(-1.5, 1.5, 0.05)
    return HOME + np.array([(x, y_m, z) for x in span for z in span])


def test_a_gentle_start_is_not_taken_for_a_stall():
    flight = flown(world((2, 0, 2), speed=1), settings={"limits.a_max": 0.5, "limits.j_max": 0.5})
    assert_clean(flight)
    assert "looking" not in kinds(flight)


def test_waiting_for_a_ball_is_not_taken_for_a_stall():
    flight = begun(world((10, 0, 2), fence=LANE), linger_s=20)
    ball, states = MovingObstacle(1, np.array([0.0]), np.array([[4.0, 0.0, 2.0]]), 1.0), set()
    while flight.time_s < 8:
        flight.planner.set_obstacles([ball], flight.time_s)
        flight.step()
        states.add(flight.planner.status.state)
    assert position(flight)[0] < 3 and State.LOOKING not in states


def test_a_cell_that_it_fails_to_see_is_taken_for_an_obstacle(monkeypatch):
    """Each look is from where it already is, and so in vain."""
    monkeypatch.setattr(recovery, "find_viewpoint", lambda _, __, here, yaw_rad, *more, stay: Viewpoint(here, yaw_rad))
    shaft = ((-0.5, -0.5, 0.8), (0.5, 0.5, 6))  # with no room for a ramp
    flight = begun(world((0, 0, 1.5), start=(0, 0, 4.5), fence=shaft))
    fly_until(flight, 10, lambda flight: "unseen" in kinds(flight))
    assert "unseen" in kinds(flight)
    cell = min(flight.planner.occupied_points() - position(flight), key=np.linalg.norm)
    assert np.linalg.norm(cell) < 1.1 and cell[2] < -0.3


def test_a_step_off_one_wall_ends_when_another_appears_in_its_way():
    flight = fly_until(begun(world((0, -5, 2), speed=1), new_goals=[(0, [])], linger_s=20), 1.0)
    flight.planner._mapper.add_obstacle_points(wall_at(0.06))
    flight.planner.set_goals([Waypoint(np.array([0.0, -5.0, 2.0]))])
    fly_until(flight, 2.0, lambda flight: "stepping away" in flight.planner.status.reason)
    end = flight.planner._history.latest.spline.knots[-1, 0]
    flight.planner._mapper.add_obstacle_points(wall_at(end[1] - 0.1))
    fly_until(flight, flight.time_s + 1.5)
    assert end[1] < -0.2 and flight.log.positions[:, 1].min() > end[1] / 2


@pytest.mark.parametrize("from_measured", [False, True], ids=["astray", "replayed"])
def test_after_a_restart_in_unseen_space_it_can_prove_a_hover(from_measured):
    flight = fly_until(begun(world((6, 0, 5), start=(0, 0, 5), fence=((-8, -8, 0.8), (8, 8, 6)))), 0.3)
    planner, now_s = flight.planner, flight.time_s
    planner.add_odometry(Odometry(now_s + 0.01, np.array([0.0, 0.0, 3.0]), np.array([0.0, 0, 0, 1]), np.zeros(3)))
    assert planner.replan(now_s + 0.01, from_measured).restart
    assert planner._validator.is_free(Spline.at_rest(np.array([0.0, 0.0, 3.0])))


def test_it_searches_once_a_second_while_there_is_no_way(monkeypatch):
    shut = world((6, 0, 2), fence=((-2, -2, 1.2), (8, 2, 2.8)), boxes=[box((3.5, -5, 0), (3.7, 5, 6))])
    flight = fly_until(begun(shut, linger_s=20), 7.0)
    searches, find = [], StagedSearch.find
    monkeypatch.setattr(StagedSearch, "find", lambda *arguments: searches.append(1) or find(*arguments))
    assert fly_until(flight, 10.0).planner.status.state is State.UNREACHABLE and 2 <= len(searches) <= 4


def test_it_gives_up_a_waiting_place_that_something_has_taken():
    """It has stepped aside for a ball, and a crate now stands where it waited."""
    crate = box((-0.6, -0.6, 0), (0.6, 0.6, 3), since=3.5)
    flight = begun(world(HOME, speed=2, boxes=[crate]), linger_s=30, settings={"movers.track": False})
    ball = MovingObstacle(1, np.array([0.0, 2.5]), HOME + np.array([(3, 0, 0), (0, 0, 0)]), 0.6)
    while flight.time_s < 4:
        flight.planner.set_obstacles([ball], flight.time_s)
        flight.step()
    fly_until(flight, 25.0, lambda flight: flight.planner.status.state is State.REACHED)
    fly_until(flight, flight.time_s + 2)
    assert flight.planner.status.state is State.REACHED and speeds(flight)[-1] == 0
