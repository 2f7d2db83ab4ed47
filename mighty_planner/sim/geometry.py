"""Exact distances to a world's shapes. The rows of each kind of shape are laid out as in `World`."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel
from mighty_planner.sim.actors import PART_WIDTH, PARTS, place_parts

_BATCH = 64  # neighbouring points that share one list of nearby shapes


@inline_kernel
def mover_position(movers: Array, index: int, time_s: float) -> tuple[float, float, float]:
    """The centre of a mover on its trefoil knot."""
    u = time_s / movers[index, 7] + movers[index, 6]
    sin, cos = math.sin(u), math.cos(u)
    return (
        movers[index, 0] + movers[index, 3] * (sin + 4 * sin * cos) / 6,
        movers[index, 1] + movers[index, 4] * (cos - 2 * (cos * cos - sin * sin)) / 5,
        movers[index, 2] - movers[index, 5] * sin * (3 - 4 * sin * sin) / 2,
    )


@kernel
def mover_positions(movers: Array, times_s: Array) -> Array:
    """Movers (M, 9), times (S,) -> (M, S, 3)."""
    out = np.empty((len(movers), len(times_s), 3))
    for m in range(len(movers)):
        for s in range(len(times_s)):
            out[m, s, 0], out[m, s, 1], out[m, s, 2] = mover_position(movers, m, times_s[s])
    return out


@kernel
def mover_distances(movers: Array, points: Array, times_s: Array) -> Array:
    """Points (N, 3), times (N,) -> (N,)."""
    out = np.full(len(points), np.inf)
    for n in range(len(points)):
        for m in range(len(movers)):
            if abs(points[n, 0] - movers[m, 0]) - abs(movers[m, 3]) / 2 - movers[m, 8] < out[n]:
                x, y, z = mover_position(movers, m, times_s[n])
                gap = _norm(points[n, 0] - x, points[n, 1] - y, points[n, 2] - z) - movers[m, 8]
                out[n] = min(out[n], gap)
    return out


@kernel
def actor_distances(actors: Array, points: Array, times_s: Array) -> Array:
    """Actors (A, 10), points (N, 3), times (N,) -> (N,)."""
    out, parts = np.full(len(points), np.inf), np.empty((PARTS, PART_WIDTH))
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for i in range(len(actors)):
            place_parts(actors, i, times_s[n], parts)
            for part in range(PARTS):
                gap = _to_block(parts, part, x, y, z) if parts[part, 7] else _to_wire(parts, part, x, y, z)
                out[n] = min(out[n], gap)
    return out


@kernel
def foliage_distances(foliage: Array, points: Array) -> Array:
    """Foliage (F, 6), points (N, 3) -> (N,), to the balls that hold the leaves."""
    out = np.full(len(points), np.inf)
    for n in range(len(points)):
        for i in range(len(foliage)):
            x, y, z = points[n, 0] - foliage[i, 0], points[n, 1] - foliage[i, 1], points[n, 2] - foliage[i, 2]
            if abs(x) - foliage[i, 3] < out[n]:
                out[n] = min(out[n], _norm(x, y, z) - foliage[i, 3])
    return out


@kernel
def static_distances(
    cylinders: Array, boxes: Array, wires: Array, points: Array, times_s: Array, to_ground: Array
) -> Array:
    """Points (N, 3), times (N,) and distances (N,) to the ground, flat or scanned -> (N,).

    Quickest where points that follow each other are close.
    """
    out = np.empty(len(points))
    for first in range(0, len(points), _BATCH):
        last = min(first + _BATCH, len(points))
        x, y, z = points[first, 0], points[first, 1], points[first, 2]
        reach = 0.0  # a shape farther than this from the first point is farther than the ground from them all
        for n in range(first, last):
            out[n] = to_ground[n]
            reach = max(reach, abs(out[n]) + _norm(points[n, 0] - x, points[n, 1] - y, points[n, 2] - z))
        for i in range(len(cylinders)):
            if abs(cylinders[i, 0] - x) - cylinders[i, 2] <= reach and _to_cylinder(cylinders, i, x, y, z) <= reach:
                for n in range(first, last):
                    out[n] = min(out[n], _to_cylinder(cylinders, i, points[n, 0], points[n, 1], points[n, 2]))
        for i in range(len(boxes)):
            if _to_box(boxes, i, x, y, z) <= reach:
                for n in range(first, last):
                    if boxes[i, 6] <= times_s[n] <= boxes[i, 7]:
                        out[n] = min(out[n], _to_box(boxes, i, points[n, 0], points[n, 1], points[n, 2]))
        for i in range(len(wires)):
            if _to_wire(wires, i, x, y, z) <= reach:
                for n in range(first, last):
                    out[n] = min(out[n], _to_wire(wires, i, points[n, 0], points[n, 1], points[n, 2]))
    return out


@kernel
def _norm(x: float, y: float, z: float) -> float:
    return math.sqrt(x * x + y * y + z * z)


@kernel
def _to_solid(a: float, b: float, c: float) -> float:
    """The signed distance to a solid, from the signed gap along each of its axes."""
    return _norm(max(a, 0.0), max(b, 0.0), max(c, 0.0)) + min(max(a, b, c), 0.0)


@kernel
def _to_cylinder(cylinders: Array, i: int, x: float, y: float, z: float) -> float:
    aside = _norm(x - cylinders[i, 0], y - cylinders[i, 1], 0.0) - cylinders[i, 2]
    return _to_solid(aside, z - cylinders[i, 3], -np.inf)


@kernel
def _to_box(boxes: Array, i: int, x: float, y: float, z: float) -> float:
    return _to_solid(
        max(boxes[i, 0] - x, x - boxes[i, 3]),
        max(boxes[i, 1] - y, y - boxes[i, 4]),
        max(boxes[i, 2] - z, z - boxes[i, 5]),
    )


@kernel
def _to_block(parts: Array, i: int, x: float, y: float, z: float) -> float:
    ax, ay, px, py = parts[i, 3] - parts[i, 0], parts[i, 4] - parts[i, 1], x - parts[i, 0], y - parts[i, 1]
    length = math.hypot(ax, ay)
    ahead, left = (px * ax + py * ay) / length, (py * ax - px * ay) / length
    return _to_solid(max(-ahead, ahead - length), abs(left) - parts[i, 6], abs(z - parts[i, 2]) - parts[i, 7])


@kernel
def _to_wire(wires: Array, i: int, x: float, y: float, z: float) -> float:
    ax, ay, az = wires[i, 3] - wires[i, 0], wires[i, 4] - wires[i, 1], wires[i, 5] - wires[i, 2]
    px, py, pz = x - wires[i, 0], y - wires[i, 1], z - wires[i, 2]
    share = min(max((px * ax + py * ay + pz * az) / (ax * ax + ay * ay + az * az), 0.0), 1.0)
    return _norm(px - share * ax, py - share * ay, pz - share * az) - wires[i, 6]
