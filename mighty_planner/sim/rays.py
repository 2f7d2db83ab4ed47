"""Casts a scan's rays from a moving sensor. Shapes are sorted into sectors of bearing, so a ray meets only a few."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel
from mighty_planner.sim.actors import PART_WIDTH, PARTS, place_parts
from mighty_planner.sim.ball_grid import BallGrid
from mighty_planner.sim.beam import USUAL_REFLECTIVITY, beam_radius_m
from mighty_planner.sim.foliage import sway
from mighty_planner.sim.geometry import mover_position
from mighty_planner.sim.intersections import (
    ACTOR,
    BOX,
    CYLINDER,
    FOLIAGE,
    GROUND,
    MEAN_COSINE,
    MOVER,
    SHAPE_WIDTH,
    SOLID,
    WIRE,
    hit,
    wire_echo,
)
from mighty_planner.sim.world_model import World

_SECTORS = 512
_WIRE_PIECE_M = 2.0  # a wire is listed in pieces, each with a tight bound
# A shape's row is as in `intersections`, followed by a bound of where the sensor can see it.
_KIND = 0
_NEAR, _FIRST, _COUNT, _LOW, _HIGH, _WIDTH = range(SHAPE_WIDTH, SHAPE_WIDTH + 6)


class Optics(NamedTuple):
    """How far rays are followed, and what decides whether a wire that stops part of a beam is seen."""

    range_m: float
    divergence_rad: float = 0.0
    reflectivity: float = USUAL_REFLECTIVITY


class Hits(NamedTuple):
    """What each of N rays met."""

    ranges_m: Array  # infinite for a miss
    kinds: Array
    cosines: Array  # of incidence, times the share of the beam that was stopped


def shapes_in_range(world: World, origins: Array, optics: Optics, begin_s: float, span_s: float) -> Array:
    """The rows (S, _WIDTH) of what a scan from origins (K, 3) can hit."""
    middle = origins[len(origins) // 2]
    radius_m = math.sqrt(((origins - middle) ** 2).sum(axis=1).max())
    view = np.array([*middle, radius_m, optics.range_m, beam_radius_m(optics.divergence_rad, optics.range_m)])
    rows = [_plain_shapes(world.cylinders, world.boxes, world.wires, world.movers, view, begin_s, span_s)]
    if len(world.foliage):
        rows.append(_crowns(world.foliage, view, begin_s, span_s))
    if len(world.actors):
        rows.append(_actor_parts(world.actors, view, begin_s, span_s))
    return np.concatenate(rows)


@kernel
def _plain_shapes(
    cylinders: Array, boxes: Array, wires: Array, movers: Array, view: Array, begin_s: float, span_s: float
) -> Array:
    """The arrays of a `World` -> rows (S, _WIDTH).

    `view` (6,) is a ball that holds the sensor throughout the scan (x, y, z, radius), the sensor's range, and the
    beam's radius there.
    """
    pieces = 0
    for i in range(len(wires)):
        pieces += _wire_pieces(wires, i)
    shapes = np.empty((len(cylinders) + len(boxes) + pieces + len(movers), _WIDTH))
    n = 0
    for i in range(len(cylinders)):
        x, y, radius, height = cylinders[i, 0], cylinders[i, 1], cylinders[i, 2], cylinders[i, 3]
        if _bound(shapes, n, view, x, y, x, y, radius, 0.0, height):
            _describe(shapes, n, CYLINDER, cylinders, i)
            n += 1
    for i in range(len(boxes)):
        present = boxes[i, 6] <= begin_s + span_s and boxes[i, 7] >= begin_s
        x0, y0, x1, y1 = boxes[i, 0], boxes[i, 1], boxes[i, 3], boxes[i, 4]
        if present and _bound(shapes, n, view, x0, y0, x1, y1, 0.0, boxes[i, 2], boxes[i, 5]):
            _describe(shapes, n, BOX, boxes, i)
            shapes[n, 7], shapes[n, 8] = (boxes[i, 6] - begin_s) / span_s, (boxes[i, 7] - begin_s) / span_s
            n += 1
    for i in range(len(wires)):
        count = _wire_pieces(wires, i)
        for piece in range(count):
            for axis in range(3):
                step = (wires[i, 3 + axis] - wires[i, axis]) / count
                shapes[n, 1 + axis], shapes[n, 4 + axis] = wires[i, axis] + piece * step, step
            shapes[n, _KIND], shapes[n, 7] = WIRE, wires[i, 6]
            n += _bound_sweep(shapes, n, view, wires[i, 6] + view[5])
    for i in range(len(movers)):
        first, last = mover_position(movers, i, begin_s), mover_position(movers, i, begin_s + span_s)
        for axis in range(3):
            shapes[n, 1 + axis], shapes[n, 4 + axis] = first[axis], last[axis] - first[axis]
        shapes[n, _KIND], shapes[n, 7] = MOVER, movers[i, 8]
        n += _bound_sweep(shapes, n, view, movers[i, 8])
    return shapes[:n]


@kernel
def _crowns(foliage: Array, view: Array, begin_s: float, span_s: float) -> Array:
    """Foliage (F, 6) -> rows (S, _WIDTH)."""
    shapes, n = np.empty((len(foliage), _WIDTH)), 0
    for i in range(len(foliage)):
        x, y, z, radius = foliage[i, 0], foliage[i, 1], foliage[i, 2], foliage[i, 3]
        if _bound(shapes, n, view, x, y, x, y, radius, z - radius, z + radius):
            _describe(shapes, n, FOLIAGE, foliage, i)
            shapes[n, 6] = i
            first, last = sway(i, foliage[i, 5], begin_s), sway(i, foliage[i, 5], begin_s + span_s)
            for axis in range(3):
                shapes[n, 7 + axis], shapes[n, 10 + axis] = first[axis], last[axis] - first[axis]
            n += 1
    return shapes[:n]


@kernel
def _actor_parts(actors: Array, view: Array, begin_s: float, span_s: float) -> Array:
    """Actors (A, 10) -> rows (S, _WIDTH), one for each part of a body."""
    shapes, n = np.empty((len(actors) * PARTS, _WIDTH)), 0
    first, last = np.empty((PARTS, PART_WIDTH)), np.empty((PARTS, PART_WIDTH))
    for i in range(len(actors)):
        place_parts(actors, i, begin_s, first)
        place_parts(actors, i, begin_s + span_s, last)
        for part in range(PARTS):
            shapes[n, _KIND], shapes[n, 7], shapes[n, 8] = ACTOR, first[part, 6], first[part, 7]
            farthest2 = 0.0  # the squares of both ends' motion, which bound that of any point between them
            for axis in range(3):
                near, far = last[part, axis] - first[part, axis], last[part, 3 + axis] - first[part, 3 + axis]
                shapes[n, 1 + axis], shapes[n, 4 + axis] = first[part, axis], first[part, 3 + axis] - first[part, axis]
                shapes[n, 9 + axis], shapes[n, 12 + axis] = near, far - near
                farthest2 += max(near * near, far * far)
            n += _bound_sweep(shapes, n, view, max(first[part, 6], first[part, 7]) + math.sqrt(farthest2))
    return shapes[:n]


@kernel
def _wire_pieces(wires: Array, i: int) -> int:
    return min(int(math.hypot(wires[i, 3] - wires[i, 0], wires[i, 4] - wires[i, 1]) / _WIRE_PIECE_M) + 1, 64)


@kernel
def _describe(shapes: Array, n: int, kind: int, source: Array, i: int) -> None:
    shapes[n, _KIND] = kind
    for column in range(source.shape[1]):
        shapes[n, 1 + column] = source[i, column]


@kernel
def _bound_sweep(shapes: Array, n: int, view: Array, radius: float) -> bool:
    """Bound a ball that is swept from columns 1 to 3 along columns 4 to 6."""
    x0, y0, z0 = shapes[n, 1], shapes[n, 2], shapes[n, 3]
    x1, y1, z1 = x0 + shapes[n, 4], y0 + shapes[n, 5], z0 + shapes[n, 6]
    low, high = min(z0, z1) - radius, max(z0, z1) + radius
    return _bound(shapes, n, view, min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1), radius, low, high)


@kernel
def _bound(
    shapes: Array, n: int, view: Array, x0: float, y0: float, x1: float, y1: float, pad: float, low: float, high: float
) -> bool:
    """Fill in the distance, sectors and slopes at which a padded rectangle can be seen. False if out of range."""
    x0, y0, x1, y1, pad = x0 - view[0], y0 - view[1], x1 - view[0], y1 - view[1], pad + view[3]
    gap = math.sqrt(max(x0, -x1, 0.0) ** 2 + max(y0, -y1, 0.0) ** 2)
    if gap - pad > view[4]:
        return False
    near, far = max(gap - pad, 1e-9), math.sqrt(max(x1, -x0) ** 2 + max(y1, -y0) ** 2) + pad
    low, high = low - view[2] - view[3], high - view[2] + view[3]
    shapes[n, _NEAR], shapes[n, _FIRST], shapes[n, _COUNT] = near, 0, _SECTORS
    shapes[n, _LOW], shapes[n, _HIGH] = min(low / near, low / far), max(high / near, high / far)
    if gap > pad:
        mx, my, left, right = x0 + x1, y0 + y1, 0.0, 0.0
        for x, y in ((x0, y0), (x0, y1), (x1, y0), (x1, y1)):
            angle = math.atan2(mx * y - my * x, mx * x + my * y)
            left, right = max(left, angle), min(right, angle)
        middle, spread = math.atan2(my, mx), math.asin(pad / gap) + 1e-6
        if left - right + 2 * spread < 6:
            first = _sector(math.cos(middle + right - spread), math.sin(middle + right - spread))
            last = _sector(math.cos(middle + left + spread), math.sin(middle + left + spread))
            shapes[n, _FIRST], shapes[n, _COUNT] = first, (last - first) % _SECTORS + 1
    return True


@kernel
def _sector(x: float, y: float) -> int:
    """An index that goes round with the bearing, without an arctangent."""
    turn = math.copysign(1 - x / (abs(x) + abs(y) + 1e-300), y)  # from -2 to 2
    return int((turn + 2) * (_SECTORS / 4)) & (_SECTORS - 1)


@kernel
def list_by_sector(shapes: Array) -> tuple[Array, Array]:
    """Sector s holds the shapes listed[starts[s] : starts[s + 1]], in the order that they were given."""
    starts = np.zeros(_SECTORS + 2, np.int64)
    for i in range(len(shapes)):
        for k in range(int(shapes[i, _COUNT])):
            starts[(int(shapes[i, _FIRST]) + k) % _SECTORS + 2] += 1
    for sector in range(_SECTORS):
        starts[sector + 2] += starts[sector + 1]
    listed = np.empty(starts[-1], np.uint32)
    for i in range(len(shapes)):
        for k in range(int(shapes[i, _COUNT])):
            slot = (int(shapes[i, _FIRST]) + k) % _SECTORS + 1
            listed[starts[slot]] = i
            starts[slot] += 1
    return starts, listed


def cast_rays(
    shapes: Array, origins: Array, rotations: Array, directions: Array, optics: Optics, solids: BallGrid | None = None
) -> Hits:
    """What each ray meets first among the rows of `shapes_in_range`.

    The directions (3, N) are in the sensor's frame, and follow each other evenly in time.
    The sensor's origins (K, 3) and rotations (K, 3, 3), K >= 2, span the same time evenly.
    A scanned world's solids take the place of the ground.
    """
    shapes = shapes[np.argsort(shapes[:, _NEAR], kind="stable")]
    starts, listed = list_by_sector(shapes)
    hits = Hits(*_cast(shapes, starts, listed, origins, rotations, directions, tuple(optics), solids is None))
    if solids is not None:
        to_solids = solids.cast(_rays(origins, rotations, directions), optics.range_m)
        nearer = to_solids < hits.ranges_m
        hits.ranges_m[nearer], hits.kinds[nearer], hits.cosines[nearer] = to_solids[nearer], SOLID, MEAN_COSINE
    return hits


@kernel
def _rays(origins: Array, rotations: Array, directions: Array) -> Array:
    """The arguments of `cast_rays` -> each ray's origin and unit direction (N, 6) in the world's frame."""
    count, spans = directions.shape[1], len(origins) - 1
    rays = np.empty((count, 6))
    for n in range(count):
        k = n * spans // count
        share = n * spans / count - k
        for axis in range(3):
            rays[n, axis] = _between(origins, k, axis, share)
            rays[n, 3 + axis] = _turned(rotations, k, axis, share, directions[0, n], directions[1, n], directions[2, n])
        length = math.sqrt(rays[n, 3] ** 2 + rays[n, 4] ** 2 + rays[n, 5] ** 2)
        for axis in range(3, 6):
            rays[n, axis] /= length
    return rays


@kernel
def _cast(
    shapes: Array,
    starts: Array,
    listed: Array,
    origins: Array,
    rotations: Array,
    directions: Array,
    optics: tuple[float, ...],
    ground: bool,
) -> tuple[Array, Array, Array]:
    """The arguments of `cast_rays` and the result of `list_by_sector` -> the arrays (N,) of `Hits`."""
    range_m, divergence_rad, reflectivity = optics
    count, spans = directions.shape[1], len(origins) - 1
    ranges, kinds, cosines = np.empty(count), np.empty(count, np.uint8), np.empty(count)
    for k in range(spans):
        for n in range(-(-k * count // spans), -(-(k + 1) * count // spans)):
            when = n * (1 / count)
            share = when * spans - k
            ox, oy, oz = _between(origins, k, 0, share), _between(origins, k, 1, share), _between(origins, k, 2, share)
            x, y, z = directions[0, n], directions[1, n], directions[2, n]
            dx, dy = _turned(rotations, k, 0, share, x, y, z), _turned(rotations, k, 1, share, x, y, z)
            dz = _turned(rotations, k, 2, share, x, y, z)
            unit = 1.5 - 0.5 * (dx * dx + dy * dy + dz * dz)  # blending rotations shortens a vector a little
            dx, dy, dz = dx * unit, dy * unit, dz * unit
            level, sector = math.sqrt(dx * dx + dy * dy), _sector(dx, dy)
            best, kind, cosine = (-oz / dz if ground and oz + range_m * dz < 0 else range_m), GROUND, abs(dz)
            for slot in range(starts[sector], starts[sector + 1]):
                i = listed[slot]
                if shapes[i, _NEAR] > best * level + 1e-6:
                    break
                if shapes[i, _LOW] * level <= dz <= shapes[i, _HIGH] * level:
                    if divergence_rad > 0 and shapes[i, _KIND] == WIRE:
                        found = wire_echo(shapes, i, (ox, oy, oz), (dx, dy, dz), divergence_rad, reflectivity)
                    else:
                        found = hit(shapes, i, (ox, oy, oz), (dx, dy, dz), when)
                    if found[0] < best:
                        best, kind, cosine = found[0], int(shapes[i, _KIND]), found[1]
            ranges[n], kinds[n], cosines[n] = (best if best < range_m else np.inf), kind, cosine
    return ranges, kinds, cosines


@inline_kernel
def _between(origins: Array, k: int, axis: int, share: float) -> float:
    return origins[k, axis] + share * (origins[k + 1, axis] - origins[k, axis])


@inline_kernel
def _turned(rotations: Array, k: int, axis: int, share: float, x: float, y: float, z: float) -> float:
    before = rotations[k, axis, 0] * x + rotations[k, axis, 1] * y + rotations[k, axis, 2] * z
    after = rotations[k + 1, axis, 0] * x + rotations[k + 1, axis, 1] * y + rotations[k + 1, axis, 2] * z
    return before + share * (after - before)
