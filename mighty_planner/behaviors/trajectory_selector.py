"""Selects what to fly next from one ranked list of fallbacks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import Enum, auto

from mighty_planner.behaviors.candidates import (
    Candidate,
    emergency_stop,
    greatest_separation,
    longest_prefix,
    safe_stop,
)
from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.evasion import without_gap
from mighty_planner.behaviors.field_of_view import RunUp
from mighty_planner.behaviors.margin import TrackingMargin
from mighty_planner.behaviors.state_machine import StateMachine, Trigger
from mighty_planner.mapping.queries import GridView
from mighty_planner.safety.validator import Validator
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline, knot_difference

_ON_PLAN = 1e-4  # in m, m/s and m/s² alike
_SOON_S = 0.1
_OUTGROWN = 1.1  # times the margin of the commit in force
_NEAR = "a moving obstacle is near"


class Intent(Enum):
    FOLLOW = auto()  # the nominal plan
    CONTINUE = auto()  # the commit in force
    WAIT = auto()  # stop, but give way to moving obstacles
    STOP = auto()


class TrajectorySelector:
    """Takes the first fallback that works, and remembers the nominal plan that the vehicle is on."""

    def __init__(
        self,
        validator: Validator,
        grid: Callable[[], GridView],
        margin: TrackingMargin,
        machine: StateMachine,
        run_up: RunUp,
    ) -> None:
        self._run_up = run_up
        self._validator, self._grid, self._margin, self._machine = validator, grid, margin, machine
        self._plan: tuple[float, Spline] | None = None  # with its start time

    def select(
        self,
        intent: Intent,
        start: Start,
        obstacles: PredictedObstacles | None = None,
        nominal: Spline | None = None,
        failure: str = "",
    ) -> Candidate:
        """`failure` says why there is no nominal plan."""
        if intent in (Intent.WAIT, Intent.STOP):
            self.drop_plan()
        return next(filter(None, self._fallbacks(intent, start, obstacles, nominal, failure)))

    def _fallbacks(
        self, intent: Intent, start: Start, obstacles: PredictedObstacles | None, nominal: Spline | None, failure: str
    ) -> Iterator[Candidate | None]:
        """Best first. Each is worked out only if those before it gave None."""
        validator, fire, following = self._validator, self._machine.fire, intent is Intent.FOLLOW

        # 1. A prefix of the new plan, or of the last one.
        yield self._prefix(start, nominal, obstacles) if following else None
        if following and start.brakes_in_s < _SOON_S:
            fire(Trigger.BLOCKED, failure or "the way ahead is not known to be free")

        # 2. The commit in force, if the latest scan leaves it free. For a stop, it must be braking already.
        in_force = unchanged(start)
        free = in_force and self._still_free(in_force, start)
        if intent in (Intent.FOLLOW, Intent.CONTINUE) or start.brakes_in_s <= 0 or start.resting:
            yield self._if_avoiding(free, obstacles)
        if in_force and not free:
            fire(Trigger.BLOCKED, "the committed trajectory is blocked")
        elif following and obstacles:
            fire(Trigger.OBSTACLE_NEAR, _NEAR)

        # 3. A stop. Where the margin has grown and no longer fits, the old one is better than none.
        if not (in_force and start.resting):
            yield safe_stop(validator, start.knot, obstacles)
            yield self._stop_with_old_margin(start, obstacles) if in_force else None

        if obstacles and intent in (Intent.FOLLOW, Intent.WAIT):
            # 4. The first two again, without the least gap to moving obstacles.
            bodies = without_gap(obstacles)
            yield self._prefix(start, nominal, bodies) if following else None
            yield self._if_avoiding(free, bodies)

            # 5. Whatever keeps farthest from them.
            fire(Trigger.OBSTACLE_NEAR, _NEAR)
            onward = longest_prefix(validator, nominal, None) if nominal else None
            yield greatest_separation(validator, start.knot, (onward, free), bodies)

        # 6. The commit in force, whatever moves.
        yield free

        # 7. An emergency stop, which may break the safety rule.
        yield emergency_stop(validator, self._grid(), start.knot, in_force)

    def plan_left(self, start: Start) -> Spline | None:
        """What remains of the last plan, if the vehicle is still on it."""
        if self._plan is None:
            return None
        left = self._plan[1].after(start.time_s - self._plan[0])
        on_it = start.time_s < self._plan[0] + self._plan[1].duration
        return left if on_it and knot_difference(left.knots[0], start.knot) < _ON_PLAN else None

    def drop_plan(self) -> None:
        self._plan = None

    def _prefix(self, start: Start, nominal: Spline | None, obstacles: PredictedObstacles | None) -> Candidate | None:
        run_up_m = self._run_up.length_m(start)
        if nominal and (candidate := longest_prefix(self._validator, nominal, obstacles, run_up_m)):
            self._plan = start.time_s, nominal
            return candidate
        last = self.plan_left(start)
        return longest_prefix(self._validator, last, obstacles, run_up_m) if last else None

    def _still_free(self, in_force: Candidate, start: Start) -> Candidate | None:
        """With a greater margin if it now needs one; or else with its own, while that covers the present error.

        New returns may leave room only for the lesser margin that is left to need.
        """
        wanted_m = self._validator.margin_for(in_force.spline)
        if wanted_m > _OUTGROWN * start.margin_m and self._validator.is_free(in_force.spline, wanted_m):
            return in_force._replace(margin_m=wanted_m)
        own_m = max(start.margin_m, self._margin.error_m)
        if start.resting or self._validator.is_free(in_force.spline, own_m):
            return in_force
        is_free = wanted_m < own_m and self._validator.is_free(in_force.spline, wanted_m)
        return in_force._replace(margin_m=wanted_m) if is_free else None

    def _stop_with_old_margin(self, start: Start, obstacles: PredictedObstacles | None) -> Candidate | None:
        """It is not verified if the error is already beyond that margin."""
        stop = safe_stop(self._validator, start.knot, obstacles, start.margin_m)
        return Candidate(stop.spline, last_resort=True) if stop and self._margin.error_m > start.margin_m else stop

    def _if_avoiding(self, candidate: Candidate | None, obstacles: PredictedObstacles | None) -> Candidate | None:
        return candidate if candidate and self._validator.avoids(candidate.spline, obstacles) else None


def unchanged(start: Start) -> Candidate | None:
    """The commit in force. It is flown unless another replaces it, so sending it again can do no harm."""
    if start.committed is None:
        return None
    return Candidate(start.committed, max(start.brakes_in_s, 0.0), True, True, start.margin_m)
