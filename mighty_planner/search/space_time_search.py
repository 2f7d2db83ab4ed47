"""A beam search in space and time, which decides on which side to pass each moving obstacle, or to wait."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, dot, minus, nearest_share, norm, point_of
from mighty_planner.mapping.columns import is_set
from mighty_planner.mapping.queries import OCCUPIED, GridView, cell_of, in_fence, is_clear
from mighty_planner.search.path import length_of, point_along
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles

COMFORT_SLACK_M = 0.25  # costs start this far outside the wished gap, so that they have force at its edge
STRIDE = 2  # samples of the movers in a step of the search
_BEAM = 14
_PER_PARENT = 4  # so that the beam holds different ways, and not one many times
_EFFORT = 0.5  # of the acceleration limit, as a mean over a step
# Costs, in seconds of delay.
_INTRUSION = 40.0  # for entering an obstacle's least radius, and again for each metre
_CROWDING = 10.0  # at the least radius, falling to none at the comfortable one
_CHANGE = 0.12  # for a change of velocity by v_max
_STRAYING = 0.1  # for each second of flight away from the last plan
_BACKING = 1.0  # for a step backward at v_max, where the lidar sees little
_UNSEEN = 0.6
_LOSING_SIGHT = 1.0  # of a tracked obstacle, by having it in a blind cone
_HIDDEN_M, _WATCHED_M = 0.6, 1.5  # how deep in the cone for all of that, and how far beyond comfort it matters
_EXPOSURE = 0.4  # for each metre and sample above the underside of the traffic
_DOUBT_M = 0.4  # a track whose radius has grown by this counts a quarter, or the vehicle would never dare
_LATER = 0.8  # what each step's dangers count against the one before

# Velocities to steer for: share of the speed, turn and climb from the route's direction.
_STEERING = (
    [(1.0, turn, 0.0) for turn in (0, 0.3, -0.3, 0.7, -0.7, 1.4, -1.4)]
    + [(1.0, turn, climb) for turn in (0, 0.5, -0.5) for climb in (0.35, -0.35)]
    + [(0.5, 0.0, 0.0), (0.0, 0.0, 0.0), (0.6, 2.3, 0.0), (0.6, -2.3, 0.0), (0.6, 3.14, 0.0)]
    + [(0.6, 0.0, 1.2), (0.6, 0.0, -1.2)]
)
_OPTIONS = tuple((s, math.cos(t), math.sin(t), math.cos(c), math.sin(c)) for s, t, c in _STEERING)


class AvoidanceCost(NamedTuple):
    """What makes a way among moving obstacles costly. The obstacles' radii are the distances that must be kept."""

    obstacles: PredictedObstacles
    comfortable: Array  # (K, S), the distances that are wished
    sight: tuple[float, float]  # sines of the lowest and highest elevation that the lidar sees abeam
    underside_m: float = math.inf  # the height above which some of the traffic is out of sight


@lean_kernel
def _place(avoidance: AvoidanceCost, k: int, sample: int) -> Point:
    positions = avoidance.obstacles.positions
    return positions[k, sample, 0], positions[k, sample, 1], positions[k, sample, 2]


@lean_kernel
def _danger_from(avoidance: AvoidanceCost, k: int, sample: int, a: Point, b: Point) -> float:
    before = minus(a, _place(avoidance, k, sample))
    back = minus(before, minus(b, _place(avoidance, k, sample + 1)))
    gap = along(before, back, -nearest_share(before, back))
    least, comfortable = avoidance.obstacles.radii[k, sample + 1], avoidance.comfortable[k, sample + 1]
    tracked = avoidance.obstacles.tracked[k]
    watched = comfortable + (_WATCHED_M if tracked == 1 else 0.0)  # a known path or a tall body needs no watching
    if dot(gap, gap) >= watched * watched:
        return 0.0
    distance = norm(gap)
    cost = _CROWDING * min(max(comfortable - distance, 0.0) / (comfortable - least), 1.0) ** 2
    if watched > comfortable:
        hidden = max(gap[2] + avoidance.sight[0] * distance, -gap[2] - avoidance.sight[1] * distance) / _HIDDEN_M
        cost += _LOSING_SIGHT * min(max(hidden, 0.0), 1.0) * min((watched - distance) / _WATCHED_M, 1.0)
    cost += _INTRUSION * (0.25 + least - distance) if distance < least else 0.0
    return cost / (1 + (least - avoidance.obstacles.radii[k, 0]) / _DOUBT_M) ** 2 if tracked else cost


