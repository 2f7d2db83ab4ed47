"""The planner's account of itself: its status, its events, and the time that each stage took."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from mighty_planner.types import Event, State

_MOST_EVENTS = 1000  # that wait to be taken


class StatusReporter:
    def __init__(self, stopwatch: Callable[[], float] | None) -> None:
        self.state, self.reason = State.WAITING, "no odometry yet"
        self.stage_ms: dict[str, float] = {}
        self._stopwatch, self._lap_s = stopwatch, 0.0
        self._time_s = 0.0
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._told = self.state, self.reason

    def open(self, time_s: float) -> None:
        """A replan begins."""
        self._time_s, self.stage_ms = time_s, {}
        self._lap_s = self._stopwatch() if self._stopwatch else 0.0

    def lap(self, stage: str) -> None:
        """Charge the time since the last lap to a stage."""
        if self._stopwatch:
            before, self._lap_s = self._lap_s, self._stopwatch()
            self.stage_ms[stage] = self.stage_ms.get(stage, 0.0) + 1e3 * (self._lap_s - before)

    def say(self, state: State, reason: str = "") -> None:
        self.state, self.reason = state, reason

    def note(self, kind: str, reason: str) -> None:
        self._events.append(Event(self._time_s, kind, reason))

    def close(self) -> None:
        """The replan has ended: its last word on the state becomes an event, if that is news."""
        if self._told != (self.state, self.reason):
            self._told = self.state, self.reason
            self.note(self.state.value, self.reason)

    def take_events(self) -> list[Event]:
        events = list(self._events)
        self._events.clear()
        return events
