"""What a solver is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mighty_planner.common.jit import Array
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline


class Reference(NamedTuple):
    """A position (3,) and a velocity (3,) wanted at the knot of an inner vertex of the path. Either may be None."""

    vertex: int
    position: Array | None
    velocity: Array | None


@dataclass(frozen=True, eq=False)
class Problem:
    """Fly from the knot `start` (3, 3) to the knot `goal`, quickly and smoothly, inside a corridor.

    Segment i of `path` (L + 1, 3) lies in `corridor[i]` (H, 4), whose rows n, b mean n·x <= b.
    `smoothness` multiplies the usual weight of jerk against time. `path_durations` (L,) is a first guess of
    each path segment's duration; a warm spline that comes with it is taken to pass the path's vertices at those times.
    """

    start: Array
    goal: Array
    path: Array
    corridor: Sequence[Array]
    limits: Limits
    smoothness: float = 1.0
    references: Sequence[Reference] = ()
    movers: PredictedObstacles | None = None
    path_durations: Array | None = None


class Solution(NamedTuple):
    """A spline that has passed the exact check, or None and the reason."""

    spline: Spline | None
    reason: str
    iterations: int
