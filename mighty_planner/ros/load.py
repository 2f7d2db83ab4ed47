"""Measures how late the planner reacts on this computer, and finds the lead time and the speed that suit that."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from mighty_planner.behaviors.speed_limiter import speed_for_reaction
from mighty_planner.config import LimitsConfig, PlannerConfig

_WINDOW_S = 5.0
TRANSIT_S = 0.02  # from a commit's publication to the setpoint node's next step
_SCAN_S = 0.1
_TOLERATED_S = 0.2  # of added reaction time, which is jitter and not yet overload
_HEADROOM = 1.25
_SLOWEST_MPS = 0.1  # the least that limits.v_max may be


class _Replan(NamedTuple):
    began_s: float
    period_s: float  # since the one before
    delay_s: float  # until its commit was published


class Load:
    """Takes times from the clock that the vehicle flies by, so a simulation that waits for the planner is no load."""

    def __init__(self, settings: PlannerConfig) -> None:
        self._usual_period_s, self._usual_lead_s = 1 / settings.rate, settings.lead_time
        self._replans: deque[_Replan] = deque()
        self.period_s, self.lead_s = self._usual_period_s, self._usual_lead_s
        self.lateness_s = 0.0  # the added reaction time that is allowed for; zero unless overloaded

    @property
    def overloaded(self) -> bool:
        return self.lateness_s > 0

    def add(self, began_s: float, published_s: float) -> None:
        """A replan, from the time that it was given to the publication of its result."""
        replans = self._replans
        if replans and began_s < replans[-1].began_s:  # the clock went back
            replans.clear()
        replans.append(_Replan(began_s, began_s - replans[-1].began_s if replans else 0.0, published_s - began_s))
        while len(replans) > 2 and began_s - replans[0].began_s > _WINDOW_S:
            replans.popleft()
        self.period_s = max(_recurring(replan.period_s for replan in replans), self._usual_period_s)
        self.lead_s = max(_recurring(replan.delay_s for replan in replans) + TRANSIT_S, self._usual_lead_s)
        lateness_s = _reaction_s(self.period_s, self.lead_s) - _reaction_s(self._usual_period_s, self._usual_lead_s)
        # The vehicle brakes for each lower speed limit, so it changes in few steps.
        if not self.lateness_s / 2 <= lateness_s <= max(self.lateness_s, _TOLERATED_S):
            self.lateness_s = _HEADROOM * lateness_s if lateness_s > _TOLERATED_S else 0.0

    def limits(self, asked: LimitsConfig) -> LimitsConfig:
        """With a speed that leaves the stopping distance as it is without load."""
        if not self.overloaded:
            return asked
        usual_s = _reaction_s(self._usual_period_s, self._usual_lead_s)
        speed_mps = speed_for_reaction(asked, usual_s, usual_s + self.lateness_s)
        return replace(asked, v_max=max(speed_mps, _SLOWEST_MPS))


def _reaction_s(period_s: float, lead_s: float) -> float:
    """From an obstacle's appearing to a commit's start: its scan waits up to one period, and is mapped in one."""
    return _SCAN_S + 2 * period_s + lead_s


def _recurring(durations_s: Iterable[float]) -> float:
    """The second longest, since one stall, or a step of the clock, says nothing of the next replan."""
    return heapq.nlargest(2, [0.0, *durations_s])[1]
