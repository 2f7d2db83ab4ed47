"""Paths of waypoints, and goals that are sent again."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from small_worlds import assert_clean, begun, box, finish, flown, fly_until, speeds, world

from mighty_planner import Waypoint

THROUGH = {"mission.fly_through": True}
FENCE = ((-6, -9, 0.8), (30, 9, 5))


def along(corners, spacing_m):
    corners = np.array(corners, float)
    gone_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    wanted_m = np.linspace(0, gone_m[-1], round(gone_m[-1] / spacing_m) + 1)
    return np.column_stack([np.interp(wanted_m, gone_m, axis) for axis in corners.T])


def farthest_waypoint_m(flight, points):
    return cKDTree(flight.log.positions).query(points)[0].max()


@pytest.mark.parametrize("spacing_m", [0.1, 0.5, 2.0])
def test_a_straight_path_is_flown_as_fast_as_one_goal(spacing_m):
    path = flown(world(*along([(0, 0, 2), (16, 0, 2)], spacing_m)), settings=THROUGH)
    assert_clean(path)
    assert path.summary["travel_s"] < 1.05 * flown(world((16, 0, 2))).summary["travel_s"]


def test_by_default_it_still_slows_for_each_waypoint():
    flight = flown(world(*along([(1, 0, 2), (5, 0, 2)], 1.0)))
    assert_clean(flight)
    assert speeds(flight).max() < 2.5


TURNS = np.linspace(0, 2 * np.pi, 50)
SHAPES = {
    "circle": np.column_stack([4 * np.sin(TURNS), 4 - 4 * np.cos(TURNS), 2 + 0 * TURNS]),
    "survey": along([(0, 0, 2), (8, 0, 2), (8, 2, 2), (0, 2, 2), (0, 4, 2), (8, 4, 2)], 0.5),
    "sparse corners": np.array([(8, 0, 2), (8, 6, 2), (16, 6, 3), (16, -4, 2)], float),
    "there and back": along([(0, 0, 2), (6, 0, 2), (1, 0, 2)], 0.25),
    "repeated points": np.repeat(along([(0, 0, 2), (6, 0, 2), (6, 5, 2)], 1.0), 3, axis=0),
}


@pytest.mark.parametrize("vehicle", ["ideal", "quadrotor"])
@pytest.mark.parametrize("shape", SHAPES)
def test_it_keeps_to_a_winding_path_without_crawling(shape, vehicle):
    points = SHAPES[shape]
    flight = flown(world(*points, speed=3, fence=FENCE, seconds=40), vehicle=vehicle, settings=THROUGH)
    assert_clean(flight)
    length_m = np.linalg.norm(np.diff(np.vstack([(0, 0, 2), points]), axis=0), axis=1).sum()
    assert farthest_waypoint_m(flight, points) < 0.4 and flight.summary["travel_s"] < 2.5 + length_m / 1.8


@pytest.mark.parametrize("radius_m", [0.3, 1.5])
def test_points_of_a_line_inside_an_obstacle_are_skipped(radius_m):
    flight = begun(world((16, 0, 2), cylinders=[[8, 0.1, radius_m, 6]]), settings=THROUGH)
    flight.planner.set_goals([Waypoint(point) for point in along([(0, 0, 2), (16, 0, 2)], 0.5)])
    assert_clean(finish(flight))
    assert (
        flight.summary["travel_s"] < 10 and np.abs(flight.log.positions[flight.log.positions[:, 0] > 14, 1]).max() < 0.3
    )


def test_a_lone_waypoint_inside_an_obstacle_is_not_skipped():
    flight = begun(world((6, 0, 2), (14, 4, 2), cylinders=[[6, 0, 0.5, 6]]), settings=THROUGH)
    assert fly_until(flight, 12).planner.status.goal_index == 0 and flight.log.positions[:, 0].max() < 10


def test_a_path_that_begins_just_behind_the_vehicle_does_not_turn_it_back():
    flight = fly_until(begun(world((20, 0, 2)), settings=THROUGH), 2.0)
    flight.planner.set_goals([Waypoint(p) for p in along([(flight.log.positions[-1, 0] - 1, 0, 2), (20, 0, 2)], 0.25)])
    assert_clean(finish(flight))
    assert speeds(flight, 2.0, 4.0).min() > 3.5


def resending(goals, jitter_m):
    random = np.random.default_rng(0)

    def on_step(flight):
        if round(100 * flight.time_s) % 20 == 0 and np.linalg.norm(flight.log.positions[-1] - goals[-1]) > 1:
            flight.planner.set_goals([Waypoint(goal + random.uniform(-jitter_m, jitter_m, 3)) for goal in goals])

    return on_step


@pytest.mark.parametrize("settings", [{}, THROUGH], ids=["stopping", "flying through"])
def test_a_list_that_is_sent_again_changes_nothing(settings):
    course = world((5, 0, 2), (5, 5, 2), (12, 5, 2))
    once, again = (flown(course, settings=settings, on_step=hook) for hook in (None, resending(course.goals, 0.0)))
    assert_clean(again)
    assert again.summary["fingerprint"] == once.summary["fingerprint"]


def test_a_goal_that_jitters_does_not_keep_the_vehicle_from_looking_and_climbing():
    course = world((10, 0, 2), boxes=[box((4, -12, 0), (4.3, 12, 3.6))], fence=FENCE, seconds=40)
    once, again = (flown(course, on_step=hook) for hook in (None, resending(course.goals, 0.05)))
    assert_clean(again)
    assert again.summary["travel_s"] < 1.3 * once.summary["travel_s"]
