"""From a chain of points to a few straight segments that keep their distance where there is room."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, clamped, dot, minus, norm, point_of
from mighty_planner.mapping.queries import SET, GridView, in_fence, is_clear, nearest
from mighty_planner.search.detour import detour

_NUDGES = 5
_SHORTCUT_SHARE = 0.8  # of the room beyond the radius, that a shortcut keeps
_SHORT_SEGMENT_M = 1.5
_OFF_START_M = 0.5  # the start is where it is, and says nothing of how near the first segment may pass
_MOST_DETOUR_POINTS = 600


@lean_kernel
def _room_at(space: GridView, point: Point) -> tuple[float, Point]:
    return nearest(space.occupied, SET, space.window, point, point, space.radius_m + space.comfort_m, 0.0)


@lean_kernel
def _nudged(space: GridView, point: Point) -> tuple[float, Point]:
    """Step away from the nearest obstacle while that gains room: off walls, and into the middle of doors."""
    room, gap = _room_at(space, point)
    step = space.window.cell_m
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
def repair(space: GridView, points: Array, keep_last: bool) -> Array:
    """Points (N, 3) -> rows x, y, z, room, with a clear step between each two. No rows where it is blocked."""
    out = np.empty((len(points) + _MOST_DETOUR_POINTS, 4))
    out[0, 0], out[0, 1], out[0, 2], out[0, 3] = points[0, 0], points[0, 1], points[0, 2], np.inf
    count = 1
    for n in range(1, len(points)):
        last, point = point_of(out[count - 1]), point_of(points[n])
        is_end = n == len(points) - 1
        room, point = (_room_at(space, point)[0], point) if is_end and keep_last else _nudged(space, point)
        if room < space.radius_m:
            if is_end:
                return out[:0]
            continue
        if not is_end and norm(minus(point, last)) < space.window.cell_m / 2:
            continue
        if not is_clear(space.occupied, SET, space.window, last, point, space.radius_m):
            added = detour(space, last, point, out[count : len(out) - len(points) + n])
            if added == 0:
                return out[:0]
            for row in range(count, count + added):
                out[row, 3] = _room_at(space, point_of(out[row]))[0]
            count += added
        out[count, 0], out[count, 1], out[count, 2] = point
        out[count, 3] = room
        count += 1
    return out[:count]


@lean_kernel
def _can_shortcut(space: GridView, chain: Array, first: int, last: int) -> bool:
    """Whether the straight segment keeps as much room as the points that it replaces."""
    a, b = point_of(chain[first]), point_of(chain[last])
    room = np.inf
    for n in range(first, last + 1):
        room = min(room, chain[n, 3])
    if first == 0:
        off_start = along(a, minus(b, a), min(_OFF_START_M / max(norm(minus(b, a)), 1e-9), 1.0))
        if not is_clear(space.occupied, SET, space.window, a, off_start, space.radius_m):
            return False
        a = off_start
    wanted = space.radius_m + _SHORTCUT_SHARE * (room - space.radius_m)
    return is_clear(space.occupied, SET, space.window, a, b, wanted)


@kernel
def shorten(space: GridView, chain: Array) -> Array:
    """A repaired chain (N, 4) -> the ends (L + 1, 3) of segments, each as long as a bisection finds."""
    ends = np.empty((len(chain), 3))
    first = count = 0
    while True:
        ends[count, 0], ends[count, 1], ends[count, 2] = point_of(chain[first])
        count += 1
        if first == len(chain) - 1:
            return ends[:count]
        good, bad, trial = first + 1, len(chain), len(chain) - 1
        while bad - good > 1:
            good, bad = (trial, bad) if _can_shortcut(space, chain, first, trial) else (good, trial)
            trial = (good + bad) // 2
        first = good


@lean_kernel
def _meeting_point(ends: Array, first: int) -> Point:
    """Where the segments before and after the one from ends[first] would meet, if that is close by; or else NaN."""
    a, b = point_of(ends[first]), point_of(ends[first + 1])
    before, after, between = minus(a, point_of(ends[first - 1])), minus(b, point_of(ends[first + 2])), minus(b, a)
    aa, ab, bb = dot(before, before), dot(before, after), dot(after, after)
    if aa * bb - ab * ab < 1e-3 * aa * bb:
        return along(a, between, 0.5)
    s = (bb * dot(before, between) - ab * dot(after, between)) / (aa * bb - ab * ab)
    t = (ab * dot(before, between) - aa * dot(after, between)) / (aa * bb - ab * ab)
    p, q = along(a, before, s), along(b, after, t)
    close = max(norm(minus(p, a)), norm(minus(q, b))) <= norm(between)
    return along(p, minus(q, p), 0.5) if close else (np.nan, np.nan, np.nan)


@kernel
def merge_short_segments(space: GridView, path: Array) -> Array:
    """A path (L + 1, 3) with a corner in place of each short one that rounds a bend, where that loses no room."""
    ends, count, first = path.copy(), len(path), 1
    while first < count - 2:
        a, b, corner = point_of(ends[first]), point_of(ends[first + 1]), _meeting_point(ends, first)
        fits = norm(minus(b, a)) < _SHORT_SEGMENT_M and in_fence(space, corner)
        for row in (first - 1, first + 2):
            if fits:
                old, new = point_of(ends[row]), point_of(ends[first + (row > first)])
                room = nearest(space.occupied, SET, space.window, old, new, space.radius_m + space.comfort_m, 0.0)[0]
                fits = is_clear(space.occupied, SET, space.window, old, corner, (3 * room + space.radius_m) / 4)
        if fits:
            ends[first, 0], ends[first, 1], ends[first, 2] = corner
            for row in range(first + 1, count - 1):
                ends[row, 0], ends[row, 1], ends[row, 2] = point_of(ends[row + 1])
        count, first = count - fits, first + (not fits)
    return ends[:count]


@kernel
def split(ends: Array, longest_m: float) -> Array:
    """A path (L + 1, 3), each cut into equal parts no longer than given."""
    parts = np.empty(len(ends) - 1, np.int64)
    for segment in range(len(parts)):
        parts[segment] = max(
            math.ceil(norm(minus(point_of(ends[segment + 1]), point_of(ends[segment]))) / longest_m), 1
        )
    out = np.empty((parts.sum() + 1, 3))
    row = 0
    for segment in range(len(parts)):
        step = minus(point_of(ends[segment + 1]), point_of(ends[segment]))
        for part in range(parts[segment]):
            out[row, 0], out[row, 1], out[row, 2] = along(point_of(ends[segment]), step, part / parts[segment])
            row += 1
    out[row, 0], out[row, 1], out[row, 2] = point_of(ends[-1])
    return out


@lean_kernel
def length_of(points: Array) -> float:
    total = 0.0
    for n in range(len(points) - 1):
        total += norm(minus(point_of(points[n + 1]), point_of(points[n])))
    return total


@lean_kernel
def point_along(points: Array, distance_m: float) -> Point:
    """The point so far along a polyline (N, 3), or its end."""
    for n in range(len(points) - 1):
        step = minus(point_of(points[n + 1]), point_of(points[n]))
        if distance_m < norm(step):
            return along(point_of(points[n]), step, distance_m / norm(step))
        distance_m -= norm(step)
    return point_of(points[-1])


@lean_kernel
def first_ahead(points: Array, position: Point) -> int:
    """The index of the point after the first one that is nearer to a position than the next two."""
    best = 0
    for n in range(1, len(points)):
        if norm(minus(point_of(points[n]), position)) <= norm(minus(point_of(points[best]), position)):
            best = n
        elif n > best + 1:
            break
    return min(best + 1, len(points) - 1)
