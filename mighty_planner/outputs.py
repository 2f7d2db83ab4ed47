"""What the planner tells of itself, beside its commits."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.inputs import MovingObstacle
from mighty_planner.trajectory.spline import Spline


class State(str, Enum):
    WAITING = "waiting"  # for odometry or a first scan
    IDLE = "idle"  # no goal
    FLYING = "flying"
    LOOKING = "looking"  # moving or turning to see the way before it takes it
    BRAKING = "braking"  # the way is blocked, or no plan passed the check
    HOLDING = "holding"  # stopped by request or by a watchdog
    REACHED = "reached"  # the last goal
    UNREACHABLE = "unreachable"


@dataclass(frozen=True)
class Status:
    state: State
    reason: str = ""
    goal_index: int = 0  # how many goals have been reached


@dataclass(frozen=True)
class Event:
    """A change of state, or a one-off such as `restart` or `goal`."""

    time_s: float
    kind: str
    reason: str


@dataclass(frozen=True, eq=False)
class View:
    """The last replan's working, for drawing. Nothing in it changes afterwards."""

    route: Array = field(default_factory=lambda: np.empty((0, 3)))  # (N, 3), the legs' ends
    corridor: tuple[Array, ...] = ()  # polytopes (H, 4) of rows n, b with n·x <= b
    hopeful: Spline | None = None  # the optimised trajectory, of which a first part is committed
    obstacles: tuple[MovingObstacle, ...] = ()  # known and tracked
