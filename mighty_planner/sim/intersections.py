"""Where one ray meets one shape, and how strong its echo is.

A shape is a row: its kind, then numbers that depend on the kind. Times run from 0 to 1 over the scan.

    CYLINDER  x, y, radius, height
    BOX       min (3), max (3), present from, until
    WIRE      one end (3), the way to the other (3), radius
    MOVER     centre (3), its motion (3), radius
    FOLIAGE   centre (3), radius, density, its number, the leaves' sway (3), its change (3)
    ACTOR     one end (3), the way to the other (3), radius, half height, the change of the first six
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel
from mighty_planner.sim.beam import WIRE_ALBEDO, beam_radius_m, reach_m, share_stopped
from mighty_planner.sim.foliage import Vector, first_leaf

GROUND, CYLINDER, BOX, WIRE, MOVER, SOLID, FOLIAGE, ACTOR = range(8)
SHAPE_WIDTH = 15
MEAN_COSINE = 2 / 3  # of incidence, over the rays that hit a ball, or leaves that face every way


@inline_kernel
def hit(shapes: Array, i: int, origin: Vector, direction: Vector, when: float) -> tuple[float, float]:
    """The distance to shape i of (S, SHAPE_WIDTH or more), or infinity, and the cosine of incidence."""
    kind, a, b, c = shapes[i, 0], shapes[i, 1], shapes[i, 2], shapes[i, 3]
    d, e, f, g = shapes[i, 4], shapes[i, 5], shapes[i, 6], shapes[i, 7]
    ox, oy, oz = origin
    found = (np.inf, 0.0)
    if kind == CYLINDER:
        found = _cylinder((ox - a, oy - b, oz), direction, c, d)
    elif kind == BOX:
        if g <= when <= shapes[i, 8]:
            found = _box((a - ox, b - oy, c - oz), (d - ox, e - oy, f - oz), direction)
    elif kind == MOVER:
        found = _ball((ox - a - when * d, oy - b - when * e, oz - c - when * f), direction, g)
    elif kind == WIRE:
        found = _capsule((ox - a, oy - b, oz - c), direction, (d, e, f), g)
    elif kind == FOLIAGE:
        begin, end = _round(ox - a, oy - b, oz - c, direction[0], direction[1], direction[2], d)
        among_leaves = _moved(shapes, i, 10, -when, (ox - a - g, oy - b - shapes[i, 8], oz - c - shapes[i, 9]))
        found = (first_leaf(int(f), e, among_leaves, direction, max(begin, 0.0), end), MEAN_COSINE)
    else:
        start, axis = _moved(shapes, i, 9, -when, (ox - a, oy - b, oz - c)), _moved(shapes, i, 12, when, (d, e, f))
        half_height = shapes[i, 8]
        found = _block(start, direction, axis, g, half_height) if half_height else _capsule(start, direction, axis, g)
    return found


@inline_kernel
def wire_echo(
    shapes: Array, i: int, origin: Vector, direction: Vector, divergence_rad: float, reflectivity: float
) -> tuple[float, float]:
    """As `hit`, for a beam with a width on a wire. The cosine is lessened by the share of the beam that goes by."""
    start = (origin[0] - shapes[i, 1], origin[1] - shapes[i, 2], origin[2] - shapes[i, 3])
    axis = (shapes[i, 4], shapes[i, 5], shapes[i, 6])
    return _lit_wire(start, direction, axis, shapes[i, 7], divergence_rad, reflectivity)


@kernel
def _lit_wire(
    start: Vector, direction: Vector, axis: Vector, radius: float, divergence_rad: float, reflectivity: float
) -> tuple[float, float]:
    length2, slant = _dot(axis, axis), _dot(axis, direction)
    across2 = max(length2 - slant * slant, 1e-12)
    share = min(max((_dot(start, axis) - _dot(start, direction) * slant) / across2, 0.0), 1.0)
    nearest = _plus(start, -share, axis)
    range_m = -_dot(nearest, direction)
    beam_m, apart = beam_radius_m(divergence_rad, max(range_m, 0.0)), _plus(nearest, range_m, direction)
    if range_m <= 0 or _dot(apart, apart) >= (beam_m + radius) ** 2:
        return np.inf, 0.0
    stopped = share_stopped(beam_m, radius, math.sqrt(_dot(apart, apart)))
    cosine = stopped * math.pi / 4 * math.sqrt(across2 / length2)  # pi / 4 is the mean across a cylinder
    if stopped < 0.5 and range_m > reach_m(reflectivity * WIRE_ALBEDO * cosine):
        return np.inf, 0.0  # too faint, and most of the beam goes on to what is behind
    return min(range_m, _capsule(start, direction, axis, radius)[0]), cosine


@inline_kernel
def _moved(shapes: Array, i: int, column: int, share: float, point: Vector) -> Vector:
    return _plus(point, share, (shapes[i, column], shapes[i, column + 1], shapes[i, column + 2]))


@kernel
def _plus(point: Vector, share: float, way: Vector) -> Vector:
    return point[0] + share * way[0], point[1] + share * way[1], point[2] + share * way[2]


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _cylinder(start: Vector, direction: Vector, radius: float, height: float) -> tuple[float, float]:
    """Upright, standing on 0."""
    dx, dy, dz = direction
    side = _round(start[0], start[1], 0.0, dx, dy, 0.0, radius)
    distance = _entry(side, _slab(-start[2], height - start[2], dz))
    return distance, (side[1] - side[0]) * (dx * dx + dy * dy) / (2 * radius) if distance == side[0] else abs(dz)


@kernel
def _ball(start: Vector, direction: Vector, radius: float) -> tuple[float, float]:
    span = _round(start[0], start[1], start[2], direction[0], direction[1], direction[2], radius)
    return _entry(span, span), (span[1] - span[0]) / (2 * radius)


@kernel
def _box(low: Vector, high: Vector, direction: Vector) -> tuple[float, float]:
    """The corners count from the ray's origin."""
    dx, dy, dz = direction
    x, y = _slab(low[0], high[0], dx), _slab(low[1], high[1], dy)
    distance = _entry((max(x[0], y[0]), min(x[1], y[1])), _slab(low[2], high[2], dz))
    return distance, abs(dx if distance == x[0] else dy if distance == y[0] else dz)


