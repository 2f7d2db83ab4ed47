"""How far one scan saw in each direction."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.mapping.bins import AZIMUTHS, BIN_RAD, ELEVATIONS, Bins, binned, to_polar
from mighty_planner.mapping.returns import Returns

_SURE_RETURNS = 3
_EDGE_BINS = 3


class RangeImage(NamedTuple):
    """Level distances (AZIMUTHS, ELEVATIONS) up to which a bin held no return; 0 where it proves nothing."""

    viewpoint: Array  # (3,)
    sure_m: Array  # several returns lay behind
    weak_m: Array  # also bins with a stray return or none
    through_m: Array  # the same, looking through returns that may be false
    reach_m: float = 0.0  # up to which it proves space free, where that is beyond the near rings


def range_image(returns: Returns, doubtful: Array, real: Bins, live: Array, miss_m: float, dark_m: Array) -> RangeImage:
    """`real` holds the returns that are not doubtful (N,). In the live sectors (SECTORS,) a miss counts up to `miss_m`,
    and nothing counts beyond the dark surfaces (AZIMUTHS, ELEVATIONS).
    """
    hidden = binned(to_polar(returns.scan.airframe, returns.scan.origin)).counts
    sure_m, through_m = _trusted_depths(real, hidden, returns.sectors, live, miss_m)
    through_m = np.minimum(through_m, dark_m)
    # A doubtful return marks no cell, but nothing behind it becomes free.
    weak_m = np.minimum(through_m, binned(returns.polar, doubtful).depths_m)
    return RangeImage(returns.viewpoint, np.minimum(sure_m, weak_m), weak_m, through_m)


@lean_kernel
def _at_the_edge(depths: Array, sectors: Array, e: int) -> float:
    """The nearest return around a bin at the view's edge, of one azimuth's (ELEVATIONS,); infinite for other bins.

    The lidar moves during a scan, so a near surface that is in view from the eye may not have been from the lidar.
    """
    low, high = max(e - _EDGE_BINS, 0), min(e + _EDGE_BINS, ELEVATIONS - 1)
    nearest = np.inf
    if sectors[low] < 0 or sectors[high] < 0:
        for other in range(low, high + 1):
            nearest = min(nearest, depths[other])
    return nearest


@kernel
def _trusted_depths(bins: Bins, hidden: Array, sectors: Array, live: Array, miss_m: float) -> tuple[Array, Array]:
    """The sure and weak depths, from each bin's returns, its airframe returns and its sector."""
    depths, counts = bins.depths_m, bins.counts
    sure, weak = np.zeros_like(depths), np.zeros_like(depths)
    for e in range(ELEVATIONS):
        trusted = miss_m * math.cos((e + 0.5) * BIN_RAD - math.pi / 2)
        for a in range(AZIMUTHS):
            if sectors[a, e] < 0:
                continue
            if counts[a, e] >= _SURE_RETURNS:
                sure[a, e] = depths[a, e]
            if counts[a, e]:
                weak[a, e] = depths[a, e]
            elif live[sectors[a, e]] and not hidden[a, e]:
                # A hole between returns is more likely a dark patch than a gap.
                beside = max(depths[a - 1, e], depths[(a + 1) % AZIMUTHS, e])
                above = max(depths[a, e - 1], depths[a, (e + 1) % ELEVATIONS])
                weak[a, e] = min(depths[a, e], beside, above, trusted, _at_the_edge(depths[a], sectors[a], e))
    return sure, weak
