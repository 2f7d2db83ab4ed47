"""Compiles the flight path's kernels, or loads them from the cache, so that no replan has to."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mighty_planner.behaviors.avoidance import avoidance_from
from mighty_planner.behaviors.candidates import Candidate, emergency_stop
from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.occlusion import nears_occlusion
from mighty_planner.behaviors.straight_moves import straight_move, way_out
from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.queries import NOT_FREE, in_fence, nearest
from mighty_planner.optimization.problem import Problem
from mighty_planner.optimization.solve import solve
from mighty_planner.optimization.task import likely_cause, prepare
from mighty_planner.planner import Planner
from mighty_planner.safety.validator import Validator
from mighty_planner.search.narrow_gap import gap_in_the_way
from mighty_planner.search.passing import pass_through, refuge
from mighty_planner.search.ramps import ramp_for, view_of
from mighty_planner.search.staged_search import StagedSearch
from mighty_planner.search.viewpoint import find_viewpoint, is_unknown, unknown_along
from mighty_planner.tools.compiling.ahead import Progress, Rehearsal, load_kernels
from mighty_planner.tools.compiling.stream import STREAM
from mighty_planner.tracking.bodies import first_measurement
from mighty_planner.tracking.clusters import clusters
from mighty_planner.tracking.prediction import ObstaclePredictor
from mighty_planner.tracking.shapes import ball_among, fitted_ball
from mighty_planner.trajectory.flight_limits import flight_limits
from mighty_planner.trajectory.sampling import length_until
from mighty_planner.trajectory.spline import rest_knot
from mighty_planner.types import MovingObstacle, Odometry, Scan, Waypoint

_START, _GOAL = np.array([0.0, 0.0, 2.0]), np.array([3.0, 0.0, 2.0])
_BALL = MovingObstacle(0, np.array([0.0, 4.0]), _GOAL + np.array([[0.0, 3.0, 0.0], [-2.0, -3.0, 0.0]]), 0.3)
_FAR_SIGHTED = {"lidar.miss_range": 40.0, "lidar.thinnest_obstacle": 0.1}


def warm_up(
    config: Config, progress: Progress | None = None, also: Sequence[Rehearsal] = (), workers: int | None = None
) -> bool:
    """Returns whether anything had to be compiled. `also` is for kernels off the flight path."""
    return load_kernels(rehearsals(config, also), progress, workers)


def rehearsals(config: Config, also: Sequence[Rehearsal] = ()) -> list[Rehearsal]:
    """Of the configuration, only what decides which kernels a flight can call is taken."""
    chosen = {"planner.solver": config.planner.solver, "movers.track": config.movers.track}
    config = Config().with_values({**chosen, **_FAR_SIGHTED})
    directions = np.random.default_rng(0).normal(size=(20_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return [
        Rehearsal(partial(_map_a_dome, config, 8 * directions), head_start=True),
        Rehearsal(partial(_fly_blind, config), head_start=True),
        Rehearsal(partial(_rare_kernels, config, directions[:50])),
        Rehearsal(partial(_pass_a_ball, config), head_start=True),
        *also,
        Rehearsal(partial(_solve_in_a_box, config)),
        STREAM,
        Rehearsal(partial(_fly_in_a_dome, config, 8 * directions)),
    ]


def _map_a_dome(config: Config, dome: Array) -> None:
    planner = Planner(config)
    for step in range(8):
        planner.add_odometry(_hovering(0.1 * step))
        planner.add_scan(Scan(0.1 * step, dome))


def _fly_blind(config: Config) -> None:
    """Plans without a scan, whose kernels it would have to wait for."""
    planner: Any = Planner(config)
    planner._scans.lidar.fault = lambda _: ""
    planner._mapper.add_obstacle_points(np.empty((0, 3)), _START)
    _fly(planner, None)


def _pass_a_ball(config: Config) -> None:
    grid, predictor = OccupancyGrid(0.3, 0.3, config.fence), ObstaclePredictor(1.0)
    grid.centre_on(_START)
    predictor.renew([_BALL], 0.0)
    start = Start(0.5, rest_knot(_START), 0.0, 0.0, None)
    if avoidance := avoidance_from(start, predictor, 0.3, config):
        refuge(grid.view(), avoidance, _GOAL, _START, _START)
        pass_through(grid.view(), avoidance, np.array([_START, _GOAL]), start.knot, flight_limits(config), None)


def _solve_in_a_box(config: Config) -> None:
    box = np.column_stack([np.vstack([np.eye(3), -np.eye(3)]), np.full(6, 9.0)])
    path = np.linspace(_START, _GOAL, 3)
    problem = Problem(rest_knot(_START), rest_knot(_GOAL), path, [box, box], flight_limits(config))
    solve(problem, config.planner.solver)
    likely_cause(prepare(problem))


def _hovering(time_s: float) -> Odometry:
    return Odometry(time_s, _START, np.array([0.0, 0.0, 0.0, 1.0]), np.zeros(3))


def _fly_in_a_dome(config: Config, dome: Array) -> None:
    planner = Planner(config)
    _fly(planner, dome)
    planner.occupied_points()
    planner.column_is_clear(1.0)


def _fly(planner: Planner, dome: Array | None) -> None:
    """First alone, and then with a ball crossing the way."""
    planner.set_goals([Waypoint(_GOAL, np.array([1.0, 0.0, 0.0]))])
    for step in range(8):
        time_s = 0.1 * step
        planner.add_odometry(_hovering(time_s))
        if step == 5:
            planner.set_obstacles([_BALL], time_s)
        if dome is not None:
            planner.add_scan(Scan(time_s, dome))
        planner.replan(time_s)


def _rare_kernels(config: Config, ball: Array) -> None:
    grid, limits = OccupancyGrid(0.3, 0.3, config.fence), flight_limits(config)
    grid.centre_on(_START)
    grid.add_returns(_GOAL + 0.3 * ball)
    grid.erase(_GOAL, 1.0)
    grid.settle()
    grid.close_gap(_GOAL)
    grid.reopen_gap(_GOAL)
    space, move = grid.view(), straight_move(_START, _GOAL, limits)
    length_until(move.knots, move.durations, 1.0)
    mapper = Mapper(config)
    for centre in (_START, _START + 30.0):  # so far that the global map rolls
        mapper.add_obstacle_points(ball, centre)
    if config.movers.track:
        first_measurement(ball[clusters(ball, np.ones(len(ball), bool), 1)[0]] * (1, 0, 1), _START)
        fitted_ball(ball, _START)
        ball_among(ball, _START, 1.0)
    nears_occlusion(space.occupied, space.window, rest_knot(_START))
    nearest(space, NOT_FREE, tuple(_START), tuple(_GOAL), 1.0, 0.0)
    is_unknown(space, tuple(_GOAL))
    find_viewpoint(space, config.lidar, _START, 0.0, unknown_along(space, np.array([_START, _GOAL])), 0.0, True)
    in_fence(space, tuple(_START))
    ramp_for(space, np.array([_START, _GOAL]), 0, 0.0, view_of(config.lidar, 0.3))
    gap_in_the_way(grid, StagedSearch(), _START, _GOAL)
    way_out(space, _START, 0.05)  # nothing is free, so it tries every kind of step
    emergency_stop(Validator(grid.view, limits, 0.3, lambda _: 0.0), space, move.state(1.0), Candidate(move.after(1.0)))
