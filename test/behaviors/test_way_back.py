"""Returning to the start."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from small_worlds import assert_clean, begun, box, finish, fly_until, world

from mighty_planner import InputError, Planner, State
from mighty_planner.behaviors import way_back
from mighty_planner.behaviors.way_back import WayBack
from mighty_planner.sim.flight import Conditions, fly


def way_after(corners, radius_m=0.3):
    way = WayBack()
    for first, last in zip(corners, corners[1:]):
        for point in np.linspace(first, last, 20 * round(np.linalg.norm(np.subtract(last, first)))):
            way.note(point, radius_m)
    return np.array([waypoint.position for waypoint in way.waypoints()])


def length_m(points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1).sum()


def test_a_dead_end_and_a_loop_are_cut_out():
    spur, loop = [(5, 0, 2), (5, 8, 2), (5, 0, 2)], [(12, 0, 2), (12, 4, 2), (9, 4, 2), (9, -6, 2)]
    points = way_after([(0, 0, 2), *spur, *loop])
    assert points[-1].tolist() == [0, 0, 2] and length_m(points) == pytest.approx(15, abs=1.2)


def test_lanes_with_room_for_a_wall_between_them_are_not_joined():
    assert length_m(way_after([(0, 0, 2), (6, 0, 2), (6, 0.7, 2), (0, 0.7, 2)])) > 11


def test_a_long_flight_keeps_its_start_and_its_order(monkeypatch):
    monkeypatch.setattr(way_back, "_MOST_POINTS", 40)
    points = way_after([(0, 0, 2), (100, 0, 2)])
    assert len(points) <= 40 and points[-1, 0] == 0 and points[0, 0] > 99 and (np.diff(points[:, 0]) < 0).all()


def test_before_any_flight_there_is_no_start():
    with pytest.raises(InputError, match="no start"):
        Planner().return_to_start()


@pytest.mark.parametrize("vehicle", ["ideal", "quadrotor"])
def test_it_comes_back_the_way_that_it_went(vehicle):
    course = world((9, 0, 2), (9, 6, 2), (16, 6, 2), boxes=[box((3, -2, 0), (3.3, 1, 6))])
    flight = fly(course, None, Conditions(vehicle, returns=True))
    assert_clean(flight)
    positions = flight.log.positions
    turn = positions[:, 0].argmax()
    assert cKDTree(positions[:turn]).query(positions[turn:])[0].max() < 0.7 and len(positions) < 2.2 * turn
    assert np.linalg.norm(positions[-1] - course.start) < 0.3


@pytest.mark.parametrize("depth_m", [1, 3])
def test_it_goes_around_what_has_come_to_stand_on_the_way_and_may_be_asked_again_and_again(depth_m):
    flight = begun(world((16, 0, 2), boxes=[box((5 - depth_m, -0.6, 0), (5, 0.6, 6), since=3.5)], seconds=30))
    fly_until(flight, 3.5).referee.set_goals(flight.world.start)
    while flight.time_s < 8:
        flight.planner.return_to_start()
        fly_until(flight, flight.time_s + 0.3)
    assert_clean(finish(flight))
    assert flight.planner.status.state is State.REACHED and np.abs(flight.log.positions[-1, :2]).max() < 0.1
