"""Bends a route around moving obstacles, and finds a resting place that nothing is heading for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, minus, norm, point_of
from mighty_planner.mapping.queries import NOT_FREE, OCCUPIED, GridView, in_fence, is_clear
from mighty_planner.search.path import length_of, point_along
from mighty_planner.search.space_time_search import (
    COMFORT_SLACK_M,
    STRIDE,
    AvoidanceCost,
    danger,
    danger_along,
    search_space_time,
)
from mighty_planner.search.underside import sloped_down, underside_m
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline

_NEGLIGIBLE = 0.05  # danger
_REFUGES = np.array([shift for shift in np.ndindex(9, 9, 5)]) - [4.0, 4.0, 2.0]
_REFUGES = 0.6 * _REFUGES[np.argsort(np.linalg.norm(_REFUGES, axis=1), kind="stable")]


class Passage(NamedTuple):
    """What the solver is given."""

    path: Array
    warm: Spline | None
    movers: PredictedObstacles | None = None
    path_durations: Array | None = None


def pass_through(
    space: GridView, avoidance: AvoidanceCost, path: Array, start: Array, limits: Limits, warm: Spline | None
) -> Passage:
    """The route, lowered amid traffic, where nothing is in its way; and else the search's way."""
    avoidance = avoidance._replace(underside_m=underside_m(avoidance, path, space.fence[0, 2]))
    path = sloped_down(space, path, avoidance.underside_m)
    times = np.arange(avoidance.obstacles.positions.shape[1]) * avoidance.obstacles.step_s
    last_plan = np.ascontiguousarray(warm.sample(times)[:, 0]) if warm else np.empty((0, 3))
    places = _cruise(path, start, limits, times)
    if danger_along(avoidance, places) > _NEGLIGIBLE:
        way = search_space_time(space, avoidance, path, start, limits, last_plan)
        if len(way):
            knots, durations = _as_spline(space, way, start, path[-1], STRIDE * avoidance.obstacles.step_s)
            guide = Spline(knots, durations)
            corners = _corners(space, knots)
            movers = _room_left(avoidance, np.ascontiguousarray(guide.sample(times)[:, 0]))
            path_durations = np.add.reduceat(durations, corners[:-1])
            return Passage(np.ascontiguousarray(knots[corners, 0]), guide, movers, path_durations)
    return Passage(path, warm, _room_left(avoidance, places))


def refuge(space: GridView, avoidance: AvoidanceCost, goal: Array, position: Array, last: Array) -> Array | None:
    """A safer place to rest, in a straight line from here; None if the goal will do. `last` is the last one."""
    avoidance = avoidance._replace(sight=(-1.0, 1.0))  # losing sight of something is no reason to leave a goal
    row = _best_refuge(space, avoidance, goal, position, last, _REFUGES)
    return goal + _REFUGES[row] if row else None


def _room_left(avoidance: AvoidanceCost, places: Array) -> PredictedObstacles:
    """Balls for the solver: comfortable, but no larger than a guide at places (S, 3) leaves room for."""
    distances = np.linalg.norm(avoidance.obstacles.positions - places, axis=2)
    give = np.minimum(0.04 + 0.3 * avoidance.obstacles.step_s * np.arange(len(places)), 0.3)
    radii = np.minimum(avoidance.comfortable - COMFORT_SLACK_M, np.maximum(distances - give, 0))
    return PredictedObstacles(
        avoidance.obstacles.positions,
        np.maximum(radii, np.minimum(avoidance.obstacles.radii, distances - 0.04)),
        avoidance.obstacles.step_s,
    )


@kernel
def _cruise(path: Array, start: Array, limits: Limits, times: Array) -> Array:
    """Roughly where (S, 3) the vehicle would be if it flew along the segments as fast as it may."""
    places, speed, gone = np.empty((len(times), 3)), norm(point_of(start[1])), 0.0
    for n in range(len(times)):
        if n:
            before, speed = speed, min(speed + 0.5 * limits.a_max * (times[n] - times[n - 1]), limits.v_max)
            gone += (before + speed) / 2 * (times[n] - times[n - 1])
        places[n, 0], places[n, 1], places[n, 2] = point_along(path, min(gone, length_of(path)))
    return places


@kernel
def _as_spline(space: GridView, way: Array, start: Array, end: Array, step_s: float) -> tuple[Array, Array]:
    """Knots through the search's rows (N, 6), and on to rest: at the route's end if that is near."""
    knots = np.zeros((len(way) + 1, 3, 3))
    for n in range(len(way)):
        for axis in range(3):
            knots[n, 0, axis], knots[n, 1, axis] = way[n, axis], way[n, 3 + axis]
            if 0 < n < len(way) - 1:
                knots[n, 2, axis] = (way[n + 1, 3 + axis] - way[n - 1, 3 + axis]) / (2 * step_s)
    last, velocity = point_of(knots[-2, 0]), point_of(knots[-2, 1])
    stop = along(last, velocity, step_s)
    if norm(minus(stop, point_of(end))) < 0.5 + norm(velocity) * step_s:
        stop = point_of(end)
    if not (in_fence(space, stop) and is_clear(space, OCCUPIED, last, stop, space.radius_m)):
        stop = last
    for axis in range(3):
        knots[0, 2, axis], knots[-1, 0, axis] = start[2, axis], stop[axis]
    durations = np.full(len(way), step_s)
    durations[-1] = 2 * step_s
    return knots, durations


@kernel
def _corners(space: GridView, knots: Array) -> Array:
    """The knots at which segments end: every second or third one, where the segment that skips the others is clear."""
    corners, count = np.zeros(len(knots), np.int64), 1
    while corners[count - 1] < len(knots) - 1:
        first = corners[count - 1]
        last = len(knots) - 1 if first + 3 >= len(knots) - 1 else first + 2
        a, b = point_of(knots[first, 0]), point_of(knots[last, 0])
        clear = is_clear(space, OCCUPIED, a, b, space.radius_m + 0.05)
        corners[count] = last if clear else first + 1
        count += 1
    return corners[:count]


@lean_kernel
def _is_in_reach(space: GridView, position: Point, place: Point) -> bool:
    roomy = is_clear(space, NOT_FREE, place, place, space.radius_m + 0.1)
    return roomy and is_clear(space, NOT_FREE, position, place, space.radius_m)


@lean_kernel
def _best_refuge(
    space: GridView, avoidance: AvoidanceCost, goal: Array, position: Array, last: Array, shifts: Array
) -> int:
    """The row of shifts (N, 3) from the goal, nearest first, with the least danger and distance."""
    best, least = 0, np.inf
    for row in range(len(shifts)):
        place, cost = along(point_of(goal), point_of(shifts[row]), 1.0), norm(point_of(shifts[row]))
        if cost >= least:
            break
        if row:
            cost += 0.5 * min(norm(minus(place, point_of(position))), 3.0)
            cost += 0.3 * min(norm(minus(place, point_of(last))), 1.0)
            cost += 0.0 if in_fence(space, place) else np.inf
        for s in range(avoidance.obstacles.positions.shape[1] - 1):
            cost += 0.5 * danger(avoidance, s, place, place) if cost < least else 0.0
        if cost < least and (row == 0 or _is_in_reach(space, point_of(position), place)):
            best, least = row, cost
    return best
