"""The proofs behind the safety rule, against dense sampling."""

import math

import numpy as np
import pytest

from mighty_planner.behaviors.candidates import (
    Candidate,
    emergency_stop,
    greatest_separation,
    longest_prefix,
    safe_stop,
)
from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.field_of_view import RunUp
from mighty_planner.behaviors.margin import TrackingMargin
from mighty_planner.behaviors.state_machine import StateMachine, Trigger
from mighty_planner.behaviors.straight_moves import straight_move, way_out
from mighty_planner.behaviors.trajectory_selector import Intent, TrajectorySelector
from mighty_planner.config import Config, FenceConfig
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.safety.braking import brake
from mighty_planner.safety.collision import clear_time
from mighty_planner.safety.validator import Validator
from mighty_planner.trajectory.flight_limits import flight_limits
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline

MIDDLE = np.array([0.0, 0.0, 2.0])
SETTINGS = [{"limits.v_max": 5}, {"limits.v_max": 15, "limits.a_max": 20}, {"limits.v_max": 0.2, "limits.j_max": 2}]


def open_grid(fence=((-20.0, -20.0, 0.5), (20.0, 20.0, 3.5))):
    grid = OccupancyGrid(0.3, 0.2, FenceConfig(*fence))
    grid.centre_on(MIDDLE)
    grid.assume_free(MIDDLE, 20.0, 3.0)
    return grid


def validator_of(grid, limits, trust_unseen=False):
    return Validator(grid.view, limits, 0.2, lambda _: 0.1, trust_unseen)


def dense(spline, count=400):
    return spline.sample(np.linspace(0, spline.duration * (1 - 1e-12), count))


def assert_within(spline, limits):
    _, velocity, acceleration, jerk = dense(spline).transpose(1, 0, 2)
    thrust, loose = np.linalg.norm(acceleration + (0, 0, limits.gravity), axis=1), 1 + 1e-4
    for values, most in ((velocity, limits.v_max), (acceleration, limits.a_max), (jerk, limits.j_max)):
        assert np.linalg.norm(values, axis=1).max() <= most * loose
    assert -limits.descent_max * loose <= velocity[:, 2].min() and velocity[:, 2].max() <= limits.climb_max * loose
    assert limits.thrust_min / loose <= thrust.min() and thrust.max() <= limits.thrust_max * loose
    assert np.arccos(((acceleration[:, 2] + limits.gravity) / thrust).min()) <= limits.tilt_max * loose


@pytest.mark.parametrize("speed_mps", [0.0, 2.0])
def test_it_swerves_from_what_no_stop_avoids(speed_mps):
    limits, times = flight_limits(Config().with_values({"limits.v_max": 3})), np.arange(13) * 0.25
    path = MIDDLE + np.outer(times, (-2, 0, 0)) + (2.0 + 0.8 * speed_mps, 0, 0)
    movers, validator = (
        PredictedObstacles(path[None], np.full((1, 13), 0.7), 0.25),
        validator_of(open_grid(), limits),
    )
    knot = np.array([MIDDLE, (speed_mps, 0, 0), (0, 0, 0)], float)
    assert safe_stop(validator, knot, movers) is None or not speed_mps  # a hover is looked at for only half a second
    (swerve, brakes_s, *_), fine = greatest_separation(validator, knot, (), movers), np.linspace(0, 3, 300)
    assert np.diff(np.linalg.norm(swerve.sample(brakes_s + fine)[:, 1], axis=1)).max() < 1e-9  # so a hold cuts it short
    assert np.linalg.norm(swerve.sample(fine)[:, 0] - path[0] - np.outer(fine, (-2, 0, 0)), axis=1).min() > 0.7
    assert np.array_equal(swerve.knots[0], knot) and not swerve.knots[-1, 1:].any()
    assert_within(swerve, limits)


def test_a_plan_that_only_lacks_the_least_gap_goes_before_a_swerve():
    grid, limits = open_grid(), flight_limits(Config().with_values({"limits.v_max": 3}))
    plan = Spline(np.array([[MIDDLE + (x, 0, 0), (2, 0, 0), (0, 0, 0)] for x in (0, 8)], float), np.array([4.0]))
    beside = PredictedObstacles(np.tile(MIDDLE + (0, 0.9, 0), (1, 13, 1)), np.full((1, 13), 1.0), 0.25)
    run_up = RunUp(Config().lidar, 0.3)
    selector = TrajectorySelector(validator_of(grid, limits), grid.view, TrackingMargin(0.1), StateMachine(), run_up)
    selector._machine.fire(Trigger.READY)
    chosen = selector.select(Intent.FOLLOW, Start(0.0, plan.knots[0], 0.0, 0.0, None), beside, plan)
    np.testing.assert_allclose(chosen.spline.state(0.5), plan.state(0.5), atol=1e-9)


