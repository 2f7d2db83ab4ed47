"""Shapes the plan into the setpoints with which the autopilot follows it, whatever its gains."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.px4.response import ERROR, ERROR_RATE, GUST, WEIGHTS, ResponseFilter, feed_forward_terms
from mighty_planner.types import Odometry

LINK_S = 0.025  # by which position and velocity lead the plan; the feed-forward learns to make up the rest
_PREVIEW_SHARE, _LEAST_PREVIEW_S = 0.6, 0.1  # of the lag; an attitude loop is then inverted to second order
MOST_FEED_FORWARD_MPS2, MOST_FEEDBACK_MPS2 = 4.0, 2.0  # beyond the plan's acceleration
_STIFFNESS, _DAMPING = 0.8, 0.5  # added to the autopilot's own, in 1/s² and 1/s
_STALE_S, _FADE_S = 0.3, 0.5  # the age of odometry at which the feedback begins to fade, and how long that takes


class _Step(NamedTuple):
    """The time from one setpoint to the next."""

    end_s: float
    duration_s: float
    matrix: Array
    offset: Array
    plan: Array  # (3, 3) at its end


class Follower:
    """Adds a learnt feed-forward and a little feedback to the plan's acceleration."""

    def __init__(self) -> None:
        self._filter = ResponseFilter()
        self._steps: deque[_Step] = deque()  # from the filter's time until now
        self._filtered: tuple[float, Array] = (-math.inf, np.zeros((3, 3)))  # that time, and the plan then
        self._foreseen: deque[tuple[float, Array]] = deque()  # accelerations, with the times that they are for
        self._time_s = self._measured_s = -math.inf
        self._terms, self._added = feed_forward_terms(np.zeros((3, 3)), np.zeros(3), 0.0), np.zeros(3)

    @property
    def preview_s(self) -> float:
        """Of the plan, over which its coming jerk is taken."""
        return max(_PREVIEW_SHARE * self._filter.lag_s, _LEAST_PREVIEW_S)

    def added_acceleration(
        self, time_s: float, plan: Array, coming: Array, yaw_rate_radps: float, odometry: Odometry | None
    ) -> Array:
        """For the plan's state (3, 3) now, and its acceleration (3,) after `preview_s`."""
        self._note_step(time_s, plan)
        jerk = self._coming_jerk(time_s, plan[2], coming)
        if odometry is not None:
            self._learn(odometry)
        self._filter_until(time_s - _STALE_S)

        # The odometry is late, so the estimate is carried on through what has been sent since.
        state = self._filter.state
        for step in self._steps:
            state = step.matrix @ state + step.offset

        self._terms = feed_forward_terms(plan, jerk, yaw_rate_radps)
        feedback = -state[GUST] - _STIFFNESS * state[ERROR] - _DAMPING * state[ERROR_RATE]
        self._added = _within(self._terms @ state[WEIGHTS], MOST_FEED_FORWARD_MPS2)
        self._added += self._feedback_share(time_s, odometry) * _within(feedback, MOST_FEEDBACK_MPS2)
        return self._added

    def _feedback_share(self, time_s: float, odometry: Odometry | None) -> float:
        """It fades with the odometry's age. Where that is withdrawn as false, so is what it taught."""
        if odometry is None and self._measured_s > -math.inf:
            self._filter.forget_motion()
            self._measured_s = -math.inf
        return min(max(1 - (time_s - self._measured_s - _STALE_S) / _FADE_S, 0.0), 1.0)

    def _coming_jerk(self, time_s: float, acceleration: Array, coming: Array) -> Array:
        """From what was foreseen for now, not from what came: replans may foresee a braking that never begins."""
        foreseen = self._foreseen
        if not foreseen:
            foreseen.append((time_s, acceleration))
        foreseen.append((max(time_s + self.preview_s, foreseen[-1][0] + 1e-9), coming))
        while foreseen[1][0] <= time_s:
            foreseen.popleft()
        (before_s, before), (after_s, after) = foreseen[0], foreseen[1]
        return (coming - before - (after - before) * (time_s - before_s) / (after_s - before_s)) / self.preview_s

    def _note_step(self, time_s: float, plan: Array) -> None:
        step_s, self._time_s = time_s - self._time_s, time_s
        if 0 < step_s <= _STALE_S:
            self._steps.append(_Step(time_s, step_s, *self._filter.motion(self._terms, self._added, step_s), plan))
        elif step_s:  # a gap, or a step of the clock
            self._steps.clear()
            self._foreseen.clear()
            self._filter.forget_motion()
            self._filtered, self._measured_s = (time_s, plan), -math.inf

    def _learn(self, odometry: Odometry) -> None:
        is_news = odometry.time_s > self._measured_s and abs(odometry.time_s - self._time_s) < _STALE_S
        if not (is_news and math.isfinite(np.sum(odometry.position) + np.sum(odometry.velocity))):
            return
        self._filter_until(odometry.time_s)
        filtered_s, (position, velocity, acceleration) = self._filtered
        ahead_s = odometry.time_s - filtered_s
        planned = np.concatenate([position + ahead_s * velocity, velocity + ahead_s * acceleration])
        error = np.concatenate([odometry.position, odometry.velocity]) - planned
        self._filter.update(error, acceleration, odometry.time_s - self._measured_s)
        self._measured_s = odometry.time_s

    def _filter_until(self, time_s: float) -> None:
        while self._steps and self._steps[0].end_s - self._steps[0].duration_s / 2 <= time_s:
            step = self._steps.popleft()
            self._filter.predict(step.matrix, step.offset, step.duration_s)
            self._filtered = step.end_s, step.plan


def _within(vector: Array, size: float) -> Array:
    return vector * (size / max(math.hypot(*vector.tolist()), size))
