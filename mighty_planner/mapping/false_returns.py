"""How many returns come from dust, rain or glare at each range, and how much company rules out chance.

False returns are the strays that nothing has explained. They are taken to be spread evenly over the open air at
their range, and independent of each other.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.interpolation import interpolated
from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.vectors import Point, minus, norm, point_of
from mighty_planner.mapping.bins import AZIMUTHS, BIN_SR, ELEVATIONS, ELEVATIONS_RAD

SCANS = 16  # that are remembered
SHELLS = 22  # of range
_FIRST_M, _GROWTH = 0.15, 1.3
_EDGES_M = _FIRST_M * _GROWTH ** np.arange(SHELLS + 1)
_MIDDLES_M = np.sqrt(_EDGES_M[:-1] * _EDGES_M[1:])
REACH_M = float(_EDGES_M[-1])
_STEP_M = 0.025
_SHELL_AT = np.searchsorted(_EDGES_M[1:], np.arange(0, REACH_M + 2 * _STEP_M, _STEP_M)).astype(np.uint8)
_LEAST_OPEN_SR = 0.3
_UNEVEN = 1.5  # by which the density in one place may exceed its shell's mean
_MISTAKES = 2e-4  # false returns a scan that one test may let through, in each shell
_MOST_COMPANY = 200
_YOUNG_SCANS = 6  # by then the returns of a dark or thinned surface have explained each other
_NOTICED = 4.0  # false returns a scan, from which the status names them
_GLARE_M = 6.0  # dust returns come from nearer; sunlight sets off the detector at any range


class FalseReturns:
    """For each of the last scans, its unexplained strays and its open air, by shell of range."""

    def __init__(self) -> None:
        self.counts = np.zeros((SCANS, SHELLS + 1))  # the last shell is out of reach, and stays empty
        self.volumes_m3 = np.ones((SCANS, SHELLS + 1))
        self.origins = np.zeros((SCANS, 3))
        self.densities = np.zeros(SHELLS)  # false returns in a cubic metre, in one scan
        self._in_open_air = np.zeros(2)  # a scan's mean count of those that nothing came near: near by, and far off
        self.cause = ""  # what fills the air, in a word
        self.slot, self._scans = 0, 0  # the newest scan's row

    def begin_scan(self, origin: Array, surfaces_m: Array, sectors: Array, heights_m: tuple[float, float]) -> None:
        """Its strays count between two heights. It takes the place of the oldest scan."""
        self.slot, self._scans = (self.slot + 1) % SCANS, min(self._scans + 1, SCANS)
        rises_m = origin[2] + np.outer(_MIDDLES_M, np.sin(ELEVATIONS_RAD))
        inside = (heights_m[0] <= rises_m) & (rises_m <= heights_m[1])
        open_sr = np.maximum((_open_bins(surfaces_m, sectors) * inside) @ BIN_SR, _LEAST_OPEN_SR)
        self.volumes_m3[self.slot, :SHELLS] = open_sr * np.diff(_EDGES_M**3) / 3 / _UNEVEN
        self.counts[self.slot], self.origins[self.slot] = 0, origin

    def end_scan(self) -> None:
        """Its strays have been counted, and some of those before it explained."""
        self.densities = _mean_densities(self.counts, self.volumes_m3, max(self._scans, 1))

    def is_lasting(self) -> Array:
        """(SHELLS + 1,): whether older scans left about as many unexplained as the newest. A new crowd may be real."""
        older = self.counts[(self.slot - np.arange(_YOUNG_SCANS, max(self._scans, _YOUNG_SCANS + 1))) % SCANS]
        return self.counts[self.slot] <= 2 * older.mean(axis=0) + 3

    def name_the_cause(self, shells: Array) -> None:
        """From the shells (N,) of an old scan's false returns in open air, where leaves give none."""
        far = np.count_nonzero(_MIDDLES_M[shells] > _GLARE_M)
        self._in_open_air += 0.15 * (np.array([len(shells) - far, far]) - self._in_open_air)
        noticed = self._in_open_air.sum() > (_NOTICED / 2 if self.cause else _NOTICED)
        self.cause = ("dust", "glare")[int(3 * self._in_open_air[1] > self._in_open_air[0])] if noticed else ""


@kernel
def shell_of(range_m: float) -> int:
    return _SHELL_AT[min(int(range_m / _STEP_M), len(_SHELL_AT) - 1)]


@kernel
def _mean_densities(counts: Array, volumes_m3: Array, scans: int) -> Array:
    """Both arrays (SCANS, SHELLS + 1) -> (SHELLS,)."""
    densities = np.zeros(SHELLS)
    for slot in range(SCANS):
        for shell in range(SHELLS):
            densities[shell] += counts[slot, shell] / volumes_m3[slot, shell] / scans
    return densities


@lean_kernel
def density_at(densities: Array, range_m: float) -> float:
    """Between those (SHELLS,) of the shells."""
    return interpolated(range_m, _MIDDLES_M, densities)


@lean_kernel
def remembered_density(counts: Array, volumes_m3: Array, origins: Array, place: Point) -> float:
    """The false returns that all remembered scans together have left in a cubic metre at a place."""
    density = 0.0
    for slot in range(SCANS):
        shell = shell_of(norm(minus(place, point_of(origins[slot]))))
        density += counts[slot, shell] / volumes_m3[slot, shell]
    return density


@kernel
def company_needed(expected: float, trials: float) -> int:
    """The least count that chance hardly ever reaches, in so many trials a scan with this Poisson mean."""
    count, term, tail = 0, math.exp(-expected), 1.0
    while trials * tail > _MISTAKES and count < _MOST_COMPANY:
        count, tail = count + 1, tail - term
        term *= expected / count
    return count


@kernel
def _open_bins(surfaces_m: Array, sectors: Array) -> Array:
    """(SHELLS, ELEVATIONS): how many bins were in view with no surface nearer than the shell."""
    bins = np.zeros((SHELLS + 1, ELEVATIONS))
    for a in range(AZIMUTHS):
        for e in range(ELEVATIONS):
            bins[shell_of(min(surfaces_m[a, e], 2 * REACH_M)), e] += sectors[a, e] >= 0
    for shell in range(SHELLS - 1, -1, -1):
        for e in range(ELEVATIONS):
            bins[shell, e] += bins[shell + 1, e]
    return bins[1:]
