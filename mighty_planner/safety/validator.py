"""The one gate that every commit passes. It proves the safety rule on the polynomial, and chooses nothing."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.mapping.queries import NOT_FREE, OCCUPIED, GridView
from mighty_planner.safety.collision import clear_time, within_fence
from mighty_planner.trajectory.check import within_limits
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles, clear_of_movers
from mighty_planner.trajectory.spline import Spline, knot_difference

_REST_S = 0.4  # for which a resting place must stay clear of moving obstacles
_FAST_MPS, _LANE_REST_S = 2.5, 2.0  # and of those too fast to step away from
_JOIN_TOLERANCE = 1e-4  # in m, m/s and m/s² alike


class Verdict(NamedTuple):
    """What may be flown although it breaks the rule is accepted, but not verified."""

    accepted: bool
    violation: str = ""

    @property
    def verified(self) -> bool:
        return not self.violation


class Validator:
    """Checks splines against the map as it is at the time of each call.

    The ball that must be free has the radius `body_m` plus a margin: the one given, or else that of `margin_for`.
    With `trust_unseen`, space that has not been seen is flown through, but never called verified.
    """

    def __init__(
        self,
        grid: Callable[[], GridView],
        limits: Limits,
        body_m: float,
        margin_for: Callable[[Spline], float],
        trust_unseen: bool = False,
    ) -> None:
        self._grid, self.limits, self._trust_unseen = grid, limits, trust_unseen
        self.body_m, self.margin_for = body_m, margin_for
        self.barring = OCCUPIED if trust_unseen else NOT_FREE

    def validate(self, spline: Spline, start: Array, margin_m: float, last_resort: bool = False) -> Verdict:
        """The safety rule, for a spline that must continue from a knot (3, 3).

        A last resort, such as an emergency stop, may break limits or pass too near. Nothing may jump or fail to stop.
        """
        knots, grid = spline.knots, self._grid()
        shortest_s = min(spline.durations.tolist(), default=0.0)
        if not (shortest_s > 0 and math.isfinite(sum(knots.ravel().tolist()) + spline.duration)):
            return Verdict(False, "its numbers are not finite, or its durations not positive")
        if not knot_difference(knots[0], start) <= _JOIN_TOLERANCE:
            return Verdict(False, "it does not continue the trajectory in force")
        if any(knots[-1, 1:].ravel().tolist()):
            return Verdict(False, "it does not end at rest")
        if not self.keeps_limits(spline):
            return Verdict(last_resort, "it breaks a limit")
        if _clear_time(spline, grid, self.body_m + margin_m, NOT_FREE) < math.inf:
            violation = (
                "it leaves the space that was seen to be free" if self.keeps_fence(spline) else "it leaves the fence"
            )
            return Verdict(last_resort or (self._trust_unseen and self.is_free(spline, margin_m)), violation)
        if not within_fence(knots[0, 0], grid.fence):
            return Verdict(True, "it begins outside the fence")
        return Verdict(True)

    def keeps_limits(self, spline: Spline) -> bool:
        return within_limits(spline.knots, spline.durations, self.limits)

    def keeps_fence(self, spline: Spline) -> bool:
        """A spline that begins outside the fence may go no farther out."""
        grid = self._grid()
        return _clear_time(spline, grid, -grid.window.cell_m, OCCUPIED) == math.inf  # a negative radius touches no cell

    def is_free(self, spline: Spline, margin_m: float | None = None) -> bool:
        """Whether the vehicle's ball, margin included, stays in free space, and its centre keeps the fence."""
        return self.free_time_s(spline, margin_m) == math.inf

    def free_time_s(self, spline: Spline, margin_m: float | None = None) -> float:
        """For how long `is_free` holds; infinite for all of it."""
        radius_m = self.body_m + (self.margin_for(spline) if margin_m is None else margin_m)
        return _clear_time(spline, self._grid(), radius_m, self.barring)

    def avoids(self, spline: Spline, obstacles: PredictedObstacles | None) -> bool:
        """Whether it stays out of their balls until it has rested for a moment."""
        if obstacles is None:
            return True
        positions, radii, step_s = obstacles.positions, obstacles.radii, obstacles.step_s
        if not _clear_until(spline, positions, radii, step_s, spline.duration + _REST_S):
            return False
        fast = obstacles.keep_off_lanes & (
            np.linalg.norm(positions[:, 1] - positions[:, 0], axis=1) > _FAST_MPS * step_s
        )
        return not fast.any() or _clear_until(
            spline, positions[fast], radii[fast], step_s, spline.duration + _LANE_REST_S
        )


def _clear_time(spline: Spline, grid: GridView, radius_m: float, barring: bool) -> float:
    return clear_time(spline.knots, spline.durations, grid, barring, radius_m)


def _clear_until(spline: Spline, positions: Array, radii: Array, step_s: float, end_s: float) -> bool:
    """Of balls with positions (K, S, 3) and radii (K, S)."""
    samples = math.ceil(end_s / step_s) + 1
    positions, radii = (np.ascontiguousarray(values[:, :samples]) for values in (positions, radii))
    return clear_of_movers(spline.knots, spline.durations, positions, radii, step_s)
