"""Casts a scan's rays from a moving sensor. Shapes are sorted into sectors of bearing, so a ray meets only a few."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel
from mighty_planner.sim.ball_grid import BallGrid
from mighty_planner.sim.geometry import mover_position

GROUND, CYLINDER, BOX, WIRE, MOVER, SOLID = range(6)
_SECTORS = 512
_WIRE_PIECE_M = 2.0  # a wire is listed in pieces, each with a tight bound
# A shape's row: its kind, eight numbers that depend on the kind, and a bound of where the sensor can see it.
_KIND, _NEAR, _FIRST, _COUNT, _LOW, _HIGH, _WIDTH = 0, 9, 10, 11, 12, 13, 14


@kernel
def shapes_in_range(
    cylinders: Array, boxes: Array, wires: Array, movers: Array, view: Array, begin_s: float, span_s: float
) -> Array:
    """The rows (S, _WIDTH) of what a scan can hit.

    `view` (5,) is a ball that holds the sensor throughout the scan (x, y, z, radius), and the sensor's range.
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
            n += _bound_sweep(shapes, n, view, WIRE, wires[i, 6])
    for i in range(len(movers)):
        first, last = mover_position(movers, i, begin_s), mover_position(movers, i, begin_s + span_s)
        for axis in range(3):
            shapes[n, 1 + axis], shapes[n, 4 + axis] = first[axis], last[axis] - first[axis]
        n += _bound_sweep(shapes, n, view, MOVER, movers[i, 8])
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
def _bound_sweep(shapes: Array, n: int, view: Array, kind: int, radius: float) -> bool:
    """Finish the row of a ball swept from columns 1 to 3 along columns 4 to 6."""
    shapes[n, _KIND], shapes[n, 7] = kind, radius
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
    shapes: Array, origins: Array, rotations: Array, directions: Array, range_m: float, solids: BallGrid | None = None
) -> tuple[Array, Array]:
    """Ranges (N,), infinite for a miss, and the kinds (N,) of what was hit.

    The directions (3, N) are in the sensor's frame, and follow each other evenly in time.
    The sensor's origins (K, 3) and rotations (K, 3, 3), K >= 2, span the same time evenly.
    A scanned world's solids take the place of the ground.
    """
    shapes = shapes[np.argsort(shapes[:, _NEAR], kind="stable")]
    starts, listed = list_by_sector(shapes)
    ranges, kinds = _cast(shapes, starts, listed, origins, rotations, directions, range_m, solids is None)
    if solids is not None:
        to_solids = solids.cast(_rays(origins, rotations, directions), range_m)
        kinds[to_solids < ranges] = SOLID
        ranges = np.minimum(ranges, to_solids)
    return ranges, kinds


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
    range_m: float,
    ground: bool,
) -> tuple[Array, Array]:
    count, spans = directions.shape[1], len(origins) - 1
    ranges, kinds = np.empty(count), np.empty(count, np.uint8)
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
            best, kind = (-oz / dz if ground and oz + range_m * dz < 0 else range_m), GROUND
            for slot in range(starts[sector], starts[sector + 1]):
                i = listed[slot]
                if shapes[i, _NEAR] > best * level + 1e-6:
                    break
                if shapes[i, _LOW] * level <= dz <= shapes[i, _HIGH] * level:
                    distance = _hit(shapes, i, ox, oy, oz, dx, dy, dz, when)
                    if distance < best:
                        best, kind = distance, int(shapes[i, _KIND])
            ranges[n], kinds[n] = (best if best < range_m else np.inf), kind
    return ranges, kinds


@inline_kernel
def _between(origins: Array, k: int, axis: int, share: float) -> float:
    return origins[k, axis] + share * (origins[k + 1, axis] - origins[k, axis])


@inline_kernel
def _turned(rotations: Array, k: int, axis: int, share: float, x: float, y: float, z: float) -> float:
    before = rotations[k, axis, 0] * x + rotations[k, axis, 1] * y + rotations[k, axis, 2] * z
    after = rotations[k + 1, axis, 0] * x + rotations[k + 1, axis, 1] * y + rotations[k + 1, axis, 2] * z
    return before + share * (after - before)


@inline_kernel
def _hit(shapes: Array, i: int, ox: float, oy: float, oz: float, dx: float, dy: float, dz: float, when: float) -> float:
    """The distance to one shape, or infinity. `when` runs from 0 to 1 over the scan."""
    kind, a, b, c = shapes[i, _KIND], shapes[i, 1], shapes[i, 2], shapes[i, 3]
    d, e, f, g = shapes[i, 4], shapes[i, 5], shapes[i, 6], shapes[i, 7]
    distance = np.inf
    if kind == CYLINDER:
        distance = _entry(_round(ox - a, oy - b, 0.0, dx, dy, 0.0, c), _slab(-oz, d - oz, dz))
    elif kind == BOX:
        if g <= when <= shapes[i, 8]:
            along_x, along_y = _slab(a - ox, d - ox, dx), _slab(b - oy, e - oy, dy)
            distance = _entry((max(along_x[0], along_y[0]), min(along_x[1], along_y[1])), _slab(c - oz, f - oz, dz))
    elif kind == MOVER:
        ball = _round(ox - a - when * d, oy - b - when * e, oz - c - when * f, dx, dy, dz, g)
        distance = _entry(ball, ball)
    else:
        distance = _capsule(ox - a, oy - b, oz - c, dx, dy, dz, d, e, f, g)
    return distance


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


@kernel
def _capsule(
    ox: float, oy: float, oz: float, dx: float, dy: float, dz: float, ax: float, ay: float, az: float, radius: float
) -> float:
    """The distance to all that is within a radius of the segment from 0 to a."""
    length2 = ax * ax + ay * ay + az * az
    o, d = (ox * ax + oy * ay + oz * az) / length2, (dx * ax + dy * ay + dz * az) / length2
    tube = _round(ox - o * ax, oy - o * ay, oz - o * az, dx - d * ax, dy - d * ay, dz - d * az, radius)
    if tube[0] > tube[1]:
        return np.inf
    first, last = _round(ox, oy, oz, dx, dy, dz, radius), _round(ox - ax, oy - ay, oz - az, dx, dy, dz, radius)
    return min(_entry(tube, _slab(-o, 1 - o, d)), _entry(first, first), _entry(last, last))
