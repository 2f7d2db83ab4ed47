"""Finds the line through a gap that is too narrow for the grid's cells to show it, by sliding the vehicle's ball."""

from __future__ import annotations

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, clamped, dot, minus, norm, point_of
from mighty_planner.mapping.queries import OCCUPIED, GridView, is_clear, nearest

_TRIES = 7  # at a step aside, each half the last that gained nothing
_AMPLE_M = 0.15  # of room beyond the radius
_PRECIOUS_M, _PLAY_M = 0.07, 0.004
_NEAR_CELLS = 2  # from a target on the way, at which the ball heads for the next


@kernel
def kept_room(spare_m: float, share: float) -> float:
    """Of room beyond the radius, a share is kept when a way is smoothed. In a narrow gap nearly all of it is."""
    return max(spare_m - (1 - share) * max(spare_m - _PRECIOUS_M, 0.0) - _PLAY_M, 0.0)


@lean_kernel
def _centred(space: GridView, point: Point, heading: Point) -> tuple[float, Point]:
    """Step across a unit heading, away from the nearest obstacle, while that gains room."""
    reach, step, origin = space.radius_m + _AMPLE_M, space.window.cell_m / 2, (0.0, 0.0, 0.0)
    room, gap = nearest(space, OCCUPIED, point, point, reach, 0.0)
    for _ in range(_TRIES):
        across = along(gap, heading, -dot(gap, heading))
        if norm(across) < 1e-6:
            break
        moved = minus(point, along(origin, across, step / norm(across)))
        moved = clamped(moved, point_of(space.fence[0]), point_of(space.fence[1]))
        new_room, new_gap = nearest(space, OCCUPIED, moved, moved, reach, 0.0)
        if new_room > room + 1e-3:
            point, room, gap = moved, new_room, new_gap
        else:
            step /= 2
    return room, point


@lean_kernel
def slide(space: GridView, here: Point, targets: Array, end: Point, out: Array) -> tuple[bool, int]:
    """Past targets (N, 3) to an end. Whether it arrives, and how many rows x, y, z, room it wrote to out (M, 4).

    Where it does not arrive, the last row is where it stuck.
    """
    size, passed = space.window.cell_m, 0
    for count in range(len(out)):
        while passed < len(targets) and norm(minus(point_of(targets[passed]), here)) < _NEAR_CELLS * size:
            passed += 1
        way = minus(point_of(targets[passed]) if passed < len(targets) else end, here)
        is_near = passed == len(targets) and norm(way) < _NEAR_CELLS * size
        if is_near and is_clear(space, OCCUPIED, here, end, space.radius_m):
            return True, count
        heading = along((0.0, 0.0, 0.0), way, 1 / max(norm(way), 1e-9))
        room, there = _centred(space, along(here, heading, size / 2), heading)
        out[count, 0], out[count, 1], out[count, 2], out[count, 3] = there[0], there[1], there[2], room
        if not is_clear(space, OCCUPIED, here, there, space.radius_m):
            return False, count + 1
        here = there
    return False, len(out)