@lean_kernel
def _exposure(avoidance: AvoidanceCost, place: Point) -> float:
    return _EXPOSURE * max(place[2] - avoidance.underside_m, 0.0)


@lean_kernel
def danger(avoidance: AvoidanceCost, sample: int, a: Point, b: Point) -> float:
    """The cost of flying from a to b between one sample of the obstacles and the next."""
    cost = _exposure(avoidance, b)
    for k in range(len(avoidance.obstacles.positions)):
        cost += _danger_from(avoidance, k, sample, a, b)
    return cost


@lean_kernel
def danger_along(avoidance: AvoidanceCost, places: Array) -> float:
    """The cost of being at places (S, 3) at the obstacles' samples."""
    cost = 0.0
    for s in range(len(places) - 1):
        cost += _LATER ** (s / STRIDE) * danger(avoidance, s, point_of(places[s]), point_of(places[s + 1]))
    return cost


@lean_kernel
def station_along(path: Array, point: Point) -> float:
    """How far along a path (L + 1, 3) their nearest point lies."""
    gone, best, least = 0.0, 0.0, np.inf
    for n in range(len(path) - 1):
        first = point_of(path[n])
        step = minus(point_of(path[n + 1]), first)
        share = nearest_share(minus(point, first), step)
        offset = minus(along(first, step, share), point)
        if dot(offset, offset) < least:
            best, least = gone + share * norm(step), dot(offset, offset)
        gone += norm(step)
    return best


@lean_kernel
def _terrain(space: GridView, a: Point, b: Point) -> float:
    """The cost of a straight step: infinite through an obstacle or the fence, and some where it is unseen."""
    size, step = space.window.cell_m, minus(b, a)
    if not in_fence(space, b):
        return np.inf
    samples = int(norm(step) / (1.5 * size)) + 1
    for n in range(1, samples + 1):
        i, j, k = cell_of(along(a, step, n / samples), size)
        if is_set(space.inflated, space.window, i, j, k):
            return np.inf
    (i, j, k), reach, cost = cell_of(b, size), int(space.radius_m / size) + 1, 0.0
    for side in range(6):
        offset = reach * (2 * (side & 1) - 1)
        u, v, w = i + offset * (side < 2), j + offset * (side >> 1 == 1), k + offset * (side > 3)
        if not is_set(space.free, space.window, u, v, w):
            cost += _UNSEEN / 2 + (_UNSEEN if is_set(space.occupied, space.window, u, v, w) else 0.0)
    return cost


@kernel
def _wanted(way: Point, option: int, speed: float, limits: Limits) -> Point:
    """The velocity that one option steers for; `way` is the route's direction."""
    level, length = math.sqrt(way[0] ** 2 + way[1] ** 2) + 1e-9, norm(way) + 1e-9
    share, cos_turn, sin_turn, cos_climb, sin_climb = _OPTIONS[option]
    east, north = (way[0] * cos_turn - way[1] * sin_turn) / level, (way[1] * cos_turn + way[0] * sin_turn) / level
    ahead, rise = (level * cos_climb - way[2] * sin_climb) / length, (way[2] * cos_climb + level * sin_climb) / length
    speed *= share
    rise = min(max(speed * rise, -0.8 * limits.descent_max), 0.8 * limits.climb_max)
    return speed * ahead * east, speed * ahead * north, rise


@lean_kernel
def _in_reach(avoidance: AvoidanceCost, sample: int, place: Point, reach_m: float, rows: Array) -> int:
    """Write the rows of the movers that may matter in the step from a sample to rows (K,). Returns how many."""
    count = 0
    for k in range(len(avoidance.obstacles.positions)):
        first, last = _place(avoidance, k, sample), _place(avoidance, k, sample + STRIDE)
        farthest = reach_m + _WATCHED_M + avoidance.comfortable[k, sample + STRIDE] + norm(minus(last, first))
        if norm(minus(_place(avoidance, k, sample + 1), place)) < farthest:
            rows[count] = k
            count += 1
    return count


