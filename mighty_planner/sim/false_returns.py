"""Returns from where nothing is: dust, glare, and the trails behind edges. Each function edits a scan's arrays."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel

_DUST_SPREAD = 0.5  # of the logarithm of its range
_DIM = 2.0  # the mean intensity of a false return
TRAIL_GAP_M = (0.2, 2.0)  # a nearer background is lost in the noise, and a farther one gives an echo of its own
_NEIGHBOURS_RAD = math.radians(5)


def add_dust(ranges_m: Array, intensities: Array, percent: float, median_m: float, random: np.random.Generator) -> None:
    """Ranges and intensities (N,). Specks near the sensor stop some percent of the rays that get that far."""
    count = random.binomial(len(ranges_m), percent / 100)
    _intrude(ranges_m, intensities, random.lognormal(math.log(median_m), _DUST_SPREAD, count), random)


def add_glare(ranges_m: Array, intensities: Array, percent: float, range_m: float, random: np.random.Generator) -> None:
    """Ranges and intensities (N,). Sunlight trips the detector at any range, unless the true echo comes first."""
    count = random.binomial(len(ranges_m), percent / 100)
    _intrude(ranges_m, intensities, random.uniform(0, range_m, count), random)


def _intrude(ranges_m: Array, intensities: Array, false_m: Array, random: np.random.Generator) -> None:
    rays = random.choice(len(ranges_m), len(false_m), replace=False)
    first = false_m < ranges_m[rays]
    ranges_m[rays[first]], intensities[rays[first]] = false_m[first], random.exponential(_DIM, first.sum())


@kernel
def add_trails(
    ranges_m: Array, intensities: Array, cosines: Array, pattern: Array, chances: Array, share: float
) -> None:
    """Move a share of the returns at an edge along their rays, part of the way to what lies behind.

    Ranges, intensities, cosines of incidence and chances are (N,), and the rays' directions (3, N). A ray is at an
    edge if the one before or after it goes farther than the slant of its own surface explains.
    """
    true_m = ranges_m.copy()
    for n in range(1, len(true_m) - 1):
        if chances[n] >= share:
            continue
        for other in (n - 1, n + 1):
            gap_m = true_m[other] - true_m[n]
            if not TRAIL_GAP_M[0] < gap_m < TRAIL_GAP_M[1]:
                continue
            alike = pattern[0, n] * pattern[0, other] + pattern[1, n] * pattern[1, other]
            step_rad = math.acos(min(alike + pattern[2, n] * pattern[2, other], 1.0))
            slant_rad = math.acos(min(cosines[n], 1.0)) + step_rad
            if step_rad < _NEIGHBOURS_RAD and gap_m * math.cos(slant_rad) > 1.5 * true_m[n] * step_rad:
                ranges_m[n] = true_m[n] + gap_m * chances[n] / share
                intensities[n] /= 2
                break
