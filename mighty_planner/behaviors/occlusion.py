"""Whether something stands beside the way that a moving obstacle could come out from behind."""

from __future__ import annotations

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import along, point_of
from mighty_planner.mapping.columns import WRAP, Window, span
from mighty_planner.mapping.queries import cell_of

_AHEAD_S, _REACH_M = 0.8, 3.0  # the square that is searched: its centre along the velocity, and half its side
# An occlusion fills a band at the vehicle's level and one so far above, as a mover's trail does not.
_BAND_M, _TALL_M = 0.3, 1.2
_FEWEST_COLUMNS = 4


@kernel
def nears_occlusion(occupied: Array, window: Window, knot: Array) -> bool:
    """For a vehicle at a knot (3, 3)."""
    x, y, _ = along(point_of(knot[0]), point_of(knot[1]), _AHEAD_S)
    i, j, k = cell_of((x, y, knot[0, 2]), window.cell_m)
    reach, band, tall = int(_REACH_M / window.cell_m), int(_BAND_M / window.cell_m), int(_TALL_M / window.cell_m)
    k -= window.z
    level, above, count = span(k - band, k + band), span(k + tall - band, k + tall + band), 0
    for u in range(i - reach, i + reach + 1):
        for v in range(j - reach, j + reach + 1):
            column = occupied[u & WRAP, v & WRAP]
            count += (column & level) != 0 and (column & above) != 0
    return count >= _FEWEST_COLUMNS
