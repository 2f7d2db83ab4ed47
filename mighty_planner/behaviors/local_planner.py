"""From a route to the nominal plan: a corridor, then the optimiser. The plan may run through unseen space."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.field_of_view import acceleration_in_view_mps2
from mighty_planner.behaviors.occlusion import nears_occlusion
from mighty_planner.behaviors.speed_limiter import SpeedLimiter
from mighty_planner.behaviors.status_reporter import StatusReporter
from mighty_planner.common.jit import Array
from mighty_planner.common.plain import plain_distance
from mighty_planner.common.vectors import point_of
from mighty_planner.config import Config
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.queries import OCCUPIED, GridView, in_fence, is_clear
from mighty_planner.optimization.problem import Problem, Reference
from mighty_planner.optimization.solve import solve
from mighty_planner.safety.braking import brake
from mighty_planner.search.corridor import decompose
from mighty_planner.search.global_planner import Route
from mighty_planner.search.passing import Passage, pass_through
from mighty_planner.search.path import from_position, merge_short_segments, shorten, split
from mighty_planner.search.repair import repair
from mighty_planner.search.space_time_search import AvoidanceCost
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline, rest_knot

_MOST_SEGMENTS = 6
_SEGMENT_S = 1.5  # of flight at full speed
_SHORTEST_SPLIT_M = 4.0
_OVER_CAP_MPS = 0.5
_MOMENTUM_S = 0.5
_UNAVOIDABLE_S = np.array([0.0, 0.1, 0.2])


class NominalPlan(NamedTuple):
    """The optimised spline with what it was made from, or why there is none."""

    path: Array = np.empty((0, 3))
    corridor: tuple[Array, ...] = ()
    spline: Spline | None = None
    failure: str = ""
    too_fast: bool = False  # it failed since the start is well over the speed cap, so the last plan is too fast as well


class LocalPlanner:
    """Optimises the first few seconds of the route, warm from the last plan."""

    def __init__(self, grid: OccupancyGrid, config: Config, reporter: StatusReporter) -> None:
        self._grid, self._settings, self._reporter = grid, config.planner, reporter
        self._speed_limiter = SpeedLimiter(acceleration_in_view_mps2(config.lidar))

    def plan(
        self,
        start: Start,
        route: Route,
        through: Array | None,
        limits: Limits,
        last: Spline | None,
        avoidance: AvoidanceCost | None,
    ) -> NominalPlan:
        """`through` is the velocity wanted at the goal, and `last` what remains of the plan being flown."""
        if route.path is None:
            return NominalPlan()
        space = self._grid.view()
        may_hide = partial(nears_occlusion, space.occupied, space.window, start.knot)
        limits = self._speed_limiter.limits(limits, start, avoidance and avoidance.obstacles, may_hide)
        way = _few_segments(route.path if route.passes else merge_short_segments(space, route.path), limits, last)
        if avoidance:
            way = pass_through(space, avoidance, way.path, start.knot, limits, last)
        self._reporter.lap("search")
        plan = self._optimise(space, start, way, route, through, limits)
        if plan.spline is None and way.path_durations is None and start.speed_mps > 0:
            # The route may turn off sooner than the vehicle can.
            path = _with_momentum(space, route.path, start, last, limits)
            if path is not None:
                way = _few_segments(merge_short_segments(space, path), limits, last)._replace(movers=way.movers)
                plan = self._optimise(space, start, way, route, through, limits)
        return plan._replace(too_fast=plan.spline is None and start.speed_mps > limits.v_max + _OVER_CAP_MPS)

    def _optimise(
        self, space: GridView, start: Start, way: Passage, route: Route, through: Array | None, limits: Limits
    ) -> NominalPlan:
        vertices, references = way.path, _at_waypoints(way.path, route.passes)
        if through is not None and route.at_goal and route.path is not None and (vertices[-1] == route.path[-1]).all():
            vertices, references = (
                _through(space, vertices, through, limits) if way.path_durations is None else (vertices, [])
            )
        corridor = decompose(space, vertices, _unavoidable(start, way, limits))
        self._reporter.lap("corridor")
        smoothness, end = self._settings.smoothness, rest_knot(vertices[-1])
        problem = Problem(
            start.knot, end, vertices, corridor, limits, smoothness, references, way.movers, way.path_durations
        )
        solution = solve(problem, self._settings.solver, way.warm)
        self._reporter.lap("solve")
        return NominalPlan(vertices, corridor, solution.spline, solution.reason)


def _few_segments(path: Array, limits: Limits, last: Spline | None) -> Passage:
    longest_m = max(_SHORTEST_SPLIT_M, _SEGMENT_S * limits.v_max)
    return Passage(split(path, longest_m)[: _MOST_SEGMENTS + 1], last)


def _at_waypoints(path: Array, passes: tuple[Array, ...]) -> list[Reference]:
    """For the inner vertices of a path (L + 1, 3) that are among these places."""
    inner = range(1, len(path) - 1) if passes else ()
    return [
        Reference(n, path[n], None) for n in inner if any(plain_distance(path[n], place) < 1e-6 for place in passes)
    ]


def _with_momentum(space: GridView, path: Array, start: Start, last: Spline | None, limits: Limits) -> Array | None:
    """Segments that first go where the vehicle is heading anyway, and join the route from there."""
    ahead = last.state(_MOMENTUM_S)[0] if last else _gentle_stop(start, limits)[-1]
    if not is_clear(space, OCCUPIED, point_of(start.position), point_of(ahead), space.radius_m):
        return None
    points = split(path, 4 * space.window.cell_m)
    joined, chain = repair(space, from_position(points, point_of(ahead)), True)
    if not (joined and in_fence(space, point_of(ahead))):
        return None
    return np.vstack([start.position, shorten(space, chain)])


def _unavoidable(start: Start, way: Passage, limits: Limits) -> Array:
    """Places (N, 3) that the vehicle's motion will carry it to, whatever the plan."""
    if way.warm and way.path_durations is None:
        return way.warm.sample(_UNAVOIDABLE_S)[:, 0].copy()
    return _gentle_stop(start, limits)


def _gentle_stop(start: Start, limits: Limits) -> Array:
    """The places (N, 3) of its knots."""
    return np.ascontiguousarray(brake(start.knot, limits, 0.7, 0.8, False)[0][:, 0])


def _through(space: GridView, path: Array, velocity: Array, limits: Limits) -> tuple[Array, list[Reference]]:
    """Segments that run on past a waypoint, as far as stopping takes or there is room, and a reference at it."""
    speed = float(np.linalg.norm(velocity))
    for share in (1.0, 0.5, 0.25):
        reachable = min(speed, limits.v_max)
        run_out_m = share * (reachable**2 / limits.a_max + reachable * limits.a_max / limits.j_max + 0.3)
        end = np.clip(path[-1] + velocity * (run_out_m / speed), *space.fence)
        if is_clear(space, OCCUPIED, point_of(path[-1]), point_of(end), space.radius_m):
            return np.vstack([path, end]), [Reference(len(path) - 1, path[-1], velocity * (reachable / speed))]
    return path, []