@kernel
def _block(
    start: Vector, direction: Vector, axis: Vector, half_width: float, half_height: float
) -> tuple[float, float]:
    """A box along a level axis from 0."""
    length = math.hypot(axis[0], axis[1])
    ahead, left = (axis[0] / length, axis[1] / length, 0.0), (-axis[1] / length, axis[0] / length, 0.0)
    x, y, z = _dot(start, ahead), _dot(start, left), start[2]
    low, high = (-x, -half_width - y, -half_height - z), (length - x, half_width - y, half_height - z)
    return _box(low, high, (_dot(direction, ahead), _dot(direction, left), direction[2]))


@kernel
def _capsule(start: Vector, direction: Vector, axis: Vector, radius: float) -> tuple[float, float]:
    """All that is within a radius of the segment from 0 along an axis."""
    length2 = _dot(axis, axis)
    o, d = _dot(start, axis) / length2, _dot(direction, axis) / length2
    aside, across = _plus(start, -o, axis), _plus(direction, -d, axis)
    tube = _round(aside[0], aside[1], aside[2], across[0], across[1], across[2], radius)
    if tube[0] > tube[1]:
        return np.inf, 0.0
    found = (_entry(tube, _slab(-o, 1 - o, d)), (tube[1] - tube[0]) * _dot(across, across) / (2 * radius))
    for end in (_ball(start, direction, radius), _ball(_plus(start, -1.0, axis), direction, radius)):
        if end[0] < found[0]:
            found = end
    return found


@kernel
def _entry(first: tuple[float, float], second: tuple[float, float]) -> float:
    """Where a ray enters a solid that is the overlap of two spans along it; 0 from inside."""
    begin, end = max(first[0], second[0], 0.0), min(first[1], second[1])
    return begin if begin <= end else np.inf


@kernel
def _slab(low: float, high: float, direction: float) -> tuple[float, float]:
    """The span over which a ray from 0 is between two planes."""
    scale = 1 / (direction if direction != 0 else 1e-300)
    return min(low * scale, high * scale), max(low * scale, high * scale)


@kernel
def _round(ox: float, oy: float, oz: float, dx: float, dy: float, dz: float, radius: float) -> tuple[float, float]:
    """The span over which a ray is within a radius of 0. Its direction may have any length."""
    a, b = dx * dx + dy * dy + dz * dz, ox * dx + oy * dy + oz * dz
    square = b * b - a * (ox * ox + oy * oy + oz * oz - radius * radius)
    if square <= 0:
        return np.inf, -np.inf
    root = math.sqrt(square)
    return (-b - root) / a, (-b + root) / a
