"""Tracking errors, tallied by how hard the vehicle was being flown. Memory does not grow with the flight."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.tools.report.bounded import Series

REST_MPS = 0.1
NEAR_SHARE = 0.8  # of the margin; an error above it leaves too little to spare
_BAND_MPS, _BAND_MPS2 = 0.5, 1.0
_AFTERMATH_S = 2.0  # an error outlasts its cause, so it is put down to the hardest flying of this long before
_HELD_S = 1.0  # a true peak counts for the whole aftermath, and a value that was only passed through for much less
_LONGEST_STEP_S = 0.25  # that one reading stands for
_ROWS = 3000


@dataclass
class Tally:
    """Times, and the greatest of all else."""

    time_s: float = 0.0
    beyond_s: float = 0.0
    error_m: float = 0.0
    near_error_m: float = 0.0  # of those near their margin, or beyond it
    share: float = 0.0  # of the margin
    speed_mps: float = 0.0
    acceleration_mps2: float = 0.0

    def include(self, other: Tally) -> None:
        for name, value in vars(other).items():
            own = getattr(self, name)
            setattr(self, name, own + value if name in ("time_s", "beyond_s") else max(own, value))

    def summary(self) -> dict[str, float]:
        figures = {
            "time_s": self.time_s,
            "greatest_error_m": self.error_m,
            "greatest_margin_share": self.share,
            "time_beyond_share": self.beyond_s / self.time_s if self.time_s else 0.0,
            "greatest_speed_mps": self.speed_mps,
            "greatest_acceleration_mps2": self.acceleration_mps2,
        }
        return {name: round(value, 4) for name, value in figures.items()}


def total(tallies: Iterable[Tally]) -> Tally:
    whole = Tally()
    for tally in tallies:
        whole.include(tally)
    return whole


class TrackingFigures:
    """`cells` is keyed by the bands of planned speed and acceleration. Band 0 is rest."""

    def __init__(self) -> None:
        self.cells: defaultdict[tuple[int, int], Tally] = defaultdict(Tally)
        self._speed, self._acceleration = _RecentPeak(), _RecentPeak()
        self._times_s: defaultdict[tuple[tuple[int, int], float, float], float] = defaultdict(float)  # finer than cells
        self._series = Series(1, 3, _ROWS)
        self._last_s = math.inf

    def add(self, time_s: float, error_m: float, margin_m: float, speed_mps: float, acceleration_mps2: float) -> None:
        self._series.extend(np.array([[time_s, speed_mps, error_m, -margin_m]]))  # a series keeps the greatest
        step_s, self._last_s = min(max(time_s - self._last_s, 1e-6), _LONGEST_STEP_S), time_s
        peaks = self._speed.after(time_s, speed_mps), self._acceleration.after(time_s, acceleration_mps2)
        bands = (_band(peaks[0], _BAND_MPS), _band(peaks[1], _BAND_MPS2)) if peaks[0] > REST_MPS else (0, 0)
        share = error_m / margin_m
        near_m = error_m if share > NEAR_SHARE else 0.0
        self.cells[bands].include(Tally(step_s, step_s if share > 1 else 0.0, error_m, near_m, share, *peaks))
        self._times_s[bands, rounded_down(peaks[0]), rounded_down(peaks[1])] += step_s

    def skip(self, time_s: float) -> None:
        """A reading from when no commit was flown."""
        self._series.extend(np.array([[time_s, np.nan, np.nan, np.nan]]))
        self._last_s = time_s

    def held(self, cells: Container[tuple[int, int]]) -> tuple[float, float]:
        """The greatest speed and acceleration in some cells whose aftermath was seen there too."""
        rows = np.array([(*peaks, time_s) for (bands, *peaks), time_s in self._times_s.items() if bands in cells])

        def greatest(column: int) -> float:
            falling = rows[np.argsort(-rows[:, column])]
            return float(falling[np.cumsum(falling[:, 2]) >= _HELD_S, column].max(initial=0.0))

        return greatest(0), greatest(1)

    @property
    def whole(self) -> Tally:
        return total(self.cells.values())

    @property
    def by_speed(self) -> dict[int, Tally]:
        bands = sorted({band for band, _ in self.cells})
        return {band: total(tally for key, tally in self.cells.items() if key[0] == band) for band in bands}

    @property
    def rows(self) -> Array:
        """(N, 4): time, speed, error and margin. Merged rows keep the greatest error and the least margin."""
        return self._series.rows * np.array([1, 1, 1, -1])

    def summary(self) -> dict[str, Any]:
        bands = [{"up_to_mps": band * _BAND_MPS} | tally.summary() for band, tally in self.by_speed.items()]
        return {**self.whole.summary(), "by_speed": bands}


class _RecentPeak:
    def __init__(self) -> None:
        self._falling: deque[tuple[float, float]] = deque()

    def after(self, time_s: float, value: float) -> float:
        while self._falling and self._falling[-1][1] <= value:
            self._falling.pop()
        self._falling.append((time_s, value))
        while self._falling[0][0] < time_s - _AFTERMATH_S:
            self._falling.popleft()
        return self._falling[0][1]


def rounded_down(value: float) -> float:
    """To a tenth. The planner flies a hair under its limits."""
    return math.floor(10 * min(value, 1e3) + 0.05) / 10


def _band(value: float, width: float) -> int:
    """A flight at a round limit stays in the band that ends there."""
    return max(math.ceil(min(value / width, 1e3) - 0.02), 1)
