"""A convex polytope around each segment (after Liu et al. 2017).

From a box around the segment, the nearest obstacle is cut off by a plane, again and again. Nearness is distance to the
segment itself, not to an ellipsoid, so any segment that the search found clear lies inside its polytope.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, dot, minus, norm, point_of
from mighty_planner.mapping.columns import HEIGHT, WRAP, has_column, lowest_run, span
from mighty_planner.mapping.extents import WHOLE, run_box
from mighty_planner.mapping.queries import GridView, cells_in_row, columns_near, gap_to_box, lowest_box, rows_near
from mighty_planner.search.gaps import kept_room

_HALF_WIDTH_M = 1.3
_HALF_HEIGHT_M = 0.6  # the lidar sees little above and below the way
_OVERHANG_M = 1.0  # past a segment's ends
KEPT_SHARE = 0.75  # of the room between a segment and an obstacle; the trajectory may use the rest
_MERGE_M = 0.04  # of that kept room may be given up, to save a face
_BOX_FACES = 12  # with the fence's


def decompose(space: GridView, path: Array, unavoidable: Array) -> tuple[Array, ...]:
    """Polytopes (H, 4) for a path (L + 1, 3). The first takes in `unavoidable` (N, 3) as far as is safe."""
    return tuple(_polytope(space, path[n], path[n + 1], unavoidable[: 0 if n else None]) for n in range(len(path) - 1))


@inline_kernel
def _set_face(faces: Array, row: int, normal: Point, bound: float) -> None:
    faces[row, 0], faces[row, 1], faces[row, 2], faces[row, 3] = normal[0], normal[1], normal[2], bound


@lean_kernel
def _farthest(points: Array, normal: Point) -> float:
    most = -np.inf
    for n in range(len(points)):
        most = max(most, dot(normal, point_of(points[n])))
    return most


@lean_kernel
def _box_faces(space: GridView, a: Point, b: Point, unavoidable: Array, faces: Array) -> tuple[int, float, float]:
    """Write the faces of a box along the segment, and of the fence where it cuts.

    Returns their count, and how far the box reaches from the segment: in any direction, and up or down.
    """
    step, origin = minus(b, a), (0.0, 0.0, 0.0)
    ahead = along(origin, step, 1 / norm(step)) if norm(step) > 1e-6 else (1.0, 0.0, 0.0)
    level = math.hypot(ahead[0], ahead[1])
    left = (-ahead[1] / level, ahead[0] / level, 0.0) if level > 1e-6 else (0.0, 1.0, 0.0)
    up = (-ahead[2] * left[1], ahead[2] * left[0], ahead[0] * left[1] - ahead[1] * left[0])
    count, reach2, rise = 0, 0.0, 0.0
    for direction, half in ((ahead, _OVERHANG_M), (left, _HALF_WIDTH_M), (up, _HALF_HEIGHT_M)):
        widest = half
        for sign in (-1.0, 1.0):
            normal = along(origin, direction, sign)
            segment = max(dot(normal, a), dot(normal, b))
            bound = max(segment + half, _farthest(unavoidable, normal) + _HALF_HEIGHT_M / 2)
            _set_face(faces, count, normal, bound)
            count, widest = count + 1, max(widest, bound - segment)
        reach2, rise = reach2 + widest**2, rise + widest * abs(direction[2])
    for axis in range(3):
        for side, sign in enumerate((-1.0, 1.0)):
            normal = (sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))
            segment, fence = max(dot(normal, a), dot(normal, b)), sign * space.fence[side, axis]
            if segment + (rise if axis == 2 else math.sqrt(reach2)) > fence:
                _set_face(faces, count, normal, max(fence, segment))
                count += 1
    return count, math.sqrt(reach2), rise


@kernel
def _least_along(normal: Point, low: Point, high: Point) -> float:
    """The least of normal · x over a box."""
    total = 0.0
    for axis in range(3):
        total += min(normal[axis] * low[axis], normal[axis] * high[axis])
    return total


@inline_kernel
def _matters(faces: Array, low: Point, high: Point, extra: float) -> bool:
    """Whether a box comes within `extra` of all the faces (H, 4)."""
    matters = True
    for face in range(len(faces) - 1, -1, -1):
        normal = faces[face, 0], faces[face, 1], faces[face, 2]
        matters = matters and _least_along(normal, low, high) < faces[face, 3] + extra
    return matters


@inline_kernel
def _set_obstacle(out: Array, row: int, a: Point, step: Point, low: Point, high: Point) -> float:
    """Returns the box's distance from the segment."""
    gap = gap_to_box(a, step, low, high)
    for axis in range(3):
        out[row, axis], out[row, 3 + axis], out[row, 6 + axis] = low[axis], high[axis], gap[axis]
    out[row, 9] = norm(gap)
    return out[row, 9]


