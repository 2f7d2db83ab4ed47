"""Tells a covered lens from open sky. Both return nothing, but only the first does so where returns are expected."""

from __future__ import annotations

from collections import deque

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import minus, point_of
from mighty_planner.mapping.bins import AZIMUTHS, ELEVATIONS, polar_of
from mighty_planner.mapping.returns import Returns
from mighty_planner.mapping.view import SECTORS

FEWEST_RETURNS = 200  # a scan with fewer proves no space free, unless the sky is open
_SECTOR_RETURNS = 3  # fewer, and the sector is silent
_EXPECTED_RETURNS = 12  # from so many, a silent sector is covered
_LEAST_SHARE = 0.2  # of the expected returns, under which the whole lens is
_SIGHT_RETURNS = 50  # and it stays so until it has these, though the vehicle leaves what was expected behind
_SCANS, _SAMPLES = 30, 60  # returns of each of the last scans, which predict those of the next
_FARTHER = 1.03  # than it was seen from, a surface may be out of range
_BEFORE, _AFTER = (np.roll(np.arange(SECTORS), step) for step in (1, -1))


class SilenceMonitor:
    """Says in which of the lidar's sectors a miss means free space, and when a scan is not to be trusted at all."""

    def __init__(self, open_sky: bool) -> None:
        self._open_sky, self._is_blind, self._changed_scans = open_sky, False, 0
        self._samples: deque[Array] = deque(maxlen=_SCANS)
        self._proven, self._covered = np.zeros((2, SECTORS), bool)
        self.live, self._covered_scans = np.zeros(SECTORS, bool), 0

    @property
    def is_partly_covered(self) -> bool:
        """For a while, since what has been seen may also have driven off."""
        return self._covered_scans > _SCANS // 2

    def complaint_about(self, returns: Returns, counts: Array, surfaces: Array) -> str:
        """Take in a scan, its real returns by bin (AZIMUTHS, ELEVATIONS), and which (N,) lie on static surfaces."""
        heard = _by_sector(counts, returns.sectors)
        expected = np.zeros(SECTORS)
        if self._samples:
            expected = _expected(np.concatenate(self._samples), returns.viewpoint, returns.sectors) / len(self._samples)
        sounds = heard >= _SECTOR_RETURNS
        self._covered = ~sounds & (self._covered | (expected >= _EXPECTED_RETURNS))
        self._covered_scans = self._covered_scans + 1 if (self._covered & self._covered[_BEFORE]).any() else 0
        self._proven |= sounds
        trusted = self._proven & ~self._covered if self._open_sky else sounds
        self.live = trusted & trusted[_BEFORE] & trusted[_AFTER]  # so that no cover's edge runs through it
        # A scan that is refused leaves the expectation as it was, so a whole cover is never taken for the new normal.
        least = _LEAST_SHARE * expected.sum() - _EXPECTED_RETURNS
        self._is_blind = heard.sum() < max(least, self._is_blind * _SIGHT_RETURNS)
        self._changed_scans = self._changed_scans + 1 if self._is_blind and counts.sum() >= FEWEST_RETURNS else 0
        if self._changed_scans > _SCANS:  # it still sees, so something large may have gone; silent sectors stay covered
            self._samples.clear()
        if self._is_blind:
            return "it holds too few returns where there were many; is the lens covered?"
        if counts.sum() < FEWEST_RETURNS and not (self._open_sky and self._samples):
            return "it holds too few returns"
        self._samples.append(_sampled(returns, surfaces))
        return ""


def _sampled(returns: Returns, surfaces: Array) -> Array:
    """Rows of a point, its range, and how many returns it stands for."""
    (rows,) = np.nonzero(surfaces)
    stride = len(rows) // _SAMPLES + 1
    points = returns.scan.points[rows[::stride]]
    return np.column_stack([points, np.linalg.norm(points - returns.viewpoint, axis=1), np.full(len(points), stride)])


@kernel
def _by_sector(counts: Array, sectors: Array) -> Array:
    totals = np.zeros(SECTORS, np.int64)
    for a in range(AZIMUTHS):
        for e in range(ELEVATIONS):
            if sectors[a, e] >= 0:
                totals[sectors[a, e]] += counts[a, e]
    return totals


@kernel
def _expected(samples: Array, viewpoint: Array, sectors: Array) -> Array:
    """The returns (SECTORS,) that samples (M, 5) stand for, where they are well in view and no farther than before."""
    totals = np.zeros(SECTORS)
    for n in range(len(samples)):
        around, up, _, range_m = polar_of(minus(point_of(samples[n]), point_of(viewpoint)))
        a, e = int(around), int(up)
        if min(sectors[a, e - 1], sectors[a, e], sectors[a, e + 1]) >= 0 and range_m < _FARTHER * samples[n, 3]:
            totals[sectors[a, e]] += samples[n, 4]
    return totals
