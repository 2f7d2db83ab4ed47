"""The commits handed out so far, and the state from which the next one must start."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline, rest_knot
from mighty_planner.trajectory.yaw import yaw_of
from mighty_planner.types import Odometry

_HOVER_MPS = 0.15  # a slower measured speed is taken for noise


class Start(NamedTuple):
    """Where the next commit begins."""

    time_s: float
    knot: Array  # (3, 3)
    yaw_rad: float
    yaw_rate_radps: float
    committed: Spline | None  # what is left of the commit in force; None for a start from the measured state
    brakes_in_s: float = 0.0  # until that commit brakes
    jumps: bool = False  # the setpoint, from an earlier commit
    margin_m: float = 0.0  # of the commit in force

    @property
    def position(self) -> Array:
        return self.knot[0]

    @property
    def speed_mps(self) -> float:
        return math.hypot(*self.knot[1].tolist())

    @property
    def resting(self) -> bool:
        """At rest, and committed to stay so."""
        _, velocity, acceleration = self.knot.tolist()
        return not any(velocity + acceleration) and (
            self.committed is None or bool((self.committed.knots == self.knot).all())
        )


class CommitHistory:
    """Numbers the commits, and knows which one the vehicle flies at a time."""

    def __init__(self) -> None:
        self._commits: deque[Commit] = deque(maxlen=100)
        self._last_id = 0

    @property
    def started(self) -> bool:
        return bool(self._commits)

    @property
    def has_sent(self) -> bool:
        """Whether a commit has ever been made, even one that is now forgotten."""
        return self._last_id > 0

    def adopt(self, commit: Commit) -> None:
        """This is what is flown; later ones are not."""
        while self._commits and self._commits[-1].id >= commit.id:
            own = self._commits.pop()
            if (own.id, own.start_time_s) == (commit.id, commit.start_time_s):  # a Trajectory message has no margin
                commit = replace(commit, margin_m=own.margin_m)
        self._commits.append(commit)
        self._last_id = max(self._last_id, commit.id)

    def forget(self) -> None:
        self._commits.clear()

    def flown_at(self, time_s: float) -> Commit | None:
        """None until a restart takes effect, since the error before it has been answered."""
        for commit in reversed(self._commits):
            if commit.start_time_s <= time_s:
                return commit
            if commit.restart:
                break
        return None

    def start_on_commit(self, time_s: float) -> Start:
        commit = self._commits[-1]
        time_s = max(time_s, commit.start_time_s)
        elapsed_s = time_s - commit.start_time_s
        left = commit.spline.after(elapsed_s)
        brakes_in_s = commit.tail_start_s - elapsed_s
        return Start(time_s, left.knots[0], *commit.yaw(time_s), left, brakes_in_s, margin_m=commit.margin_m)

    @property
    def latest(self) -> Commit:
        return self._commits[-1]

    def add(
        self, start: Start, spline: Spline, brakes_at_s: float, yaws_rad: Array, verified: bool, margin_m: float
    ) -> Commit:
        restart = start.committed is None
        self.adopt(Commit(self._last_id + 1, start.time_s, spline, brakes_at_s, yaws_rad, restart, verified, margin_m))
        return self.latest


def measured_start(odometry: Odometry, time_s: float, limits: Limits) -> Start:
    """The measured state carried on to a time, its velocity cut to the limits."""
    knot = rest_knot(odometry.position)
    if np.linalg.norm(odometry.velocity) > _HOVER_MPS:
        velocity = odometry.velocity
        excess = max(np.linalg.norm(velocity) / limits.v_max, velocity[2] / limits.climb_max)
        knot[1] = velocity / max(1.0, 1.01 * excess, -1.01 * velocity[2] / limits.descent_max)
        knot[0] += knot[1] * min(max(time_s - odometry.time_s, 0.0), 0.5)
    return Start(time_s, knot, yaw_of(odometry.orientation_xyzw), 0.0, None)
