"""Drives a planner along a bag. Each plan starts from the recorded state, and none moves the vehicle."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.planner import Planner
from mighty_planner.tools.io.bags.records import Record
from mighty_planner.tools.io.local_frame import shifted
from mighty_planner.tools.io.problems import result_of
from mighty_planner.tools.replay.feed import ClockJump, Feed, Flown, Goals, Input, Obstacles
from mighty_planner.tools.replay.setup import Setup
from mighty_planner.tools.replay.tracking_meter import TrackingMeter
from mighty_planner.tools.report.clearance import clearances
from mighty_planner.tools.report.record import Recorder
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Calibration, Event, Odometry, Scan, State, Waypoint

_MOVING_M = 0.05
_GOALS_DRAWN = 200
_MAP_PERIOD_S = 0.25
_UNDER_WAY = (State.FLYING, State.LOOKING)
_BLOCKED = "from the recorded state, no trajectory was found that clears the map"


class Replay:
    """`on_result` gets each replan's result as it is made, in the bag's own coordinates and time."""

    def __init__(self, setup: Setup, on_result: Callable[[dict[str, Any]], None]) -> None:
        self.recorder = Recorder(setup.config)
        self.feed = Feed(setup)
        self.tracking = TrackingMeter(setup.flown, setup.origin) if setup.flown else None
        self.moving_plans = self.blocked_plans = 0
        self.now_s = 0.0
        self.goals_drawn: list[Array] = []
        self._setup, self._on_result = setup, on_result
        self._planner = Planner(setup.config, stopwatch=time.perf_counter)
        self._odometry: Odometry | None = None
        self._goals: list[Waypoint] = []
        self._occupied, self._occupied_s = np.empty((0, 3)), -np.inf
        self._due_s = 0.0
        self._results = 0
        self._scanned = self._unplanned_scan = False
        self._set_goals([Waypoint(goal - setup.origin) for goal in setup.goals])

    def run(self, records: Iterable[Record]) -> None:
        for record in records:
            for given in self.feed.inputs(record):
                self._take(given, record.topic.name)
        for given in self.feed.rest():
            self._take(given, self._setup.cloud.name)
        if self._unplanned_scan:
            self._replan()
        if self.tracking:
            self.tracking.finish()

    def summary(self) -> dict[str, Any]:
        """A replay cannot collide, and its time limit is the end of the bag."""
        status = self._planner.status
        if status.state in (State.REACHED, State.UNREACHABLE):
            outcome, reason = status.state.value, status.reason
        else:
            outcome = "timeout"
            reason = f"the recording ended with the planner {status.state.value}{status.reason and ': '}{status.reason}"
        counts = {"moving_plans": self.moving_plans, "blocked_plans": self.blocked_plans, **self.recorder.summary()}
        return {"outcome": outcome, "reason": reason, "duration_s": round(self.now_s, 3), **counts}

    @property
    def calibration(self) -> Calibration:
        return self._planner.calibration

    def _take(self, given: Input, topic: str) -> None:
        try:
            self._tell_meter(given)
            if isinstance(given, Flown):
                return
            self._tell_planner(given)
        except InputError as error:
            self.feed.count_fault(topic, "dropped", str(error))
        if self._scanned and self.now_s >= self._due_s - 1e-4:
            period_s = 1 / self._setup.config.planner.rate
            self._due_s = max(self._due_s + period_s, self.now_s + period_s / 2)
            self._replan()

    def _tell_meter(self, given: Input) -> None:
        if self.tracking is None:
            return
        if isinstance(given, Odometry):
            self.tracking.add_odometry(given, self.feed.epoch_s)
        elif isinstance(given, Flown):
            self.tracking.add_message(given.type, given.content)
        elif isinstance(given, ClockJump):
            self.tracking.finish()

    def _tell_planner(self, given: Odometry | Scan | Goals | Obstacles | ClockJump) -> None:
        if isinstance(given, Odometry):
            self._planner.add_odometry(given)
            self._odometry, self.now_s = given, max(self.now_s, given.time_s)
        elif isinstance(given, Scan):
            started = time.perf_counter()
            self._planner.add_scan(given)
            self.now_s = max(self.now_s, given.time_s)  # so that the planner notices when odometry has stopped
            self.recorder.add_scan(self.now_s, 1e3 * (time.perf_counter() - started))
            self._scanned = self._unplanned_scan = True
        elif isinstance(given, Goals):
            self._set_goals(given.waypoints)
        elif isinstance(given, Obstacles):
            self._planner.set_obstacles(given.balls, self.now_s)
        else:
            self.recorder.add_event(Event(self.now_s, "reset", f"the stamps jumped back by {given.back_s:.1f} s"))
            self._planner.reset()
            self._planner.set_goals(self._goals)

    def _set_goals(self, goals: list[Waypoint]) -> None:
        self._planner.set_goals(goals)
        self._goals = goals
        self.goals_drawn = [*self.goals_drawn, *(goal.position for goal in goals)][-_GOALS_DRAWN:]

    def _replan(self) -> None:
        started = time.perf_counter()
        commit = self._planner.replan(self.now_s, from_measured=True)
        elapsed_ms = 1e3 * (time.perf_counter() - started)
        self._unplanned_scan = False
        self.recorder.add_replan(self._planner, self.now_s, commit, elapsed_ms)
        status = self._planner.status
        reason = status.reason or status.state.value
        if self._review(commit):
            commit, reason = None, _BLOCKED
        spline = None if commit is None else shifted(commit.spline, self._setup.origin)
        result = result_of(f"replan_{self._results}", spline, reason, elapsed_ms)
        start_s = self.now_s if commit is None else commit.start_time_s
        result |= {"time": round(start_s + self.feed.epoch_s, 6), "state": status.state.value}
        self._on_result(result if commit is None else result | {"tail_start": commit.tail_start_s})
        self._results += 1

    def _review(self, commit: Commit | None) -> bool:
        """Record where the vehicle was and the extremes of the plan made there. True if that plan hits the map.

        A recorded vehicle may be in a state from which no stop is clear, and the planner then gives its least harmful.
        """
        assert self._odometry is not None
        worst, blocked = np.full(4, np.nan), False
        if commit is not None:
            states = commit.spline.sample(np.linspace(0, commit.spline.duration, 60))
            gaps_m = self._gaps_m(states[:, 0])
            worst = np.append(np.linalg.norm(states[:, 1:], axis=2).max(axis=0), gaps_m.min())
            blocked = bool(gaps_m.min() < min(gaps_m[0] - _MOVING_M, 0.0))  # one that rests on the ground is not
            moves = np.linalg.norm(states[-1, 0] - states[0, 0]) > _MOVING_M
            self.moving_plans += bool(moves and not blocked and self._planner.status.state in _UNDER_WAY)
        if blocked:
            self.blocked_plans += 1
            self.recorder.add_event(Event(self.now_s, "blocked", _BLOCKED))
        speed = np.linalg.norm(self._odometry.velocity)
        self.recorder.add_rows(np.array([[self.now_s, *self._odometry.position, speed, *worst]]))
        return blocked

    def _gaps_m(self, path: Array) -> Array:
        """Copying the map is slow, so a recent copy serves unless it shows a contact."""
        radius_m = self._setup.config.vehicle.radius
        recent = self.now_s < self._occupied_s + _MAP_PERIOD_S
        if recent and (gaps_m := clearances(path, self._occupied, radius_m)).min() > 0:
            return gaps_m
        self._occupied, self._occupied_s = self._planner.occupied_points(), self.now_s
        return clearances(path, self._occupied, radius_m)
