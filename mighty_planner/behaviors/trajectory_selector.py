"""Chooses what to fly next: the new plan, the one before, what is committed already, or a stop."""

from __future__ import annotations

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.evasion import touching
from mighty_planner.behaviors.status_reporter import StatusReporter
from mighty_planner.safety.validator import Candidate, Validator
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline
from mighty_planner.types import State

_ON_PLAN = 1e-4  # in m, m/s and m/s² alike
_SOON_S = 0.1


class TrajectorySelector:
    """Each choice is a Part to commit, or None to leave the commit in force."""

    def __init__(self, validator: Validator, reporter: StatusReporter) -> None:
        self._validator, self._reporter = validator, reporter
        self._plan: tuple[float, Spline] | None = None  # the last nominal plan that was followed, and its start

    def plan_left(self, start: Start) -> Spline | None:
        """What remains of the last plan, if the vehicle is still on it."""
        if self._plan is None:
            return None
        left = self._plan[1].after(start.time_s - self._plan[0])
        on_it = start.time_s < self._plan[0] + self._plan[1].duration
        return left if on_it and np.abs(left.knots[0] - start.knot).max() < _ON_PLAN else None

    def drop_plan(self) -> None:
        self._plan = None

    def follow(
        self, start: Start, nominal: Spline | None, last: Spline | None, movers: PredictedObstacles | None, failure: str
    ) -> Candidate | None:
        """`last` is `plan_left(start)`, and `failure` says why there is no new plan."""
        part = self._longest_prefix(start, (nominal, last), movers)
        if part is None and movers and not self._is_unthreatened(start, movers):
            part = self._evade(start, nominal, last, movers)
            self._reporter.say(State.FLYING, "a moving obstacle is near")
            return part or self.keep(start)
        if part is None and start.brakes_in_s < _SOON_S:
            self._reporter.say(State.BRAKING, failure or "the way ahead is not known to be free")
        return part or self.keep(start)

    def stop(self, start: Start, movers: PredictedObstacles | None) -> Candidate | None:
        self._plan = None
        if start.committed is None or (start.brakes_in_s > 0 and not start.resting):
            return self._validator.stop(start.knot, movers) or self.keep(start)
        return self.keep(start)

    def wait(self, start: Start, movers: PredictedObstacles | None) -> Candidate | None:
        """Stop, unless something would hit the vehicle there."""
        part = self.stop(start, movers)
        stopping = part.spline if part else start.committed
        if movers is None or stopping is None or self._validator.avoids(stopping, touching(movers)):
            return part
        self._reporter.say(State.FLYING, "a moving obstacle is near")
        return self._validator.greatest_separation(start.knot, (part, self.unchanged(start)), touching(movers)) or part

    def keep(self, start: Start) -> Candidate | None:
        """Check the commit in force against the map as it now is, and brake if it is blocked."""
        if start.committed is not None and (start.resting or self._validator.is_free(start.committed)):
            return None
        part = self._validator.stop(start.knot, None) or self._validator.emergency_stop(start.knot, start.committed)
        if start.committed is not None:
            self._reporter.say(State.BRAKING, "the committed trajectory is blocked")
        return part

    def unchanged(self, start: Start) -> Candidate | None:
        """The commit in force once more, to carry a new yaw."""
        if start.committed is None or not self._validator.keeps_limits(start.committed):
            return None
        return Candidate(start.committed, max(start.brakes_in_s, 0.0))

    def _is_unthreatened(self, start: Start, movers: PredictedObstacles) -> bool:
        return start.committed is not None and self._validator.avoids(start.committed, movers)

    def _evade(
        self, start: Start, nominal: Spline | None, last: Spline | None, movers: PredictedObstacles
    ) -> Candidate | None:
        """Nothing that goes on keeps the least gap. Stop if that does; or else give up the gap, but not contact."""
        if stop := self._validator.stop(start.knot, movers):
            return stop
        bare = touching(movers)
        part = self._longest_prefix(start, (nominal, last), bare)
        if part or self._is_unthreatened(start, bare):
            return part
        onward = self._validator.longest_prefix(nominal, None) if nominal else None
        return self._validator.greatest_separation(start.knot, (onward, self.unchanged(start)), bare)

    def _longest_prefix(
        self, start: Start, plans: tuple[Spline | None, ...], movers: PredictedObstacles | None
    ) -> Candidate | None:
        for plan in plans:
            if plan and (part := self._validator.longest_prefix(plan, movers)):
                self._plan = (start.time_s, plan) if plan is plans[0] else self._plan
                return part
        return None
