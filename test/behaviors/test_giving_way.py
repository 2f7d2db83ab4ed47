"""Flights among moving obstacles."""

import math
from dataclasses import replace

import numpy as np
import pytest
from small_worlds import assert_clean, begun, finish, flown, fly_until, position, world

from mighty_planner.behaviors import local_planner
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.optimization.solve import Solution
from mighty_planner.planner import Planner
from mighty_planner.search.space_time_search import AvoidanceCost, danger_along
from mighty_planner.search.underside import sloped_down, underside_m
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.types import MovingObstacle, Odometry, State

HOME = np.array([0.0, 0.0, 2.0])


def ball(through, at_s, velocity, radius_m=0.3, id=1):
    times = np.array([0.0, 60.0])
    return MovingObstacle(id, times, np.add(through, np.outer(times - at_s, velocity)), radius_m)


def told_of(obstacle):
    return {"on_step": lambda flight: flight.planner.set_obstacles([obstacle], flight.time_s)}


def least_gap(flight, obstacle):
    centres = np.column_stack([np.interp(flight.log.times_s, obstacle.times_s, axis) for axis in obstacle.positions.T])
    return np.linalg.norm(flight.log.positions - centres, axis=1).min() - obstacle.radius_m - 0.25


def trefoil_through(place, at_s):
    """A ball of the simulator's, on a knot so large that it passes a place almost straight, from +x at 1.2 m/s."""
    scale, slowness = np.array([-30.0, 30.0, 0.0]), 20.0
    return [*(place - scale * (0, -0.2, 0)), *scale, -at_s / slowness, slowness, 0.3]


@pytest.mark.parametrize("velocity", [(0, 1.5, 0), (-2, 0, 0)], ids=["crossing", "head on"])
def test_it_passes_a_known_ball(velocity):
    obstacle = ball((4, 0, 2), 2.5, velocity)
    flight = flown(world((8, 0, 2), speed=2), **told_of(obstacle))
    assert_clean(flight)
    assert least_gap(flight, obstacle) > 0.5


def test_hovering_at_its_goal_it_gives_way_to_a_known_ball_and_returns():
    obstacle = ball(HOME, 3.5, (-1.5, 0, 0))
    flight = fly_until(begun(world(HOME, speed=2), linger_s=20, **told_of(obstacle)), 8.0)
    assert least_gap(flight, obstacle) > 0.5
    assert math.dist(position(flight), HOME) < 0.05 and flight.planner.status.state is State.REACHED


def test_hovering_at_its_goal_it_gives_way_to_a_ball_that_it_sees_and_returns():
    flight = begun(world(HOME, speed=2, movers=[trefoil_through(HOME, 4.0)]), vehicle="quadrotor", linger_s=20)
    fly_until(flight, 9.0)
    assert flight.referee.mover_clearance_m > 0.2
    assert math.dist(position(flight), HOME) < 0.2


@pytest.mark.parametrize("allowed, fault, moves", [(True, False, True), (False, False, False), (True, True, False)])
def test_in_a_requested_hold_it_gives_way_only_if_allowed_to(allowed, fault, moves):
    obstacle = ball(HOME + (0, 0.7, 0), 3.5, (-1.5, 0, 0))
    flight = begun(
        world(HOME, speed=2), linger_s=20, settings={"movers.give_way_in_hold": allowed}, **told_of(obstacle)
    )
    flight.planner.hold("the pilot asked", fault=fault)
    fly_until(flight, 8.0)
    assert (np.linalg.norm(flight.log.positions - HOME, axis=1).max() > 0.1) == moves
    assert math.dist(position(flight), HOME) < 0.05 and flight.planner.status.state is State.HOLDING


def test_resting_too_near_a_return_it_still_gives_way():
    flight = fly_until(begun(world(HOME, speed=2), linger_s=20), 1.0)
    obstacle = ball(HOME + (0.75, 0, 0), 1.0, (-0.1, 0, 0))
    flight.planner._mapper.add_obstacle_points(HOME[None] + (0, 0.2, 0))
    for time_s in np.arange(1.5, 6, 0.5):
        flight.planner.set_obstacles([obstacle], flight.time_s)
        fly_until(flight, time_s)
    assert least_gap(flight, obstacle) > 0.1


