"""How each kind of built-in world is laid out. Courses run along +x, and rows of shapes are as in `World`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from mighty_planner.sim.actors import PERSON, VAN
from mighty_planner.sim.geometry import mover_positions

Row = Sequence[float]
_WALL_M, _HEIGHT_M = 0.3, 6.0
_CLEARING_M = 2.0  # around the start and each goal
_DOOR_WIDTHS_M, _DOOR_HEIGHT_M, _WINDOW_M = (1.0, 0.9), 2.1, 1.4
_PEOPLE_FLIGHT_S = 490.0
_PLACES_PER_M2 = 10


class Order(NamedTuple):
    """What a layout is made to."""

    random: np.random.Generator
    length: float  # of the course
    gap: float  # the least between things that are placed at random
    speed: float
    density: float  # of obstacles, relative to the usual


@dataclass
class Layout:
    start: Row
    goals: Sequence[Row]
    fence: Sequence[Row]
    way_m: float  # how far a vehicle that has to explore may fly
    reachable: bool = True
    cylinders: list[Row] = field(default_factory=list)
    boxes: list[Row] = field(default_factory=list)
    wires: list[Row] = field(default_factory=list)
    movers: list[Row] = field(default_factory=list)
    foliage: list[Row] = field(default_factory=list)
    actors: list[Row] = field(default_factory=list)


def forest(order: Order) -> Layout:
    return _plant(_course(order.length, 15, (1, 3, 5)), order, 0.05, (0.4, 1.3))


def paper_forest(order: Order) -> Layout:
    """The paper's: trunks of 1 to 1.5 m radius on 300 m by 40 m, and a goal 305 m away.

    It gives no count. The 569 trunks and their least gap are those of `worlds/hard_forest.world` in mit-acl/mighty
    (Kota Kondo, BSD-3-Clause), of which no position is used.
    """
    end = order.length
    layout = Layout((0, 0, 3), [(end, 0, 3)], [(-5, -20, 1), (end + 5, 20, 5)], end)
    return _pack(layout, order, round(569 * order.density * (end - 5) / 300), (1.0, 1.5), (4, -19), (end - 3, 19))


def fast_forest(order: Order) -> Layout:
    return _plant(_course(order.length, 20, (1, 3, 5)), order, 0.045, (0.2, 0.5))


def leafy_forest(order: Order) -> Layout:
    """Thin trunks with crowns at the height of the flight, and bushes, all swaying."""
    layout = _plant(_course(order.length, 10, (0.8, 2, 4)), order, 0.04, (0.9, 1.7))
    layout.way_m *= 1.3
    places, layout.cylinders = layout.cylinders, []
    for x, y, radius, _ in places:
        bush = order.random.random() < 0.3
        height = 0.6 * radius if bush else order.random.uniform(2, 4)
        layout.foliage.append((x, y, height, radius, order.random.uniform(0.8, 2), order.random.uniform(0.03, 0.12)))
        layout.cylinders += [] if bush else [(x, y, 0.1 * radius, height)]
    return layout


def patrol(order: Order) -> Layout:
    leg = max(order.length / 4, 9.0)
    layout = _course(leg, 8, (0.6, 1.5, 3))
    sides = order.random.uniform(2, 5, 2) * (-1, 1)
    layout.goals, layout.way_m = [goal for y in sides for goal in ((leg, y, 1.5), layout.start)], 5 * leg
    return _plant(layout, order, 0.08, (0.2, 0.4))


def corners(order: Order) -> Layout:
    """Lanes that double back, with a pillar behind each turn."""
    width = max(4 / order.density, 2 * order.gap)
    end, pitch = max(order.length / 3, 2 * width + 4), width + _WALL_M
    fence = [(-3, -width / 2, 0.6), (end + 3, 2 * pitch + width / 2, 4)]
    layout = Layout((0, 0, 2), [(end, 2 * pitch, 2)], fence, 3 * (end + pitch))
    layout.boxes = _enclosure(fence[0], fence[1])
    for lane, (first, last) in enumerate([(-3, end + 3 - width), (width - 3, end + 3)]):
        y, behind = lane * pitch + width / 2, order.random.uniform(1, 2.5)
        x = first + behind if lane else last - behind - 1
        layout.boxes += [_wall(first, y, last, y + _WALL_M), _wall(x, y + _WALL_M, x + 1, y + _WALL_M + width / 2)]
    return layout


def dead_end(order: Order) -> Layout:
    """A pocket across the way, with baffles that hide its end."""
    half, end = order.random.uniform(5, 8), max(order.length * order.random.uniform(0.7, 0.85), 12)
    layout = _course(end + 6, half + 6, (0.6, 2, 4))
    layout.way_m = 3 * end + 8 * half
    layout.boxes = [_wall(5, y, end, y + _WALL_M) for y in (-half - _WALL_M, half)]
    layout.boxes.append(_wall(end, -half - _WALL_M, end + _WALL_M, half + _WALL_M))
    for i, x in enumerate(_stations(5, end, max(9 / order.density, 3))):
        layout.boxes.append(_wall(x, -1.5, x + _WALL_M, half) if i % 2 else _wall(x, -half, x + _WALL_M, 1.5))
    return layout


def rooms(order: Order) -> Layout:
    """Doors and windows in turn, under a ceiling."""
    layout = _course(order.length, 6, (0.5, 1.5, 3.2))
    layout.boxes = [*_enclosure(*layout.fence), _wall(-3, -6, order.length + 3, 6, 3.5, 3.8)]
    for i, x in enumerate(_stations(0, order.length, max(6 / order.density, 4))):
        y, width = order.random.uniform(-5, 3.5), _WINDOW_M if i % 2 else _DOOR_WIDTHS_M[i // 2 % 2]
        sill, top = (1.5, 1.5 + width) if i % 2 else (0.0, _DOOR_HEIGHT_M)
        layout.boxes += [
            _wall(x, -6, x + 0.2, y),
            _wall(x, y + width, x + 0.2, 6),
            _wall(x, y, x + 0.2, y + width, top),
        ]
        layout.boxes += [_wall(x, y, x + 0.2, y + width, 0, sill)] if sill else []
        layout.way_m += 10
    return layout


def wires(order: Order) -> Layout:
    """Cables 2 cm thick across the way."""
    layout = _course(order.length, 6, (0.6, 2, 4.5))
    spacing = max(4 / order.density, 2 * order.gap)
    for x in _stations(1.5, order.length - 1.5, spacing):
        skew, (left, right) = order.random.uniform(-0.5, 0.5) * (spacing - order.gap), order.random.uniform(1, 3.5, 2)
        layout.wires.append((x - skew, -8, right, x + skew, 8, left, 0.01))
    return layout


def gate(order: Order) -> Layout:
    """The way ahead shuts while the vehicle can still stop; another, seen shut, opens."""
    stopping = 3 + 0.6 * order.speed + order.speed**2 / 8
    x = stopping + order.length * order.random.uniform(0.3, 0.45)
    shuts_s, side = (x - stopping) / order.speed, order.random.choice([-1, 1]) * order.random.uniform(5, 7.5)
    layout = _course(x + max(order.length / 3, 4), 10, (0.6, 2, 4))
    layout.way_m += 30
    edges = [-10, *sorted([-1.5, 1.5, side - 1.5, side + 1.5]), 10]
    layout.boxes = [_wall(x, low, x + _WALL_M, high) for low, high in zip(edges[::2], edges[1::2])]
    layout.boxes.append((x, -1.5, 0, x + _WALL_M, 1.5, _HEIGHT_M, shuts_s, math.inf))
    layout.boxes.append((x, side - 1.5, 0, x + _WALL_M, side + 1.5, _HEIGHT_M, 0, shuts_s + 1.5))
    return layout


def sealed(order: Order) -> Layout:
    """The goal is walled in."""
    half_x, half_y = order.random.uniform(2, 3.5, 2)
    layout = _course(order.length, 10, (0.6, 2, 4))
    layout.fence, layout.reachable = [layout.fence[0], (order.length + 10, 10, 4)], False
    layout.boxes = _enclosure((order.length - half_x, -half_y), (order.length + half_x, half_y))
    layout.way_m += 60
    return layout


def maze(order: Order) -> Layout:
    """One way between any two cells; at a lower density some walls are missing."""
    pitch = max(3.2 / math.sqrt(max(order.density, 1)), 1.5 * order.gap + _WALL_M)
    columns, rows, half = round(order.length / pitch), 6, pitch / 2
    cells = set(product(range(columns), range(rows)))
    walls = {(a, b) for a in cells for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in cells}
    trail, unvisited = [(0, 0)], cells - {(0, 0)}
    while trail:
        ways = sorted(cell for cell in unvisited if math.dist(cell, trail[-1]) == 1)
        if ways:
            trail.append(ways[order.random.integers(len(ways))])
            unvisited.remove(trail[-1])
            walls.remove((min(trail[-2:]), max(trail[-2:])))
        else:
            trail.pop()
    x, y = (columns - 1) * pitch, (rows - 1) * pitch
    layout = Layout((0, 0, 2), [(x, y, 2)], [(-half, -half, 0.6), (x + half, y + half, 4)], 1.5 * len(cells) * pitch)
    layout.boxes = _enclosure(*layout.fence)
    for a, b in sorted(walls):
        if order.random.random() < order.density:
            middle, extent = half * np.add(a, b), half * np.subtract(b, a)[::-1] + _WALL_M / 2
            layout.boxes.append(_wall(*(middle - extent), *(middle + extent)))
    return layout


def over_under(order: Order) -> Layout:
    """Walls across the whole fence: over one, under the next."""
    length = max(order.length, 21.0)
    layout = _course(length, 6, (0.6, 2, 5))
    for i, x in enumerate(_stations(0, length, min(max(6 / order.density, 5), length / 3))):
        low, high = (order.random.uniform(1.6, 2.3), _HEIGHT_M) if i % 2 else (0, order.random.uniform(2.3, 3.8))
        layout.boxes.append(_wall(x, -7, x + _WALL_M, 7, low, high))
        layout.way_m += 6
    return layout


def movers(order: Order) -> Layout:
    return _release(_course(order.length, 10, (1, 3, 6)), order, 1.0, (2, 4))


def forest_movers(order: Order) -> Layout:
    layout = _plant(_course(order.length, 15, (1, 3, 5)), order, 0.035, (1.0, 1.5))
    return _release(layout, order, 0.5, (2, 4))


def crowd(order: Order) -> Layout:
    return _release(_course(order.length, 4, (1.5, 2.5, 3.5)), order, 1.0, (1, 2))


def crossing(order: Order) -> Layout:
    """Out and back among people who walk to and fro across the way, each behind a board. All are made of balls."""
    layout = _course(order.length, 5, (0.6, 1.5, 3))
    layout.goals, layout.way_m = [*layout.goals, layout.start], 2.5 * order.length
    body = [(0.0, 0.0, z, 0.25) for z in (0.25, 0.7, 1.15, 1.6)]
    for x in _stations(2, order.length - 2, min(max(3 / order.density, 2.5), order.length / 3)):
        sway, walk, phase = order.random.uniform(0.5, 2), order.random.uniform(9, 12), order.random.uniform(0, 6.28)
        slowness, side = walk / order.random.uniform(0.9, 1.4), order.random.choice([-0.4, 0.4])
        board = [(side, 0.28 * across - 0.42, 1.2 + 0.28 * up, 0.2) for across, up in product(range(4), range(4))]
        layout.movers += [(x + dx, 1 + y, z, sway, walk, 0, phase, slowness, r) for dx, y, z, r in body + board]
    return layout


def people(order: Order) -> Layout:
    """The crossing, patrolled for at least 490 s."""
    layout = crossing(order)
    laps = math.ceil(_PEOPLE_FLIGHT_S * order.speed / (2 * (order.length - 1.5)))
    layout.goals, layout.way_m = list(layout.goals) * laps, layout.way_m * laps
    return layout


def hall(order: Order) -> Layout:
    """People who walk along and across a hall that is too low to fly over them."""
    layout = _course(order.length, 5, (0.6, 1.4, 1.9))
    layout.boxes = [*_enclosure(*layout.fence), _wall(-3, -5, order.length + 3, 5, 2.4, 2.7)]
    first, last = _CLEARING_M + 1, order.length - _CLEARING_M - 1
    for i in range(max(round(0.25 * order.density * order.length), 1)):
        if i % 2:
            xs, ys = order.random.uniform(first, last, 2), (-4.0, 4.0)
        else:
            xs, ys = np.array([first, last]), tuple(order.random.uniform(-4, 4, 2))
        speed, phase = order.random.uniform(0.8, 1.5), order.random.random()
        layout.actors.append((xs[0], ys[0], 0, xs[1], ys[1], 0, speed, phase, 0.4, PERSON))
    return layout


def road(order: Order) -> Layout:
    """Vans on two lanes across the way, under a fence too low to fly over them. They turn far outside it."""
    layout, x = _course(order.length, 8, (0.6, 1.5, 2.4)), order.length / 2
    count, speed, phase = max(round(4 * order.density), 1), order.random.uniform(4, 7), order.random.random()
    for i in range(count):
        behind = (i + order.random.uniform(0, 0.3)) / count
        layout.actors.append((x, -60, 0, x, 60, 0, speed, (phase + behind) % 1, 2.0, VAN))
    layout.cylinders = [(x + side, y, 0.08, _HEIGHT_M) for side in (-4, 4) for y in range(-45, 46, 10)]  # lamp posts
    return layout


def _course(length: float, half_width: float, heights: Row) -> Layout:
    """An empty course. The heights are the fence's floor, that of start and goal, and the fence's ceiling."""
    floor, z, ceiling = heights
    return Layout((0, 0, z), [(length, 0, z)], [(-3, -half_width, floor), (length + 3, half_width, ceiling)], length)


def _stations(first: float, last: float, spacing: float) -> list[float]:
    """Evenly spread places between two ends, at least a spacing apart."""
    return np.linspace(first, last, int((last - first) / spacing + 1e-9) + 1)[1:-1].tolist()


def _wall(x0: float, y0: float, x1: float, y1: float, low: float = 0.0, high: float = _HEIGHT_M) -> Row:
    return (x0, y0, low, x1, y1, high, -math.inf, math.inf)


def _enclosure(low: Row, high: Row) -> list[Row]:
    """Four walls around a rectangle."""
    x0, y0, x1, y1 = low[0] - _WALL_M, low[1] - _WALL_M, high[0] + _WALL_M, high[1] + _WALL_M
    return [
        _wall(x0, y0, x1, low[1]),
        _wall(x0, high[1], x1, y1),
        _wall(x0, y0, low[0], y1),
        _wall(high[0], y0, x1, y1),
    ]


def _plant(layout: Layout, order: Order, per_m2: float, radii: Row) -> Layout:
    """Add trunks at random, a gap apart, until there are enough or no more fit."""
    low, high = (0, layout.fence[0][1], radii[0]), (layout.goals[0][0], layout.fence[1][1], radii[1])
    wanted = round(per_m2 * order.density * (high[0] - low[0]) * (high[1] - low[1]))
    taken = [(x, y, _CLEARING_M - order.gap) for x, y, _ in (layout.start, *layout.goals)]
    discs = np.array(taken)
    for x, y, radius in order.random.uniform(low, high, (20 * wanted, 3)):
        if len(layout.cylinders) == wanted:
            break
        if (np.hypot(discs[:, 0] - x, discs[:, 1] - y) - discs[:, 2]).min() >= radius + order.gap:
            discs = np.vstack([discs, (x, y, radius)])
            layout.cylinders.append((x, y, radius, _HEIGHT_M))
    return layout


def _pack(layout: Layout, order: Order, wanted: int, radii: Row, low: Row, high: Row) -> Layout:
    """Draw each trunk's radius, and then one of the places where it fits, until there are enough or no more fit.

    Near a full forest, `_plant` would take few but thin trunks.
    """
    count = round(_PLACES_PER_M2 * (high[0] - low[0]) * (high[1] - low[1]))
    xs, ys = order.random.uniform(low, high, (count, 2)).T
    room = np.min([np.hypot(xs - x, ys - y) for x, y, _ in (layout.start, *layout.goals)], axis=0) - _CLEARING_M
    for radius in order.random.uniform(radii[0], radii[1], 2 * wanted):
        if len(layout.cylinders) < wanted and len(fitting := np.flatnonzero(room >= radius)):
            place = fitting[order.random.integers(len(fitting))]
            x, y = xs[place], ys[place]
            layout.cylinders.append((x, y, radius, _HEIGHT_M))
            room = np.minimum(room, np.sqrt((xs - x) ** 2 + (ys - y) ** 2) - radius - order.gap)
            xs, ys, room = (values[room >= radii[0]] for values in (xs, ys, room))
    return layout


def _release(layout: Layout, order: Order, per_m: float, rises: Row) -> Layout:
    """Add balls on trefoil knots that never come into the clearings."""
    (_, right, floor), (_, left, ceiling) = layout.fence
    low, high = (
        (0, right, floor, 2, 5, rises[0], 0, 4, 0.5),
        (order.length, left, ceiling, 5, 10, rises[1], 6.28, 6, 0.5),
    )
    wanted, ends = round(per_m * order.density * (order.length - 6)), np.array([layout.start, *layout.goals])
    candidates = order.random.uniform(low, high, (4 * wanted, 9))
    paths = mover_positions(candidates, np.linspace(0, 2 * math.pi * 6, 400))
    clear = np.linalg.norm(paths[:, :, None] - ends, axis=3).min(axis=(1, 2)) > _CLEARING_M + 0.5
    layout.movers = candidates[clear][:wanted].tolist()
    return layout
