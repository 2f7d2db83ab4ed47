"""Finds surfaces that return few rays. One scan of them is full of holes, so the last few are laid together."""

from __future__ import annotations

from collections import deque

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.mapping.bins import AZIMUTHS, ELEVATIONS, Bins, binned, least_around, to_polar

_SCANS = 4
_STRAY_RETURNS = 3  # at most, in a bin
_AREA = 10  # of the 25 bins around one; a wire runs through fewer


class DarkSurfaces:
    def __init__(self) -> None:
        self._strays: deque[Array] = deque(maxlen=_SCANS)

    def depths_m(self, points: Array, bins: Bins, viewpoint: Array) -> Array:
        """Take in a scan's points (N, 3). For each of its bins, how far off a dark surface is; else infinite."""
        self._strays.append(points[bins.rows[_strays_in(bins.counts)]])
        strays = binned(to_polar(np.concatenate(self._strays), viewpoint))
        dim = (strays.counts > 0) & (bins.counts <= _STRAY_RETURNS)
        return least_around(_in_areas(strays.depths_m, dim), 1)


@kernel
def _strays_in(counts: Array) -> Array:
    """The bins (AZIMUTHS, ELEVATIONS) with few returns, but for those at the edge of a bright thing."""
    strays = np.zeros(counts.shape, np.bool_)
    for a in range(AZIMUTHS):
        for e in range(1, ELEVATIONS - 1):
            around = max(counts[a - 1, e], counts[(a + 1) % AZIMUTHS, e], counts[a, e - 1], counts[a, e + 1])
            strays[a, e] = counts[a, e] > 0 and max(counts[a, e], around) <= _STRAY_RETURNS
    return strays


@kernel
def _in_areas(depths: Array, dim: Array) -> Array:
    """The depths of the dim bins that cover an area. All are (AZIMUTHS, ELEVATIONS)."""
    out = np.full_like(depths, np.inf)
    for a in range(AZIMUTHS):
        for e in range(2, ELEVATIONS - 2):
            if dim[a, e]:
                around = 0
                for u in range(a - 2, a + 3):
                    for v in range(e - 2, e + 3):
                        around += dim[u % AZIMUTHS, v]
                out[a, e] = depths[a, e] if around >= _AREA else np.inf
    return out
