"""The margin that is learnt in flight: it covers the true error, and the vehicle slows down to fit it through gaps."""

import numpy as np
import pytest
from small_worlds import assert_clean, begun, box, finish, flown, fly_until, kinds, speeds, world

from mighty_planner import Commit, Spline, State
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.flight import Conditions, Flight, Hooks, fly
from mighty_planner.sim.vehicles import config_for
from mighty_planner.sim.world import load_world

INDOORS = ((-2, -3, 0.8), (9, 3, 2.0))
POSTS = [[5, 0.1, 0.3, 6], [9, -1, 0.3, 6], [12, 0.6, 0.3, 6]]


def two_rooms(door_m):
    shell = [box((-2.6, y, 0), (9.6, y + 0.1, 2.6)) for y in (-3.1, 3)] + [box((-2.6, -3, 2.5), (9.6, 3, 2.6))]
    shell += [box((x, -3, 0), (x + 0.1, 3, 2.6)) for x in (-2.6, 9.5)]
    wall = [box((4, -3, 0), (4.12, 0.83 - door_m / 2, 2.6)), box((4, 0.83 + door_m / 2, 0), (4.12, 3, 2.6))]
    return world((8, -0.5, 1.4), start=(0, 0, 1.4), speed=2, fence=INDOORS, seconds=40, boxes=shell + wall)


def test_it_starts_cautious_and_shrinks_for_a_vehicle_that_follows_well():
    flight = flown(world((25, 0, 2), (0, 0, 2), (25, 0, 2), seconds=40, cylinders=POSTS))
    margins_m = flight.log.margins_m
    assert margins_m[:30].max() >= 0.2 and 0.05 <= margins_m[-300:].min() < 0.1
    assert Commit.hover(0, 0.0, np.zeros(3), 0.0).margin_m >= 0.3


def test_it_is_greater_in_gusts_and_in_hard_flight():
    course, hooks = world((25, 0, 2), cylinders=POSTS), Hooks(new_goals=[(0, []), (12, [(25, 0, 2)])], linger_s=12)
    calm, gusty = (fly(course, None, Conditions("quadrotor", wind_mps=wind), hooks) for wind in (0, 8))
    hovering, dashing = Spline.at_rest(course.goals[0]), slice(1250, 1350)
    calm_m, gusty_m = (flight.planner._margin.for_spline(hovering) for flight in (calm, gusty))
    assert gusty_m > 2 * calm_m and calm.log.margins_m[dashing].min() > 2 * calm_m
    assert max(flight.summary["margin_used"] for flight in (calm, gusty)) <= 1


def test_a_margin_that_the_user_sets_is_a_floor_and_not_a_cap():
    course = world((25, 0, 2), cylinders=POSTS)
    assert flown(course, settings={"vehicle.tracking_margin": 0.4}).log.margins_m[30:].min() >= 0.4
    plain = flown(course, vehicle="quadrotor", settings={"vehicle.tracking_margin": 0.1, "px4.shape_setpoints": False})
    assert plain.summary["margin_m"] > plain.summary["tracking_error_m"] > 0.2


def test_a_wide_floor_does_not_slow_it():
    flight = flown(world((25, 0, 2.2), start=(0, 0, 2.2)), settings={"vehicle.tracking_margin": 1.0})
    assert flight.summary["travel_s"] < 10 and flight.log.margins_m[30:].min() >= 1.0


def test_a_restart_keeps_what_was_learnt_of_the_wind():
    conditions = Conditions("quadrotor", wind_mps=10, faults=(Fault.parse("push=0,2,0@10"),))
    flight = fly(world((0, 0, 2)), None, conditions, Hooks(linger_s=12))
    assert flight.summary["restarts"] and flight.log.margins_m[-50] > 0.7 * flight.log.margins_m[990] > 0.2


@pytest.mark.parametrize("seed, wind_mps", [(0, 3), (1, 3), (2, 6), (3, 6)])
def test_the_margin_of_a_hover_holds_in_gusts_without_the_streams_feedback(seed, wind_mps):
    hooks = Hooks(cut_off_s=16, linger_s=30)
    course = world((0, 0, 2))
    flight = fly_until(
        Flight(course, config_for(course, "quadrotor"), Conditions("quadrotor", seed, wind_mps=wind_mps), hooks), 16
    )
    flight.stream.command = lambda time_s, odometry: flight.stream.sample(time_s)
    fly_until(flight, 26)
    assert flight.log.errors_m[1600:].max() < flight.log.margins_m[-1]


def test_a_flight_fails_when_it_is_beyond_its_margin():
    def shove(flight):
        if flight.time_s == 2.0:
            flight.vehicle._state[1] += 0.4

    flight = flown(world((12, 0, 2), speed=2), vehicle="tight-quadrotor", on_step=shove)
    assert flight.summary["tracking_error_m"] < 0.6 and flight.summary["margin_used"] > 1
    assert flight.summary["failures"][0].startswith("tracking")


def test_an_error_that_nears_the_margin_slows_it_and_widens_the_margin_without_a_jump():
    flight = flown(world((12, 0, 2), speed=1.5), vehicle="quadrotor", faults=["held@2.5:2.65"])
    assert_clean(flight)
    assert flight.summary["restarts"] == 0 and speeds(flight, 2.5, 4).min() < 1
    assert flight.log.margins_m[250:400].max() > flight.log.errors_m.max() > 0.3
    assert any("far from its setpoint" in event.reason for event in flight.events)


@pytest.mark.parametrize("seed", range(3))
def test_stock_gains_slow_down_for_a_door_40_cm_wider_than_the_vehicle(seed):
    flight = fly(two_rooms(0.9), None, Conditions("quadrotor", seed, wind_mps=0))
    assert_clean(flight)
    in_the_door = np.abs(flight.log.positions[:, 0] - 4.06) < 0.1
    assert speeds(flight)[in_the_door].max() < 1.2 < 1.9 < speeds(flight).max() and flight.summary["travel_s"] < 12
    assert flight.log.margins_m[in_the_door].max() < 0.2


def test_the_status_gives_the_width_of_a_door_that_is_too_narrow_and_the_width_needed():
    flight = fly_until(begun(two_rooms(0.55), linger_s=5), 35, lambda flight: "gap" in flight.planner.status.reason)
    status = flight.planner.status
    width_m, needed_m = (float(word) for word in status.reason.split(")")[1].split() if word[0].isdigit())
    assert status.state is State.UNREACHABLE and 0.4 < width_m <= 0.55 and 0.6 <= needed_m < 0.7


@pytest.mark.parametrize("seed, name", list(enumerate(["forest", "corners", "rooms", "maze", "wires", "fast_forest"])))
def test_after_losing_the_odometry_and_the_planner_it_comes_to_rest_within_the_last_margin(name, seed):
    """As with PX4 on GNSS: its own loop holds the vehicle, and the stream has only its feed-forward."""
    lost_s = np.random.default_rng(seed).uniform(2, 7)
    flight = begun(load_world(name, seed), vehicle="quadrotor", seed=seed, cut_off_s=lost_s)
    command = flight.stream.command
    flight.stream.command = lambda time_s, odometry: command(time_s, odometry if time_s < lost_s else None)
    finish(flight)
    fly_until(flight, flight.time_s + 2)
    assert speeds(flight, lost_s)[0] > 0.2 and "restart" not in kinds(flight)
    assert (flight.log.errors_m <= flight.log.margins_m).all() and flight.stream.latest.verified
