"""Collects the planner's events, and the time that each stage of a replan took."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

from mighty_planner.types import Event, State

_MOST_EVENTS = 1000  # that wait to be taken
_REPEAT_S = 5.0


class StatusReporter:
    """Without a stopwatch it times nothing."""

    def __init__(self, stopwatch: Callable[[], float] | None, state: State, reason: str) -> None:
        self.stage_ms: dict[str, float] = {}
        self._stopwatch, self._lap_s = stopwatch, 0.0
        self._time_s = 0.0
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._reported, self._violation = (state, reason), ""
        self._warned_s: dict[str, tuple[str, float]] = {}

    def begin_replan(self, time_s: float) -> None:
        self._time_s, self.stage_ms = time_s, {}
        self._lap_s = self._stopwatch() if self._stopwatch else 0.0

    def lap(self, stage: str) -> None:
        """Charge the time since the last lap to a stage."""
        if self._stopwatch:
            before, self._lap_s = self._lap_s, self._stopwatch()
            self.stage_ms[stage] = self.stage_ms.get(stage, 0.0) + 1e3 * (self._lap_s - before)

    def add_event(self, kind: str, reason: str) -> None:
        self._events.append(Event(self._time_s, kind, reason))

    def on_commit(self, violation: str) -> None:
        """A run of commits that break the safety rule in one way is one event."""
        if violation and violation != self._violation:
            self.add_event("unverified", f"a commit is not verified: {violation}")
        self._violation = violation

    def warn(self, warnings: dict[str, str]) -> None:
        """Those that hold now, by kind. Their figures change, so each kind becomes an event only now and then."""
        for kind, text in warnings.items():
            last, time_s = self._warned_s.get(kind, ("", -math.inf))
            if text != last and abs(self._time_s - time_s) >= _REPEAT_S:
                self._warned_s[kind] = text, self._time_s
                self.add_event("warning", text)

    def end_replan(self, state: State, reason: str) -> None:
        """The state becomes an event, if it is news."""
        if self._reported != (state, reason):
            self._reported = state, reason
            self.add_event(state.value, reason)

    def take_events(self) -> list[Event]:
        events = list(self._events)
        self._events.clear()
        return events