def test_it_does_not_step_off_a_wall_into_an_obstacle():
    flight = fly_until(begun(world(HOME, speed=2), linger_s=20), 1.0)
    obstacle, span = ball(HOME - (0, 0.65, 0), 1.0, (0, 0, 0)), np.arange(-1, 1, 0.05)
    flight.planner._mapper.add_obstacle_points(HOME + np.array([(x, 0.2, z) for x in span for z in span]))
    for time_s in np.arange(1.5, 4, 0.5):
        flight.planner.set_obstacles([obstacle], flight.time_s)
        fly_until(flight, time_s)
    assert least_gap(flight, obstacle) > 0


def test_it_would_sooner_pass_under_a_tracked_obstacle_than_over_it():
    def cost(height_m, tracked):
        return danger_along(at_heights([0.0], tracked), np.tile((2.0, 0.0, height_m), (13, 1)))

    assert cost(1.0, True) > 0 == cost(-1.0, True) == cost(1.0, False)


def at_heights(heights_m, tracked=True, sight=(-0.12, 0.79)):
    positions = np.zeros((len(heights_m), 13, 3)) + np.multiply.outer(heights_m, (0, 0, 1))[:, None]
    least = np.tile(np.linspace(1, 1.3, 13), (len(heights_m), 1))
    return AvoidanceCost(PredictedObstacles(positions, least, 0.25, np.full(len(least), tracked)), least + 0.5, sight)


@pytest.mark.parametrize(
    "avoidance, length_m, wanted_m",
    [
        (at_heights([3.2, 4.0, 5.0]), 10, 3.2),
        (at_heights([1.0, 3.2, 4.0, 5.0]), 10, 3.2),
        (at_heights([1.6, 4.0, 4.0, 5.0]), 10, 2.2),
        (at_heights([2.5, 2.5, 2.5, 4.0]), 10, math.inf),
        (at_heights([3.2, 4.0, 5.0], tracked=False), 10, math.inf),
        (at_heights([3.2, 4.0, 5.0], sight=(-0.79, 0.12)), 10, math.inf),
        (at_heights([3.2, 4.0, 5.0]), 3, math.inf),
    ],
    ids=["amid", "one far below", "over the floor", "overflown", "known paths", "lidar upside down", "near the goal"],
)
def test_the_underside_of_traffic(avoidance, length_m, wanted_m):
    assert underside_m(avoidance, np.array([(0.0, 0.0, 4.0), (length_m, 0.0, 4.0)]), 2.0) == wanted_m


def test_a_route_is_lowered_by_a_slope_unless_something_stands_there():
    grid, path = OccupancyGrid(0.3, 0.1, Config().fence), np.array([(0.0, 0.0, 4.0), (4.0, 0.0, 4.0), (8.0, 0.0, 4.0)])
    grid.centre_on(path[0])
    assert sloped_down(grid.view(), path, 2.0)[:, 2] == pytest.approx([4.0, 2.8, 2.0])
    grid.add_returns(np.array([(6.0, 0.0, 2.4)]))
    assert (sloped_down(grid.view(), path, 2.0) == path).all()


@pytest.mark.parametrize("tracked, lowest_m", [(True, 1.5), (False, 2.8)], ids=["tracked", "known"])
def test_amid_traffic_it_flies_at_the_underside_and_climbs_back_to_its_goal(tracked, lowest_m):
    alongside = [
        ball((-1, y, z), 0.0, (2, 0, 0), id=id) for id, (y, z) in enumerate([(4, 1.5), (-4, 3), (4, 3), (-4, 4)])
    ]
    alongside = [replace(obstacle, growth_mps=0.25) for obstacle in alongside]

    def renew(flight):
        now_s = flight.time_s
        fresh = [replace(o, times_s=o.times_s + now_s, positions=o.positions + (2 * now_s, 0, 0)) for o in alongside]
        if tracked:
            flight.planner._scans.predictor.set_tracks([[one] for one in fresh])
        else:
            flight.planner.set_obstacles(fresh, now_s)

    flight = flown(world((20, 0, 3), start=(0, 0, 3), speed=2), settings={"movers.track": False}, on_step=renew)
    assert_clean(flight)
    assert flight.log.positions[:, 2].min() == pytest.approx(lowest_m, abs=0.4)


def test_it_gives_way_while_its_goal_is_unreachable():
    obstacle = ball(HOME, 3.0, (-1.5, 0, 0))
    flight = fly_until(begun(world((0, 20, 2), speed=2), linger_s=20, **told_of(obstacle)), 4.5)
    assert least_gap(flight, obstacle) > 0.5


