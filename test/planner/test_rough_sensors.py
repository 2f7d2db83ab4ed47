"""Flights with a mount set by eye, two clocks, lost point times, fast frames, dust and an empty sky."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from small_worlds import assert_clean, begun, box, flown, fly_until, position, speeds, world

from mighty_planner import Planner, Waypoint
from mighty_planner.sim.vehicles import config_for

WALLS = [box((-3.2, -5, 0), (-3, 5, 3)), box((15, -5, 0), (15.2, 5, 3)), box((-3, -5, 3), (15, 5, 3.2))]
WALLS += [box((-3, y, 0), (15, y + 0.2, 3)) for y in (-5.2, 5)]
DOORS = [
    box((x, low, 0), (x + 0.2, high, 3)) for x, y in ((4, 2), (9, -2)) for low, high in ((-5, y - 0.65), (y + 0.65, 5))
]
ROOMS = world((13, 0, 1.5), start=(0, 0, 1.5), speed=3, fence=((-3, -5, 0.6), (15, 5, 2.4)), boxes=WALLS + DOORS)
YARD = world((6, 0, 2), speed=1, boxes=[box((-12, y, 0), (16, y + 0.3, 6)) for y in (-10.3, 10)])


def warnings_of(flight):
    return " ".join(flight.planner.status.warnings)


def test_a_sound_lidar_gives_no_warning():
    flight = flown(ROOMS, vehicle="quadrotor")
    assert_clean(flight)
    assert not warnings_of(flight)


def test_a_turned_mount_is_flown_and_named_with_the_values_that_cure_it():
    flight = flown(ROOMS, vehicle="quadrotor", faults=["mount=3"])
    assert_clean(flight)
    assert math.degrees(flight.planner.calibration.mount_error_rad) == pytest.approx(3, abs=0.6)
    advised = dict(re.findall(r"(lidar\.\w+) (-?[\d.]*\d)", warnings_of(flight)))
    left = flight.config.with_values({name: float(value) for name, value in advised.items()}).lidar.rotation
    true = flight.lidar.mount_error @ flight.config.lidar.rotation
    assert math.degrees(math.acos((np.trace(left.T @ true) - 1) / 2)) < 0.8


@pytest.mark.parametrize("ahead_s", [0.04, -0.03])
def test_a_clock_that_is_off_is_flown_and_named(ahead_s):
    flight = flown(ROOMS, vehicle="quadrotor", faults=[f"clock={ahead_s}"])
    assert_clean(flight)
    (advised_s,) = re.findall(r"lidar.time_offset (-?[\d.]+)", warnings_of(flight))
    assert float(advised_s) == pytest.approx(-ahead_s, abs=0.008)


def test_the_time_offset_cures_the_clock():
    flight = flown(ROOMS, vehicle="quadrotor", faults=["clock=0.04"], settings={"lidar.time_offset": -0.04})
    assert abs(flight.planner.calibration.clock_error_s) < 0.008 and not warnings_of(flight)


def untimed(shuffled, kept=lambda scan: True):
    class Untimed(Planner):
        def add_scan(self, scan):
            order = np.random.default_rng(0).permutation(len(scan.points)) if shuffled else slice(None)
            if kept(scan):
                super().add_scan(replace(scan, points=scan.points[order], offsets_s=None, intensities=None))

    return Untimed(config_for(ROOMS, "quadrotor"))


@pytest.mark.parametrize("dropped", [(), (3, 7)], ids=["all frames", "some dropped"])
def test_a_cloud_without_point_times_is_deskewed_by_the_order_of_its_points(dropped):
    planner = untimed(shuffled=False, kept=lambda scan: round(10 * scan.time_s) % 10 not in dropped)
    flight = flown(ROOMS, vehicle="quadrotor", planner=planner)
    assert_clean(flight)
    assert "deskewed" not in warnings_of(flight)


def test_a_cloud_without_times_or_order_is_named():
    flight = fly_until(begun(ROOMS, vehicle="quadrotor", planner=untimed(shuffled=True)), 4.0)
    assert position(flight)[0] > 1 and "cannot be deskewed" in warnings_of(flight)


@pytest.mark.parametrize("rate_hz", [5, 20, 50, 100])
def test_any_frame_rate_is_flown(rate_hz):
    flight = flown(ROOMS, vehicle="quadrotor", faults=[f"rate={rate_hz}"])
    assert_clean(flight)
    assert flight.summary["duration_s"] < 12


@pytest.mark.parametrize("thinnest_m, slowest_mps, fastest_mps", [(0.002, 2, 4), (0.005, 5.5, 7.5), (0.1, 7.6, 8)])
def test_it_flies_no_faster_than_it_sees_the_thinnest_obstacle_and_says_so(thinnest_m, slowest_mps, fastest_mps):
    lane = world((45, 0, 2), speed=8, fence=((-5, -8, 0.8), (50, 8, 3.5)))
    flight = fly_until(begun(lane, settings={"lidar.thinnest_obstacle": thinnest_m}), 4.5)
    assert slowest_mps < speeds(flight).max() <= fastest_mps * 1.001
    assert ("lidar.thinnest_obstacle" in flight.planner.status.reason) == (fastest_mps < 8)


def test_it_slows_further_among_wires():
    wires = [[x, -12, z, x, 12, z, 0.0025] for x in (9, 15, 21) for z in (1.2, 3.0)]
    flight = fly_until(begun(world((28, 0, 2), speed=8, wires=wires)), 4.0)
    assert 3 < speeds(flight, 2.5).max() < 4.5 and "among wires" in flight.planner.status.reason


@pytest.mark.parametrize("fault, words", [("dust=0.5", "dust"), ("glare=0.5", "glare"), ("covered=90,90@1", "lens")])
def test_the_status_names_what_spoils_the_view(fault, words):
    assert words in warnings_of(fly_until(begun(YARD, vehicle="quadrotor", faults=[fault]), 3.5))


SKY = world((70, 0, 22), speed=6, fence=((-20, -20, 0.8), (90, 20, 30)), seconds=40)


def test_under_open_sky_it_climbs_only_while_the_lidar_has_returns_and_can_come_back():
    flight = fly_until(begun(SKY, vehicle="quadrotor", linger_s=40), 20.0)
    assert 5 < position(flight)[2] < 18 and "lidar.open_sky" in flight.planner.status.reason
    flight.planner.set_goals([Waypoint(np.array([20.0, 0, 3]))])
    fly_until(flight, 50.0, lambda flight: position(flight)[2] < 3.2)
    assert position(flight)[2] < 3.2


def test_with_open_sky_it_flies_on_without_returns():
    assert_clean(flown(SKY, vehicle="quadrotor", settings={"lidar.open_sky": True}))


def test_with_open_sky_a_lens_that_is_covered_near_the_ground_still_stops_it():
    flight = begun(world((25, 0, 2)), settings={"lidar.open_sky": True}, faults=["sparse=20@1.5"])
    fly_until(flight, 5.0)
    assert speeds(flight, 4.5).max() < 1e-6 and "covered" in flight.planner.status.reason