def test_clear_time_accepts_what_dense_sampling_does_and_no_more():
    random, grid = np.random.default_rng(3), open_grid(((-2.0, -2.0, 0.8), (2.0, 2.0, 3.2)))
    grid.add_returns(MIDDLE + random.uniform(-2, 2, (25, 3)))
    cubes, half_m, accepted = grid.occupied_points(), grid.window.cell_m / 2, 0
    for _ in range(300):
        knots = random.uniform(-1, 1, (3, 3, 3)) * np.array([1.0, 2.5, 5.0])[:, None]
        knots[:, 0] += MIDDLE
        spline = Spline(knots, random.uniform(0.2, 1.2, 2))
        free_s = clear_time(knots, spline.durations, grid.view(), True, 0.3)
        times = np.linspace(0, spline.duration, 800)
        places = spline.sample(times)[:, 0]
        room = np.linalg.norm((np.abs(places[:, None] - cubes) - half_m).clip(0), axis=2).min(axis=1) - 0.3
        room = np.minimum(room, np.minimum(places - grid.fence[0], grid.fence[1] - places).min(axis=1) + 1e-3)
        assert (room[times < free_s] > -1e-9).all()
        assert free_s == math.inf or room[times < free_s + 0.05].min() < 0.01
        accepted += free_s == math.inf
    assert 30 < accepted < 270


def test_unknown_space_and_nan_are_not_clear():
    grid = OccupancyGrid(0.3, 0.2, Config().fence)
    grid.centre_on(MIDDLE)
    grid.assume_free(MIDDLE, 2.0, 1.0)
    validator = validator_of(grid, flight_limits(Config()), False)
    short, long = (straight_move(MIDDLE, MIDDLE + (reach_m, 0, 0), validator.limits) for reach_m in (1.5, 1.8))
    assert validator.is_free(short) and not validator.is_free(long)
    assert validator_of(grid, validator.limits, True).is_free(long)
    short.knots[1, 1, 0] = math.nan
    assert not validator.is_free(short)


@pytest.mark.parametrize("settings", SETTINGS)
def test_brakes_end_at_rest_within_the_limits(settings):
    random, limits = np.random.default_rng(4), flight_limits(Config().with_values(settings))
    for _ in range(150):
        velocity = random.uniform(-0.55, 0.55, 3) * limits.v_max
        velocity[2] = velocity[2].clip(-0.6 * limits.descent_max, 0.6 * limits.climb_max)
        # Gentle enough that it can level off before it breaks a limit on speed.
        gentle = min(0.25 * math.sqrt(min(limits.v_max, limits.descent_max) * limits.j_max), 2.0)
        knot = np.array([MIDDLE, velocity * 0.9, random.uniform(-1, 1, 3) * gentle])
        stop = Spline(*brake(knot, limits, 0.8, 0.99, True))
        np.testing.assert_array_equal(stop.knots[0], knot)
        assert not stop.knots[-1, 1:].any()
        assert_within(stop, limits)


@pytest.mark.parametrize("settings", SETTINGS)
def test_straight_moves_keep_the_limits(settings):
    random, limits = np.random.default_rng(5), flight_limits(Config().with_values(settings))
    for _ in range(60):
        assert_within(
            straight_move(MIDDLE, MIDDLE + random.normal(size=3) * 10 ** random.uniform(-3, 1), limits), limits
        )


@pytest.mark.parametrize("seen_m", [4.5, 3.6])
def test_a_prefix_follows_the_plan_and_rests_short_of_the_unknown(seen_m):
    limits, grid = flight_limits(Config().with_values({"limits.v_max": 5})), OccupancyGrid(0.3, 0.2, Config().fence)
    grid.centre_on(MIDDLE)
    grid.assume_free(MIDDLE, seen_m, 1.0)
    plan = Spline(np.array([[MIDDLE + (x, 0, 0), (4, 0, 0), (0, 0, 0)] for x in (0, 20)], float), np.array([5.0]))
    part = longest_prefix(validator_of(grid, limits), plan, None)
    np.testing.assert_allclose(part.spline.state(part.brakes_at_s), plan.state(part.brakes_at_s), atol=1e-9)
    assert not part.spline.knots[-1, 1:].any() and 2 < part.spline.knots[-1, 0, 0] <= seen_m - 0.3 + 0.05
    assert_within(part.spline, limits)