@kernel
def _obstacles(space: GridView, a: Point, b: Point, faces: Array, reach: float, rise: float) -> Array:
    """Upright runs of occupied cells near the faces (H, 4): rows of low corner, high corner, gap, distance."""
    window, step, extra = space.window, minus(b, a), space.radius_m + kept_room(space.comfort_m, KEPT_SHARE)
    out, count = np.empty((512, 10)), 0
    bottom_m, top_m = min(a[2], b[2]) - rise - extra, max(a[2], b[2]) + rise + extra
    levels = span(math.floor(bottom_m / window.cell_m) - window.z, math.floor(top_m / window.cell_m) - window.z)
    first_row, end_row = rows_near(window, a, b, reach + extra)
    for i in range(first_row, end_row):
        first, end, cells = columns_near(window, a, step, reach + extra, i)
        cells &= levels
        if not cells_in_row(space.occupied, window, i, first, end, 0) & cells:
            continue
        for j in range(first, end):
            word = space.occupied[i & WRAP, j & WRAP] & cells if has_column(window, i, j) else 0
            while word:
                bottom, top = lowest_run(word)
                run, word = span(bottom, top), word & ~span(bottom, top)
                low, high = run_box(window, i, j, bottom, top, WHOLE)
                if not _matters(faces, low, high, extra):
                    continue
                if count + HEIGHT > len(out):
                    out = np.concatenate((out, out))
                if _set_obstacle(out, count, a, step, low, high) > space.radius_m + space.comfort_m / 2:
                    count, run = count + 1, 0
                while run:  # so near that it matters where in their cells the returns lie
                    low, high, run = lowest_box(space, i, j, run)
                    _set_obstacle(out, count, a, step, low, high)
                    count += 1
    return out[:count]


@lean_kernel
def _drop_cut_off(obstacles: Array, count: int, normal: Point, beyond: float) -> tuple[int, int]:
    """Keep the first `count` obstacles that reach below a plane. Returns their count, and the nearest's row."""
    kept = closest = 0
    for n in range(count):
        low = obstacles[n, 0], obstacles[n, 1], obstacles[n, 2]
        high = obstacles[n, 3], obstacles[n, 4], obstacles[n, 5]
        if _least_along(normal, low, high) < beyond:
            for column in range(obstacles.shape[1]):
                obstacles[kept, column] = obstacles[n, column]
            closest = kept if obstacles[kept, 9] < obstacles[closest, 9] else closest
            kept += 1
    return kept, closest


@kernel
def _polytope(space: GridView, first: Array, last: Array, unavoidable: Array) -> Array:
    a, b, radius = point_of(first), point_of(last), space.radius_m
    faces = np.empty((_BOX_FACES, 4))
    count, reach, rise = _box_faces(space, a, b, unavoidable, faces)
    obstacles = _obstacles(space, a, b, faces[:count], reach, rise)
    faces = np.concatenate((faces, np.empty((len(obstacles), 4))))
    left, closest = _drop_cut_off(obstacles, len(obstacles), (0.0, 0.0, 0.0), 1.0)
    while left and count < len(faces):
        row = obstacles[closest]
        distance = max(row[9], 1e-9)
        normal = (row[6] / distance, row[7] / distance, row[8] / distance) if row[9] else (1.0, 0.0, 0.0)
        surface = _least_along(normal, point_of(row), point_of(row[3:]))
        # Measured past the start: by the start's own distance, each replan would pass nearer than the last.
        ahead = along(a, minus(b, a), min(0.6 / max(norm(minus(b, a)), 1e-9), 1.0) if len(unavoidable) else 0.0)
        room = surface - max(dot(normal, ahead), dot(normal, b)) - radius
        kept = min(kept_room(min(room, space.comfort_m), KEPT_SHARE), distance - radius - 0.005)
        kept = max(min(kept, surface - _farthest(unavoidable, normal) - radius - 0.005), min(room / 2, 0.003), 0.0)
        _set_face(faces, count, normal, surface - radius - kept)
        count += 1
        left, closest = _drop_cut_off(obstacles, left, normal, surface - min(_MERGE_M, kept / 8) - 1e-9)
    return faces[:count].copy()