@lean_kernel
def _expand(
    space: GridView,
    avoidance: AvoidanceCost,
    path: Array,
    limits: Limits,
    last_plan: Array,
    step: int,
    parent: Array,
    rows: Array,
    out: Array,
) -> None:
    """The children out (options, 8) of a node (8,): position, velocity, cost so far, and that with the time to go."""
    step_s, total = STRIDE * avoidance.obstacles.step_s, length_of(path)
    here, velocity = point_of(parent), (parent[3], parent[4], parent[5])
    hold_position = min(station_along(path, here) + 2.0 * limits.v_max, total)
    carrot = point_along(path, hold_position)
    way = minus(carrot, here)
    speed = min(limits.v_max, norm(way) / (2 * step_s)) if hold_position == total else limits.v_max
    most = _EFFORT * step_s * min(limits.a_max, limits.gravity * math.tan(limits.tilt_max), limits.j_max * step_s / 2)
    near = _in_reach(
        avoidance, STRIDE * step, along(here, velocity, step_s / 2), (norm(velocity) + most) * step_s / 2, rows
    )
    for option in range(len(_OPTIONS)):
        change = minus(_wanted(way, option, limits.v_max if option else speed, limits), velocity)
        change = along((0.0, 0.0, 0.0), change, min(1.0, most / (norm(change) + 1e-9)))
        after = along(velocity, change, 1.0)
        middle = along(along(here, velocity, step_s / 2), change, step_s / 12)
        end = along(along(here, velocity, step_s), change, step_s / 2)
        cost = _terrain(space, here, end)
        if step == 0 and not is_clear(space, OCCUPIED, here, end, space.radius_m):
            cost = np.inf
        if cost < np.inf:
            for n in range(near):
                cost += _danger_from(avoidance, rows[n], STRIDE * step, here, middle)
                cost += _danger_from(avoidance, rows[n], STRIDE * step + 1, middle, end)
            cost += _exposure(avoidance, middle) + _exposure(avoidance, end)
            cost += _CHANGE * norm(change) / limits.v_max
            cost += _BACKING * max(-dot(after, way), 0.0) / ((norm(way) + 1.0) * limits.v_max)
            if len(last_plan):
                cost += _STRAYING * min(norm(minus(end, point_of(last_plan[STRIDE * (step + 1)]))) / limits.v_max, 1.0)
        out[option, 0], out[option, 1], out[option, 2] = end
        out[option, 3], out[option, 4], out[option, 5] = after
        out[option, 6] = parent[6] + cost * _LATER**step
        to_go = norm(minus(carrot, along(end, after, step_s / 2))) + total - hold_position
        out[option, 7] = out[option, 6] + to_go / limits.v_max


@kernel
def search_space_time(
    space: GridView, avoidance: AvoidanceCost, path: Array, start: Array, limits: Limits, last_plan: Array
) -> Array:
    """The best way along a path from a knot (3, 3): rows of position and velocity, one a step; none if it is walled in.

    `last_plan` holds the last plan's places (S, 3) at the obstacles' samples, or no rows.
    """
    steps, options = (avoidance.obstacles.positions.shape[1] - 1) // STRIDE, len(_OPTIONS)
    nodes, parents = np.zeros((steps + 1, _BEAM, 8)), np.zeros((steps + 1, _BEAM), np.int64)
    children, rows, count = np.empty((_BEAM, options, 8)), np.empty(len(avoidance.obstacles.positions), np.int64), 1
    for axis in range(3):
        nodes[0, 0, axis], nodes[0, 0, 3 + axis] = start[0, axis], start[1, axis]
    for step in range(steps):
        for n in range(count):
            _expand(space, avoidance, path, limits, last_plan, step, nodes[step, n], rows, children[n])
        count = _select(children[:count], _BEAM if step == 0 else _PER_PARENT, nodes[step + 1], parents[step + 1])
        if count == 0:
            return np.empty((0, 6))
    way, n = np.empty((steps + 1, 6)), 0
    for step in range(steps, -1, -1):
        for column in range(6):
            way[step, column] = nodes[step, n, column]
        n = parents[step, n]
    return way


@kernel
def _select(children: Array, per_parent: int, nodes: Array, parents: Array) -> int:
    """Copy the best of children (P, options, 8) into nodes (_BEAM, 8), best first. Returns how many."""
    taken = np.zeros(len(children), np.int64)
    for count in range(_BEAM):
        parent, option, least = -1, -1, np.inf
        for p in range(len(children)):
            for o in range(children.shape[1] if taken[p] < per_parent else 0):
                if children[p, o, 7] < least:
                    parent, option, least = p, o, children[p, o, 7]
        if parent < 0:
            return count
        for column in range(8):
            nodes[count, column] = children[parent, option, column]
        parents[count], children[parent, option, 7] = parent, np.inf
        taken[parent] += 1
    return _BEAM