@pytest.mark.parametrize("sideways_mps2", [0.0, 3.0], ids=["straight", "turning"])
def test_where_contact_cannot_be_avoided_it_still_brakes(sideways_mps2):
    limits, grid = flight_limits(Config().with_values({"limits.v_max": 6})), open_grid()
    validator, knot = validator_of(grid, limits, False), np.array([MIDDLE, (5, 0, 0), (0, sideways_mps2, 0)], float)
    later = np.array([knot[0] + 0.8 * knot[1] + 0.32 * knot[2], knot[1] + 0.8 * knot[2], knot[2]])
    committed = Spline(np.array([knot, later]), np.array([0.8])).then(Spline(*brake(later, limits, 0.8, 0.9, False)))
    grid.add_returns(np.array([(2.5, y, z) for y in np.arange(-3, 3, 0.05) for z in np.arange(0, 4, 0.05)]))
    assert safe_stop(validator, knot, None) is None
    part = emergency_stop(validator, grid.view(), knot, Candidate(committed))
    states = dense(part.spline)
    assert np.linalg.norm(states[states[:, 0, 0] < 2.5][-1, 1]) < 3.5


def test_a_blocked_commit_is_braked_from_even_above_the_limits():
    limits, grid = flight_limits(Config().with_values({"limits.v_max": 2})), open_grid()
    cruise = Spline(np.array([[MIDDLE + (x, 0, 0), (4, 0, 0), (0, 0, 0)] for x in (0, 8)], float), np.array([2.0]))
    grid.add_returns(np.array([(6, y, z) for y in np.arange(-3, 3, 0.05) for z in np.arange(0, 4, 0.05)]))
    stop = emergency_stop(validator_of(grid, limits), grid.view(), cruise.knots[0], Candidate(cruise))
    assert stop.last_resort and stop.spline.knots[-1, 0, 0] < 5


def test_a_gap_that_later_returns_have_narrowed_is_left():
    grid = open_grid()
    size, radius = grid.window.cell_m, grid.radius_m
    half = (math.ceil(radius / size) + 0.5) * size  # of the lane, to the middle of its walls' cells
    here = np.array([0.0, 0.0, 2.0])
    heights = np.arange(0, 4.5, size / 2)
    walls = [(x, side * half, z) for x in np.arange(-0.8, 0.8, size / 2) for side in (-1, 1) for z in heights]
    bumps = [(0.0, half - size, z) for z in heights]
    grid.add_returns(np.array(walls + bumps))
    end = way_out(grid.view(), here, 0.05)
    assert end is not None
    path = np.linspace(here, end, 200)
    gaps = (np.abs(path[:, None] - grid.occupied_points()) - size / 2).clip(0)
    room = np.linalg.norm(gaps, axis=2).min(axis=1)
    assert room[0] < radius and room.min() >= room[0] - 0.02 and room[-1] >= radius + 0.05


@pytest.mark.parametrize("wall_m, crosses", [(3.05, False), (2.6, True)], ids=["near a wall", "or else contact"])
def test_an_emergency_stop_crosses_the_fence_only_to_avoid_contact(wall_m, crosses):
    """The commit curves away from the fence, so a straight stop would cross it."""
    limits, grid = flight_limits(Config().with_values({"limits.v_max": 4})), open_grid(((-9, -9, 0.5), (9, 0.3, 3.5)))
    knots = np.array([[MIDDLE, (2, 1.5, 0), (0, 0, 0)], [MIDDLE + (2.8, 0, 0), (0, 0, 0), (0, 0, 0)]], float)
    in_force = Candidate(Spline(knots, np.array([2.0])))
    grid.add_returns(np.array([(wall_m, y, z) for y in np.arange(-3, 3, 0.05) for z in np.arange(0, 4, 0.05)]))
    assert (emergency_stop(validator_of(grid, limits), grid.view(), knots[0], in_force) is not in_force) == crosses
