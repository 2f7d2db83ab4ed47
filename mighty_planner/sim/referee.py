"""Watches a flight against the true geometry: contact, arrival, and where each commit would lead."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.sim.drift import NO_DRIFT, Drift
from mighty_planner.sim.world_model import GOAL_RADIUS_M, World
from mighty_planner.trajectory.commit import Commit

_SHARES = np.arange(1, 6) / 5  # of a step between setpoints, at which clearance is measured
_COMMIT_SPACING_M = 0.04
_NOTICE_S = 0.5  # a commit is not blamed for a box that appeared more recently


class Referee:
    """A clearance is the gap between the vehicle's surface and an obstacle's."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.clearance_m = self.mover_clearance_m = self.commit_clearance_m = math.inf
        self.contact = ""  # the first one, in words
        self.unsafe_commits = 0
        self.first_unsafe_commit_s: float | None = None
        self._boxes_change = bool(np.isfinite(world.boxes[:, 6:]).any())
        self.set_goals(world.goals)

    def set_goals(self, goals: Array) -> None:
        self.goals = np.array(goals, dtype=float).reshape(-1, 3)
        self.goals_reached = 0
        self.arrival_s: float | None = None

    def watch(self, times_s: Array, positions: Array, in_odometry: Array | None = None) -> Array:
        """The next stretch flown, times (N,) and true positions (N, 3) -> the least clearance (N - 1,) in each step.

        Goals are places in the odometry's frame, so where that drifts, arrival is judged by the positions (N, 3) in it.
        """
        rows = np.column_stack([times_s, positions])
        fine = (rows[:-1, None] + _SHARES[:, None] * (rows[1:] - rows[:-1])[:, None]).reshape(-1, 4)
        static = self.world.static_distance(fine[:, 1:], fine[:, 0]) - self.world.vehicle_radius
        moving = self.world.mover_distance(fine[:, 1:], fine[:, 0]) - self.world.vehicle_radius
        self.clearance_m = min(self.clearance_m, static.min())
        self.mover_clearance_m = min(self.mover_clearance_m, moving.min())
        least = np.minimum(static, moving)
        if not self.contact and not least.min() > 0:
            first = int(np.argmin(least > 0))
            time_s, (x, y, z) = fine[first, 0], fine[first, 1:] + self.world.origin
            what = "a mover" if moving[first] <= 0 else "a static obstacle"
            what = "the ground" if self.world.solids is None and z <= self.world.vehicle_radius else what
            self.contact = f"hit {what} at ({x:.2f}, {y:.2f}, {z:.2f}) after {time_s:.2f} s"
        self._count_goals(times_s, positions if in_odometry is None else in_odometry)
        return least.reshape(-1, len(_SHARES)).min(axis=1)

    def check_commit(self, time_s: float, commit: Commit, drift: Drift = NO_DRIFT) -> None:
        """Follow a commit to its end among what stands when it is made, and with the drift of that moment."""
        world, duration_s = self.world, commit.spline.duration
        if self._boxes_change:
            world = replace(world, boxes=world.boxes[world.boxes[:, 6] <= max(time_s - _NOTICE_S, 0)])
        count = int(duration_s * world.limits["v_max"] / _COMMIT_SPACING_M) + 2
        points = commit.spline.sample(np.arange(count) * (duration_s / (count - 1)))[:, 0]
        clearance_m = world.static_distance(drift.to_world(points), time_s).min() - world.vehicle_radius
        self.commit_clearance_m = min(self.commit_clearance_m, clearance_m)
        if not clearance_m > 0:
            self.first_unsafe_commit_s = self.first_unsafe_commit_s if self.unsafe_commits else time_s
            self.unsafe_commits += 1

    def progress(self, position: Array) -> float:
        """A guess at the share of the course that is behind the vehicle."""
        if self.goals_reached == len(self.goals):
            return 1.0
        goal, last = self.goals[self.goals_reached], np.vstack([self.world.start, self.goals])[self.goals_reached]
        left = math.dist(position, goal) / max(math.dist(last, goal), GOAL_RADIUS_M)
        return (self.goals_reached + max(1 - left, 0.0)) / len(self.goals)

    def _count_goals(self, times_s: Array, positions: Array) -> None:
        for time_s, position in zip(times_s.tolist(), positions.tolist()):
            while self.goals_reached < len(self.goals):
                if math.dist(position, self.goals[self.goals_reached].tolist()) > GOAL_RADIUS_M:
                    break
                self.goals_reached += 1
                self.arrival_s = time_s if self.goals_reached == len(self.goals) else None
