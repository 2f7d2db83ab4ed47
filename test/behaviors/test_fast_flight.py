"""Flight at 15 to 20 m/s, and what the lidar's view asks of it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from small_worlds import assert_clean, box, flown, speeds, world

from mighty_planner.behaviors.candidates import longest_prefix
from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.field_of_view import RunUp
from mighty_planner.config import Config
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.safety.validator import Validator
from mighty_planner.trajectory.limits import GRAVITY, Limits
from mighty_planner.trajectory.spline import Spline

FAR = {"lidar.miss_range": 40, "lidar.thinnest_obstacle": 0.15}
LEVEL = Config().with_values({"lidar.pitch": 0}).lidar


def park(length_m=200, **shapes):
    course = world(
        (length_m, 0, 3), start=(0, 0, 3), fence=((-5, -20, 1), (length_m + 10, 20, 5)), seconds=40, **shapes
    )
    return replace(course, limits={"v_max": 20.0, "a_max": 15.0, "j_max": 60.0})


def trunks(seed):
    places = np.random.default_rng(seed).uniform((10, -20), (190, 20), (30, 2))
    return np.column_stack([places, np.tile((0.25, 9), (len(places), 1))])


def test_it_reaches_20_mps_among_sparse_trunks_with_every_commit_verified():
    flight = flown(park(cylinders=trunks(0)), settings=FAR)
    assert_clean(flight)
    assert speeds(flight).max() > 19.95 and flight.summary["unverified_commits"] == 0


def test_the_default_settings_keep_it_slow_whatever_the_limit():
    flight = flown(park(70), settings={"lidar.miss_range": 40})
    assert_clean(flight)
    assert speeds(flight).max() < 10


@pytest.mark.parametrize("cut_off_s", [math.inf, 8.0, 9.0])
def test_at_full_speed_it_stops_short_of_a_wall_even_if_the_planner_dies(cut_off_s):
    course = park(boxes=[box((150, -25, 0), (150.3, 25, 9))], reachable=False)
    flight = flown(replace(course, time_limit=12.0), settings=FAR, cut_off_s=cut_off_s)
    assert speeds(flight).max() > 19 and not flight.referee.contact and flight.summary["unverified_commits"] == 0


@pytest.mark.parametrize(("pitch_rad", "most_deg"), [(0.0, 49), (0.3, 32), (0.5, 20)])
def test_gaining_speed_keeps_the_way_under_the_upper_edge_of_the_view(pitch_rad, most_deg):
    flight = flown(replace(park(), time_limit=4.0), settings=FAR | {"lidar.pitch": pitch_rad})
    gaining = (speeds(flight) > 5) & (flight.log.times_s < 4)
    tilt_deg = np.degrees(np.arctan(flight.log.setpoints[gaining, 2, 0].max() / GRAVITY))
    assert most_deg / 4 < tilt_deg < most_deg


def start_at(speed_mps, acceleration_mps2):
    return Start(0.0, np.array([[0, 0, 2], [speed_mps, 0, 0], [acceleration_mps2, 0, 0]], float), 0.0, 0.0, None)


def test_a_level_lidar_needs_a_run_up_from_fast_flight_until_it_has_stopped():
    run_up = RunUp(LEVEL, 0.45)
    wanted = [run_up.length_m(start_at(*state)) > 1 for state in [(2, -3), (9, 1), (2, -3), (0, 0), (2, -3)]]
    assert wanted == [False, True, True, False, False]
    assert RunUp(Config().lidar, 0.45).length_m(start_at(9, 1)) == 0


@pytest.mark.parametrize("run_up_m", [0.0, 2.5])
def test_a_prefix_rests_its_run_up_short_of_the_unknown(run_up_m):
    grid, knot = OccupancyGrid(0.3, 0.2, Config().fence), start_at(8, 0).knot
    grid.centre_on(knot[0])
    grid.assume_free(knot[0], 12.0, 1.0)
    plan = Spline(np.array([knot, knot + [[24, 0, 0], [0, 0, 0], [0, 0, 0]]]), np.array([3.0]))
    prefix = longest_prefix(Validator(grid.view, Limits(9.0, 10.0, 30.0), 0.25, lambda _: 0.05), plan, None, run_up_m)
    assert 0 < 11.75 - run_up_m - prefix.spline.knots[-1, 0, 0] < 2.4
