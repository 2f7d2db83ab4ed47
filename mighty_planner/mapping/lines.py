"""Finds a wire from a few returns in a row, and fills the gaps between them, which a plan would otherwise find."""

from __future__ import annotations

import math

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, along, dot, minus, norm
from mighty_planner.mapping.columns import bit_count, lowest_bit
from mighty_planner.mapping.false_returns import company_needed

_TRIES = 10  # directions
FEWEST_ON_A_LINE = 4  # returns
_ALONG_SIGHT = 0.9  # the cosine from which a line may be the trail of an edge
_SLEEVE = 3.0  # in tubes: returns there show clutter, through which some line always runs
_LIKELY_GAP = 0.02  # a gap that a wire would leave more seldom is a real one
_RUNS_ON = 3.0  # mean gaps past its last return, since a wire does not end in mid-air
_SPAN_RUNS_ON, _SPAN_RUNS_M = 12.0, 6.0  # the same for a span, and at most; else plans go round where it is least seen
_TWIG_M = 1.8
_FILL_STEP_M = 0.06


@kernel
def reach_at(range_m: float) -> float:
    """How far either way from a return a line is looked for."""
    return min(max(0.25 * range_m, 0.4), 3.0)


@kernel
def _tube_at(range_m: float) -> float:
    """How far range noise and the pose's wander scatter a wire's returns."""
    return 0.045 + 0.005 * range_m


@kernel
def returns_for_a_line(range_m: float, density: float, trials: float) -> int:
    """How many returns in a row rule out chance, amid so many others in a cubic metre."""
    tube_m3 = 2 * math.pi * _tube_at(range_m) ** 2 * reach_at(range_m)
    return max(2 + company_needed(density * tube_m3, trials), FEWEST_ON_A_LINE)  # any two are in a row


@lean_kernel
def _slots_on(offsets: Array, count: int, way: Point, tube_m: float) -> tuple[int, int]:
    """A word with a bit for each stretch of a line that holds one of offsets (3, count), and the count in its sleeve.

    Stretches are as long as the tube is wide, so that a clump counts once. The origin lies in stretch 31.
    """
    slots, sleeve, per_m = 0, 0, 1 / (2 * tube_m)
    for n in range(count):  # without branches, so that it is vectorised
        x, y, z = offsets[0, n], offsets[1, n], offsets[2, n]
        station = x * way[0] + y * way[1] + z * way[2]
        aside2 = x * x + y * y + z * z - station * station
        inside = int(aside2 < tube_m * tube_m)
        slots |= inside << int(station * per_m + 31.5)
        sleeve += int(aside2 < (_SLEEVE * tube_m) ** 2) - inside
    return slots, sleeve


@lean_kernel
def find_line(offsets: Array, count: int, sight: Point, density: float, trials: float) -> tuple[Point, int]:
    """The direction and stretches of a line through a return; else no stretches.

    The offsets (3, count) lead to the strays in its reach, and `sight` from the lidar to it. The density and trials are
    those of the false returns there.
    """
    range_m = norm(sight)
    tube_m, reach_m = _tube_at(range_m), reach_at(range_m)
    best_way, best_slots, best_sleeve, tries = sight, 0, 0, 0
    for n in range(0, count, 1 + count // (2 * _TRIES)):
        offset = offsets[0, n], offsets[1, n], offsets[2, n]
        length_m = norm(offset)
        if tries < _TRIES and length_m > reach_m / 3 and abs(dot(offset, sight)) < _ALONG_SIGHT * length_m * range_m:
            way, tries = along((0.0, 0.0, 0.0), offset, 1 / length_m), tries + 1
            slots, sleeve = _slots_on(offsets, count, way, tube_m)
            if bit_count(slots) > bit_count(best_slots):
                best_way, best_slots, best_sleeve = way, slots, sleeve
    in_ball = count / (4 / 3 * math.pi * reach_m**3)
    in_sleeve = best_sleeve / (2 * math.pi * _SLEEVE * tube_m**2 * reach_m)  # as if they lay in a plane with it
    needed = returns_for_a_line(range_m, max(density, in_ball, in_sleeve), tries * max(trials, 1.0))
    return best_way, best_slots if bit_count(best_slots) >= needed else 0


@lean_kernel
def is_on_line(point: Point, start: Point, way: Point, range_m: float) -> bool:
    offset = minus(point, start)
    return dot(offset, offset) - dot(offset, way) ** 2 < _tube_at(range_m) ** 2


@kernel
def _highest_bit(slots: int) -> int:
    bit = 62
    while not slots >> bit & 1:
        bit -= 1
    return bit


@kernel
def is_a_span(way: Point, slots: int, range_m: float) -> bool:
    """Whether a line is longer than a twig, and level enough to be strung between two things."""
    return abs(way[2]) < 0.5 and 2 * _tube_at(range_m) * (_highest_bit(slots) - lowest_bit(slots)) > _TWIG_M


@lean_kernel
def fill_line(start: Point, way: Point, slots: int, range_m: float, out: Array, count: int) -> int:
    """Write points along a line's gaps, and past its ends, to out (M, 3) from row `count`. Returns the new count."""
    slot_m, hits, first = 2 * _tube_at(range_m), bit_count(slots), lowest_bit(slots)
    last = _highest_bit(slots)
    beyond_m = min(_RUNS_ON * slot_m * (last - first + 1 - hits) / (hits - 1), reach_at(range_m))
    count = _fill(start, way, (first - 31) * slot_m - beyond_m, beyond_m, out, count)
    count = _fill(start, way, (last - 31) * slot_m, beyond_m, out, count)
    while slots & (slots - 1):
        low = lowest_bit(slots)
        slots &= slots - 1
        gap = lowest_bit(slots) - low - 1
        if gap and (1 - (hits - 1) / (last - first + 1 - gap)) ** gap >= _LIKELY_GAP / hits:
            count = _fill(start, way, (low - 31) * slot_m, (gap + 1) * slot_m, out, count)
    return count


@lean_kernel
def extend_span(offsets: Array, found: int, start: Point, way: Point, range_m: float, out: Array, count: int) -> int:
    """Fit a line to those of offsets (3, found) that lie on a span, and carry it on far. The rest is as `fill_line`."""
    hits, mean, moment, squares, low_m, high_m = 0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0, 0.0
    for n in range(found):
        offset = offsets[0, n], offsets[1, n], offsets[2, n]
        if is_on_line(offset, (0.0, 0.0, 0.0), way, range_m):
            station = dot(offset, way)
            hits, mean, moment = hits + 1, along(mean, offset, 1.0), along(moment, offset, station)
            squares, low_m, high_m = squares + station * station, min(low_m, station), max(high_m, station)
    middle_m = dot(mean, way) / hits
    slope = along(moment, mean, -middle_m)
    way, centre = along((0.0, 0.0, 0.0), slope, 1 / (squares - hits * middle_m**2)), along(start, mean, 1 / hits)
    beyond_m = min(_SPAN_RUNS_ON * (high_m - low_m) / (hits - 1), _SPAN_RUNS_M)
    count = _fill(centre, way, low_m - middle_m - beyond_m, beyond_m, out, count)
    return _fill(centre, way, high_m - middle_m, beyond_m, out, count)


@lean_kernel
def _fill(start: Point, way: Point, from_m: float, length_m: float, out: Array, count: int) -> int:
    steps = min(math.ceil(length_m / _FILL_STEP_M), len(out) - count)
    for step in range(steps):
        row = count + step
        out[row, 0], out[row, 1], out[row, 2] = along(start, way, from_m + (step + 0.5) * _FILL_STEP_M)
    return count + steps
