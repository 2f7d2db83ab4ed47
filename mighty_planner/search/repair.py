"""Fits a chain of points to the latest map: off the walls, around new obstacles, and through the middle of gaps."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, clamped, minus, norm, point_of
from mighty_planner.mapping.queries import OCCUPIED, GridView, is_clear, nearest
from mighty_planner.search.detour import detour
from mighty_planner.search.gaps import slide

_NUDGES = 5
_MOST_DETOUR_POINTS = 600
_LONGEST_JOIN = 120  # points


@lean_kernel
def _room_at(space: GridView, point: Point) -> tuple[float, Point]:
    return nearest(space, OCCUPIED, point, point, space.radius_m + space.comfort_m, 0.0)


@lean_kernel
def _nudged(space: GridView, point: Point) -> tuple[float, Point]:
    """Step away from the nearest obstacle while that gains room: off walls, and into the middle of doors."""
    room, gap = _room_at(space, point)
    step = max(space.window.cell_m, space.comfort_m / 5)
    for _ in range(_NUDGES):
        wanted = space.radius_m + space.comfort_m - room
        if wanted < 0.005 or room == 0:
            break
        moved = along(point, gap, -min(step, wanted) / room)
        moved = clamped(moved, point_of(space.fence[0]), point_of(space.fence[1]))
        new_room, new_gap = _room_at(space, moved)
        if new_room > room + 1e-3:
            point, room, gap = moved, new_room, new_gap
        else:
            step /= 2
    return room, point


@kernel
def repair(space: GridView, points: Array, keep_last: bool) -> tuple[bool, Array]:
    """Points (N, 3) -> whether they could be joined, and rows x, y, z, room, with a clear step between each two.

    Where they could not, the last row is the place that bars the way.
    """
    out = np.empty((len(points) + _MOST_DETOUR_POINTS + _LONGEST_JOIN, 4))
    _set_row(out, 0, point_of(points[0]), np.inf)
    count = 1
    for n in range(1, len(points)):
        last, point = point_of(out[count - 1]), point_of(points[n])
        is_end = n == len(points) - 1
        room, point = (_room_at(space, point)[0], point) if is_end and keep_last else _nudged(space, point)
        if not is_end and (room < space.radius_m or norm(minus(point, last)) < space.window.cell_m / 2):
            continue
        if room < space.radius_m or count > n + _MOST_DETOUR_POINTS:
            _set_row(out, count, point, room)
            return False, out[: count + 1]
        joined, added = join(space, last, point, min(room, out[count - 1, 3]), out[count : count + _LONGEST_JOIN])
        count += added
        if not joined:
            return False, out[:count]
        _set_row(out, count, point, room)
        count += 1
    return count > 1, out[:count]


@kernel
def join(space: GridView, a: Point, b: Point, room: float, out: Array) -> tuple[bool, int]:
    """Between two points that have that much room. Whether they are joined, and how many rows (M, 4) it wrote."""
    if is_clear(space, OCCUPIED, a, b, (space.radius_m + room) / 2):
        return True, 0
    is_open = is_clear(space, OCCUPIED, a, b, space.radius_m)
    count = 0 if is_open else detour(space, space.inflated, a, b, out)
    if count > 0 and _keeps_room(space, a, out[:count]):
        return True, count
    cells = np.empty((len(out), 3))
    arrives, count = slide(space, a, cells[:0], b, out)
    if arrives or is_open:
        return True, count * arrives
    passed = detour(space, space.impassable, a, b, cells)
    if passed > 0:
        arrives, count = slide(space, a, cells[:passed], b, out)
    return arrives, count


@lean_kernel
def _keeps_room(space: GridView, last: Point, rows: Array) -> bool:
    """Fill in the room of rows (N, 4). A roomy cell is too tight for a vehicle whose margin has grown."""
    for row in range(len(rows)):
        rows[row, 3] = _room_at(space, point_of(rows[row]))[0]
        if not is_clear(space, OCCUPIED, last, point_of(rows[row]), space.radius_m):
            return False
        last = point_of(rows[row])
    return True


@lean_kernel
def _set_row(rows: Array, row: int, point: Point, room: float) -> None:
    rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = point[0], point[1], point[2], room
