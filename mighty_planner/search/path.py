"""From a repaired chain of points to a few straight segments that keep their distance where there is room."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, dot, minus, norm, point_of, set_point
from mighty_planner.mapping.queries import OCCUPIED, GridView, in_fence, is_clear, nearest
from mighty_planner.search.gaps import kept_room

_SHORTCUT_SHARE = 0.8  # of the room beyond the radius, that a shortcut keeps
_SHORT_SEGMENT_M = 1.5
_OFF_START_M = 0.5  # the start is where it is, and says nothing of how near the first segment may pass


@lean_kernel
def _can_shortcut(space: GridView, chain: Array, first: int, last: int) -> bool:
    """Whether the straight segment keeps as much room as the points that it replaces."""
    a, b = point_of(chain[first]), point_of(chain[last])
    room = np.inf
    for n in range(first, last + 1):
        room = min(room, chain[n, 3])
    wanted = space.radius_m + kept_room(room - space.radius_m, _SHORTCUT_SHARE)
    if first == 0:
        off_start = along(a, minus(b, a), min(_OFF_START_M / max(norm(minus(b, a)), 1e-9), 1.0))
        present = nearest(space, OCCUPIED, a, a, wanted, 0.0)[0]
        if not is_clear(
            space, OCCUPIED, a, off_start, space.radius_m + kept_room(present - space.radius_m, _SHORTCUT_SHARE)
        ):
            return False
        a = off_start
    return is_clear(space, OCCUPIED, a, b, wanted)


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
                room = nearest(space, OCCUPIED, old, new, space.radius_m + space.comfort_m, 0.0)[0]
                fits = is_clear(space, OCCUPIED, old, corner, (3 * room + space.radius_m) / 4)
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


@kernel
def from_position(points: Array, position: Point) -> Array:
    """A position, and those of points (N, 3) that lie ahead of it."""
    first = _first_ahead(points, position)
    out = np.empty((1 + len(points) - first, 3))
    for n in range(len(out)):
        set_point(out[n], point_of(points[first + n - 1]) if n else position)
    return out


@lean_kernel
def _first_ahead(points: Array, position: Point) -> int:
    """The index of the point after the first one that is nearer to a position than the next two."""
    best = 0
    for n in range(1, len(points)):
        if norm(minus(point_of(points[n]), position)) <= norm(minus(point_of(points[best]), position)):
            best = n
        elif n > best + 1:
            break
    return min(best + 1, len(points) - 1)