def test_stalled_without_a_plan_it_still_swerves(monkeypatch):
    monkeypatch.setattr(local_planner, "solve", lambda *_: Solution(None, "it did not converge", 0))
    obstacle = ball(HOME, 2.5, (-1.5, 0, 0))
    flight = fly_until(begun(world((10, 0, 2), speed=2), **told_of(obstacle)), 4.0)
    assert least_gap(flight, obstacle) > 0


def test_it_waits_for_a_ball_that_fills_the_way():
    lane = ((-4, -0.3, 1.7), (12, 0.3, 2.3))
    obstacle = ball((6, 0, 2), 2.0, (0, 0.5, 0), radius_m=1.0)
    flight = finish(begun(world((10, 0, 2), fence=lane), **told_of(obstacle)))
    assert_clean(flight)
    assert least_gap(flight, obstacle) > 0.2


@pytest.mark.parametrize("ahead_m, gap_m", [(3.5, 0.0), (3.2, -0.2)], ids=["in time", "0.15 m too late"])
def test_it_brakes_for_a_ball_that_is_announced_late(ahead_m, gap_m):
    lane = ((-4, -0.3, 1.7), (22, 0.3, 2.3))
    flight = fly_until(begun(world((20, 0, 2), fence=lane)), 2.0)
    obstacle = ball(position(flight) + (ahead_m, 0, 0), 0.0, (0, 0, 0), radius_m=0.6)
    while flight.time_s < 4:
        flight.planner.set_obstacles([obstacle], flight.time_s)
        flight.step()
    assert least_gap(flight, obstacle) > gap_m


def hovering():
    planner = Planner(Config())
    planner.add_odometry(Odometry(0.0, HOME, np.array([0.0, 0.0, 0.0, 1.0]), np.zeros(3)))
    return planner


def ids_at(planner, time_s):
    planner.replan(time_s)
    return sorted(obstacle.id for obstacle in planner.view().obstacles)


def test_known_paths_expire_unless_renewed():
    planner, first, second = hovering(), ball((9, 0, 2), 0, (0, 1, 0), id=1), ball((9, 3, 2), 0, (0, 1, 0), id=2)
    planner.set_obstacles([first, second], 0.0)
    assert ids_at(planner, 0.7) == [1, 2]
    planner.set_obstacles([second], 0.7)
    assert ids_at(planner, 1.2) == [2]
    assert ids_at(planner, 1.9) == []


@pytest.mark.parametrize(
    "times, positions, radius_m",
    [
        ([], np.empty((0, 3)), 0.3),
        ([0, 1], [[0, 0, 0]], 0.3),
        ([1, 0], [[0, 0, 0], [1, 1, 1]], 0.3),
        ([0, 0], [[0, 0, 0], [1, 1, 1]], 0.3),
        ([0, math.nan], [[0, 0, 0], [1, 1, 1]], 0.3),
        ([0], [[0, math.inf, 0]], 0.3),
        ([0], [[0, 0, 0]], -0.3),
        ([0], [[0, 0, 0]], math.nan),
    ],
)
def test_a_bad_obstacle_is_named_and_changes_nothing(times, positions, radius_m):
    planner = hovering()
    planner.set_obstacles([ball((9, 0, 2), 0, (0, 1, 0), id=1)], 0.0)
    bad = MovingObstacle(7, np.array(times, float), np.array(positions, float), radius_m)
    with pytest.raises(InputError, match="obstacle 7"):
        planner.set_obstacles([ball((9, 3, 2), 0, (0, 1, 0), id=2), bad], 0.0)
    assert ids_at(planner, 0.1) == [1]


def test_the_growth_of_a_given_path_changes_its_radius_and_nothing_else():
    """Three obstacles lie beside the way and below it, and grow too slowly to come near."""

    def flown(growth_mps):
        flight = begun(world((20, 0, 2), speed=6), linger_s=20)
        places = [np.array([[x, 5.0, 1.6]]) for x in (8.0, 10.0, 12.0)]
        for time_s in np.arange(0, 4, 0.5):
            obstacles = [MovingObstacle(k, np.array([time_s]), p, 0.5, growth_mps) for k, p in enumerate(places)]
            flight.planner.set_obstacles(obstacles, time_s)
            fly_until(flight, time_s + 0.5)
        return flight.log.positions

    assert flown(0.01) == pytest.approx(flown(0.0), abs=0.05)
