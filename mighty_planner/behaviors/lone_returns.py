"""Keeps the far end of a commit away from lone returns.

Far off, a wire is hit only here and there, and a plan finds the gaps between the hits. This is caution, on samples;
no proof rests on it.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, minus, norm, point_of
from mighty_planner.mapping.columns import WRAP, Window, has_column, lowest_bit, span
from mighty_planner.mapping.queries import cell_of, centre_of
from mighty_planner.trajectory.spline import sample_spline

_SURE_M = 5.0  # within this, a wire's hits leave no gap that the vehicle fits
_EXTRA_PER_M, _MOST_EXTRA_M = 0.15, 1.0  # beyond the swept radius
_SPACING_M = 0.5
_AROUND, _LONE = 3, 4  # a cell is lone when the box of so many cells either way holds at most so many


@kernel
def nears_lone_return(knots: Array, durations: Array, occupied: Array, window: Window, radius_m: float) -> bool:
    """Whether a spline, knots (M + 1, 3, 3) and durations (M,), passes near a lone occupied cell far from its start."""
    start = checked = point_of(knots[0, 0])
    places = sample_spline(knots, durations, np.linspace(0, durations.sum(), 100))
    for n in range(len(places)):
        place = point_of(places[n, 0])
        extra = min(_EXTRA_PER_M * (norm(minus(place, start)) - _SURE_M), _MOST_EXTRA_M)
        if extra > 0 and (norm(minus(place, checked)) > _SPACING_M or n == len(places) - 1):
            checked = place
            if _has_lone_cell(occupied, window, place, radius_m + extra):
                return True
    return False


@lean_kernel
def _has_lone_cell(occupied: Array, window: Window, centre: Point, radius_m: float) -> bool:
    size = window.cell_m
    (x, y, z), cells = cell_of(centre, size), math.ceil(radius_m / size)
    levels = span(z - window.z - cells, z - window.z + cells)
    for i in range(x - cells, x + cells + 1):
        for j in range(y - cells, y + cells + 1):
            word = occupied[i & WRAP, j & WRAP] & levels if has_column(window, i, j) else 0
            while word:
                bit = lowest_bit(word)
                word &= word - 1
                if norm(minus(centre_of(i, j, window.z + bit, size), centre)) < radius_m and _is_lone(
                    occupied, i, j, bit
                ):
                    return True
    return False


@lean_kernel
def _is_lone(occupied: Array, i: int, j: int, bit: int) -> bool:
    levels, count = span(bit - _AROUND, bit + _AROUND), 0
    for u in range(i - _AROUND, i + _AROUND + 1):
        for v in range(j - _AROUND, j + _AROUND + 1):
            word = occupied[u & WRAP, v & WRAP] & levels
            while word:
                word, count = word & (word - 1), count + 1
            if count > _LONE:
                return False
    return True
