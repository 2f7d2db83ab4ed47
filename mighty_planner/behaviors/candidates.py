"""Makes the trajectories that could be committed: a plan's prefix with its braking trajectory, a stop, or a swerve."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mighty_planner.behaviors.clearance import clearance_m
from mighty_planner.behaviors.evasion import separation_m, swerves
from mighty_planner.common.jit import Array
from mighty_planner.mapping.queries import GridView
from mighty_planner.safety.braking import BACKUP, EMERGENCY, brake, brakes_within
from mighty_planner.safety.validator import Validator
from mighty_planner.trajectory.commit import CAUTIOUS_MARGIN_M
from mighty_planner.trajectory.sampling import length_until
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline

_PREFIXES_S = (0.8, 0.5, 0.3, 0.18, 0.1, 0.05)  # tried in turn; the last lasts until the next replan
_TIE_M = 0.01


class Candidate(NamedTuple):
    """A spline that ends at rest, offered to the validator."""

    spline: Spline
    brakes_at_s: float = 0.0
    last_resort: bool = False  # to be flown even if it breaks the safety rule
    in_force: bool = False  # it is what is left of the last commit
    margin_m: float | None = None  # to prove it with, where that is not the one that it would be given now


def longest_prefix(
    validator: Validator, plan: Spline, obstacles: PredictedObstacles | None, run_up_m: float = 0.0
) -> Candidate | None:
    """The longest start of a plan that, with its braking trajectory, is in free space and within the limits.

    It ends at least the run-up short of where the plan leaves free space.
    """
    longest_m = _free_length_m(validator, plan) - run_up_m if run_up_m else math.inf
    for spline, brakes_at_s in _prefixes(validator, plan):
        if longest_m < math.inf and length_until(spline.knots, spline.durations, spline.duration) > longest_m:
            continue
        margin_m = validator.margin_for(spline)
        if validator.is_free(spline, margin_m) and validator.avoids(spline, obstacles):
            return Candidate(spline, brakes_at_s, margin_m=margin_m)
    return None


def safe_stop(
    validator: Validator, knot: Array, obstacles: PredictedObstacles | None, margin_m: float | None = None
) -> Candidate | None:
    """From a knot (3, 3), as gently as is safe."""
    for stop in brakes_within(knot, validator.limits, BACKUP + EMERGENCY):
        if validator.is_free(stop, margin_m) and validator.avoids(stop, obstacles):
            return Candidate(stop, margin_m=margin_m)
    return None


def greatest_separation(
    validator: Validator, knot: Array, others: Sequence[Candidate | None], obstacles: PredictedObstacles
) -> Candidate | None:
    """Of other candidates, hard stops and swerves, the one in free space that keeps farthest from moving obstacles."""
    candidates = [candidate for candidate in others if candidate]
    candidates += [Candidate(stop) for stop in brakes_within(knot, validator.limits, EMERGENCY)]
    candidates += [Candidate(*swerve) for swerve in swerves(knot, validator.limits)]
    candidates.sort(key=lambda candidate: -separation_m(candidate.spline, obstacles))
    return next((c for c in candidates if validator.keeps_limits(c.spline) and validator.is_free(c.spline)), None)


def emergency_stop(validator: Validator, grid: GridView, knot: Array, in_force: Candidate | None) -> Candidate:
    """No stop is safe: the one that keeps farthest from every return, or the commit in force if that does."""
    # From a state that is over the limits, no stop keeps them.
    stops = list(brakes_within(knot, validator.limits, EMERGENCY)) or [
        Spline(*brake(knot, validator.limits, *BACKUP[0]))
    ]
    if in_force:
        # A stop may cross the fence only where contact is the other choice.
        fenced, kept_m = list(filter(validator.keeps_fence, stops)), clearance_m(in_force.spline, grid)
        stops = fenced if fenced or kept_m > grid.radius_m / 2 else stops
    clearances_m = [clearance_m(stop, grid) for stop in stops]
    most_m = max(clearances_m, default=-math.inf)
    # Range noise moves a known surface by a cell. Where no stop gains on that, braking only prolongs it.
    grazing_m = grid.radius_m - grid.window.cell_m / 2
    if in_force and (kept_m > most_m + _TIE_M or kept_m >= max(most_m - _TIE_M, grazing_m)):
        return in_force
    # Contact that cannot be avoided comes slowest with the hardest stop, which is first and so wins ties.
    return Candidate(next(s for s, m in zip(stops, clearances_m) if m >= most_m - _TIE_M), last_resort=True)


def _prefixes(validator: Validator, plan: Spline) -> Iterator[tuple[Spline, float]]:
    """Those that keep the limits, longest first, each with its braking trajectory and the time at which that begins."""
    duration_s = plan.duration
    if duration_s <= _PREFIXES_S[0] and validator.keeps_limits(plan):
        yield plan, duration_s
    for length_s in _PREFIXES_S:
        if length_s < duration_s:
            prefix = plan.until(length_s)
            splines = (prefix.then(Spline(*brake(prefix.knots[-1], validator.limits, *style))) for style in BACKUP)
            if spline := next(filter(validator.keeps_limits, splines), None):
                yield spline, prefix.duration


def _free_length_m(validator: Validator, plan: Spline) -> float:
    """How far along a plan space is free for a slow vehicle; infinite for all of it."""
    free_s = validator.free_time_s(plan, min(validator.margin_for(plan), CAUTIOUS_MARGIN_M))
    return length_until(plan.knots, plan.durations, free_s) if free_s < math.inf else math.inf
