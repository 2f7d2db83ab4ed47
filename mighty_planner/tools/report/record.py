"""Collects what a report and summary.json need from a running planner, in bounded memory."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.planner import View
from mighty_planner.tools.report.bounded import Sample, Series, Timings, thinned
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Event, Status

MAP_POINTS = 45_000
_TRACK_ROWS = 3000
_TIMING_ROWS = 1500
_FRAMES = 300
_EVENTS = 1000
_MAP_PERIOD_S = 1.0
_MAP_RENEWED_M = 5.0  # this near the vehicle, the planner's grid replaces what was drawn before

# The columns of `Recorder.track`. Those from PEAK_SPEED on are the worst since the row before.
TIME, POSITION, SPEED, PEAK_SPEED, ACCELERATION, JERK, CLEARANCE = 0, slice(1, 4), 4, 5, 6, 7, 8


class Watched(Protocol):
    """The part of the planner that is recorded."""

    @property
    def status(self) -> Status: ...
    @property
    def stage_ms(self) -> dict[str, float]: ...
    @property
    def cell_size_m(self) -> float: ...
    def take_events(self) -> list[Event]: ...
    def view(self) -> View: ...
    def occupied_points(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Frame:
    """The planner's mind at one moment."""

    time_s: float
    status: Status
    view: View
    commit: Commit | None  # the one being flown


class Recorder:
    """Call `add_scan` and `add_replan` as the planner runs, and `add_states` as often as suits."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.events: list[Event] = []
        self.events_left_out = 0
        self.frames: Sample[Frame] = Sample(_FRAMES)
        self.map_points = np.empty((0, 3))
        self.replan_series = Series(1, 1, _TIMING_ROWS)  # time, ms
        self.scan_series = Series(1, 1, _TIMING_ROWS)
        self.length_m = 0.0
        self._track = Series(5, 4, _TRACK_ROWS)
        self._last_row = np.empty((0, 9))
        self._replan_ms, self._scan_ms = Timings(), Timings()
        self._stage_ms: defaultdict[str, Timings] = defaultdict(Timings)
        self._commit: Commit | None = None
        self._commits = self._unverified = 0
        self._map_cell_m = 0.0
        self._map_time_s = -np.inf

    def add_scan(self, time_s: float, elapsed_ms: float) -> None:
        """After `planner.add_scan`, with the time that it took."""
        self._scan_ms.add(elapsed_ms)
        self.scan_series.extend(np.array([[time_s, elapsed_ms]]))

    def add_replan(self, planner: Watched, time_s: float, commit: Commit | None, elapsed_ms: float) -> None:
        """After `planner.replan`, with what it returned. This takes the planner's events; they are in `events`."""
        self._replan_ms.add(elapsed_ms)
        self.replan_series.extend(np.array([[time_s, elapsed_ms]]))
        for stage, ms in planner.stage_ms.items():
            self._stage_ms[stage].add(ms)
        for event in planner.take_events():
            self.add_event(event)
        if commit is not None:
            self._commit = commit
            self._commits += 1
            self._unverified += not commit.verified
        if self.frames.due():
            self.frames.add(Frame(time_s, planner.status, planner.view(), self._commit))
        if abs(time_s - self._map_time_s) >= _MAP_PERIOD_S:
            self._map_time_s = time_s
            self.add_map(planner.occupied_points(), planner.cell_size_m)

    def add_event(self, event: Event) -> None:
        """Of very many events, the first and the last are kept."""
        self.events.append(event)
        if len(self.events) > _EVENTS:
            del self.events[_EVENTS // 2]
            self.events_left_out += 1

    def add_map(self, points: Array, cell_m: float) -> None:
        """Add obstacle points (N, 3) to the map that is drawn."""
        earlier = self.map_points
        if self._commit is not None:
            earlier = earlier[np.linalg.norm(earlier - self._commit.spline.knots[0, 0], axis=1) > _MAP_RENEWED_M]
        cell_m = max(cell_m, self._map_cell_m)
        self.map_points, self._map_cell_m = thinned(np.concatenate([earlier, points]), cell_m, MAP_POINTS)

    def add_states(self, times_s: Array, positions: Array, setpoints: Array, clearances_m: Array) -> None:
        """Times (N,), true positions (N, 3), setpoints (N, 4, 3) of p, v, a and jerk, and clearances (N,).

        A clearance is the gap between the vehicle's surface and the nearest obstacle; infinity where there is none.
        """
        norms = np.linalg.norm(setpoints[:, 1:], axis=2)
        self.add_rows(np.column_stack([times_s, positions, norms[:, 0], norms, clearances_m]))

    def add_rows(self, rows: Array) -> None:
        """Rows (N, 9) with the columns of `track`."""
        if len(rows):
            steps = np.diff(np.concatenate([self._last_row, rows])[:, POSITION], axis=0)
            self.length_m += float(np.linalg.norm(steps, axis=1).sum())
            self._last_row = rows[-1:].copy()
            self._track.extend(_clearance_negated(rows))

    @property
    def track(self) -> Array:
        """The flight (N, 9), thinned without losing a peak or its end."""
        rows = _clearance_negated(self._track.rows)
        return np.concatenate([rows, self._last_row]) if len(rows) and rows[-1, 0] != self._last_row[0, 0] else rows

    def summary(self) -> dict[str, Any]:
        """The entries of summary.json that tell of the planner's work."""
        return {
            "replans": self._replan_ms.count,
            "commits": self._commits,
            "unverified_commits": self._unverified,
            "scans": self._scan_ms.count,
            "replan_ms": self._replan_ms.summary(),
            "scan_ms": self._scan_ms.summary(),
            "stage_ms": {stage: timings.summary() for stage, timings in self._stage_ms.items()},
        }


def _clearance_negated(rows: Array) -> Array:
    """A series keeps the greatest value, and the worst clearance is the least."""
    rows = rows.astype(float)
    rows[:, CLEARANCE] *= -1
    return rows
