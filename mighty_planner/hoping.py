"""From a route to the hopeful plan: corridor, then spline. It may run through space that has not been seen."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.config import Config
from mighty_planner.journal import Journal
from mighty_planner.optimize.problem import Problem, Reference
from mighty_planner.optimize.solve import solve
from mighty_planner.perception.distance import SET, is_clear, point_of
from mighty_planner.perception.grid import Grid, Space, in_fence
from mighty_planner.route.corridor import decompose
from mighty_planner.route.dodge import Crowd
from mighty_planner.route.legs import first_ahead, mend, merge_short, shorten, split
from mighty_planner.route.navigator import Route
from mighty_planner.route.passing import Passage, pass_through
from mighty_planner.safety.braking import brake
from mighty_planner.safety.cover import nears_cover
from mighty_planner.safety.ledger import Start
from mighty_planner.safety.pace import Pace
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline, rest_knot

_MOST_LEGS = 6
_LEG_S = 1.5  # of flight at full speed
_SHORTEST_SPLIT_M = 4.0
_FINISH_S = 0.5  # a plan that ends at its goal so soon is not worth making again
_MOMENTUM_S = 0.5
_UNAVOIDABLE_S = np.array([0.0, 0.1, 0.2])


class Hope(NamedTuple):
    legs: Array = np.empty((0, 3))
    corridor: tuple[Array, ...] = ()
    spline: Spline | None = None
    failure: str = ""


class Hoper:
    def __init__(self, grid: Grid, config: Config, journal: Journal) -> None:
        self._grid, self._settings, self._journal, self._pace = grid, config.planner, journal, Pace()

    def hope(
        self,
        start: Start,
        route: Route,
        through: Array | None,
        limits: Limits,
        last: Spline | None,
        crowd: Crowd | None,
    ) -> Hope:
        """`through` is the velocity wanted at the goal, and `last` what remains of the plan being flown."""
        if route.legs is None:
            return Hope()
        if last and not crowd and route.at_goal and _is_finishing(last, route.legs, through, start):
            return Hope(route.legs, (), last)
        space = self._grid.space()
        limits = self._pace.limits(limits, start, crowd, nears_cover(space.occupied, space.window, start.knot))
        way = _few_legs(space, route.legs, limits, last)
        if crowd:
            way = pass_through(space, crowd, way.legs, start.knot, limits, last)
        self._journal.lap("search")
        hope = self._optimise(space, start, way, route, through, limits)
        if hope.spline is None and way.leg_times is None and start.speed_mps > 0:
            # The route may turn off sooner than the vehicle can.
            legs = _with_momentum(space, route.legs, start, last, limits)
            if legs is not None:
                way = _few_legs(space, legs, limits, last)._replace(movers=way.movers)
                hope = self._optimise(space, start, way, route, through, limits)
        return hope

    def _optimise(
        self, space: Space, start: Start, way: Passage, route: Route, through: Array | None, limits: Limits
    ) -> Hope:
        path, references = way.legs, list[Reference]()
        if through is not None and route.at_goal and route.legs is not None and (path[-1] == route.legs[-1]).all():
            path, references = _through(space, path, through, limits) if way.leg_times is None else (path, [])
        corridor = decompose(space, path, _unavoidable(start, way, limits))
        self._journal.lap("corridor")
        smoothness, end = self._settings.smoothness, rest_knot(path[-1])
        problem = Problem(start.knot, end, path, corridor, limits, smoothness, references, way.movers, way.leg_times)
        solution = solve(problem, self._settings.solver, way.warm)
        self._journal.lap("solve")
        return Hope(path, corridor, solution.spline, solution.reason)


def _few_legs(space: Space, legs: Array, limits: Limits, last: Spline | None) -> Passage:
    longest_m = max(_SHORTEST_SPLIT_M, _LEG_S * limits.v_max)
    return Passage(split(merge_short(space, legs), longest_m)[: _MOST_LEGS + 1], last)


def _with_momentum(space: Space, legs: Array, start: Start, last: Spline | None, limits: Limits) -> Array | None:
    """Legs that first go where the vehicle is heading anyway, and join the route from there."""
    ahead = last.state(_MOMENTUM_S)[0] if last else _gentle_stop(start, limits)[-1]
    if not is_clear(space.occupied, SET, space.window, point_of(start.position), point_of(ahead), space.radius_m):
        return None
    points = split(legs, 4 * space.window.cell_m)
    chain = mend(space, np.vstack([ahead, points[first_ahead(points, point_of(ahead)) :]]), True)
    if len(chain) < 2 or not in_fence(space, point_of(ahead)):
        return None
    return np.vstack([start.position, shorten(space, chain)])


def _is_finishing(last: Spline, legs: Array, through: Array | None, start: Start) -> bool:
    if through is not None:
        return math.dist(start.position, legs[-1]) < 0.3 * start.speed_mps
    return last.duration < _FINISH_S and math.dist(last.knots[-1, 0], legs[-1]) < 1e-3


def _unavoidable(start: Start, way: Passage, limits: Limits) -> Array:
    """Places (N, 3) that the vehicle's motion will carry it to, whatever the plan."""
    if way.warm and way.leg_times is None:
        return np.ascontiguousarray(way.warm.sample(_UNAVOIDABLE_S)[:, 0])
    if start.knot[1] @ (way.legs[1] - way.legs[0]) > 0.7 * start.speed_mps * math.dist(*way.legs[:2]):
        return start.position + _UNAVOIDABLE_S[:, None] * start.knot[1]
    return _gentle_stop(start, limits)


def _gentle_stop(start: Start, limits: Limits) -> Array:
    """The places (N, 3) of its knots."""
    return np.ascontiguousarray(brake(start.knot, limits, 0.7, 0.8, False)[0][:, 0])


def _through(space: Space, legs: Array, velocity: Array, limits: Limits) -> tuple[Array, list[Reference]]:
    """Legs that run on past a waypoint, as far as stopping takes or there is room, and a reference at it."""
    speed = float(np.linalg.norm(velocity))
    for share in (1.0, 0.5, 0.25):
        reachable = min(speed, limits.v_max)
        run_out_m = share * (reachable**2 / limits.a_max + reachable * limits.a_max / limits.j_max + 0.3)
        end = np.clip(legs[-1] + velocity * (run_out_m / speed), *space.fence)
        if is_clear(space.occupied, SET, space.window, point_of(legs[-1]), point_of(end), space.radius_m):
            return np.vstack([legs, end]), [Reference(len(legs) - 1, legs[-1], velocity * (reachable / speed))]
    return legs, []
