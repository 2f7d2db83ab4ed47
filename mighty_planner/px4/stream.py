"""Turns commits into setpoints, and refuses any that would make them jump or break a limit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config, LimitsConfig
from mighty_planner.px4.following import LINK_S, Follower
from mighty_planner.px4.second_look import second_look
from mighty_planner.safety.validator import Verdict
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Odometry

_JOIN_TOLERANCE = 1e-3  # in m, m/s and m/s² alike


class Setpoint(NamedTuple):
    """In the odometry frame."""

    position: Array
    velocity: Array
    acceleration: Array
    jerk: Array
    yaw_rad: float
    yaw_rate_radps: float


class SetpointStream:
    """The commit being flown, and those that wait for their start times.

    With a `config`, it checks each commit against the limits and the fence by itself.
    """

    def __init__(self, first: Commit, config: Config | None = None) -> None:
        self._commits, self._config = [first], config
        self.refusal = ""  # why the last commit that was offered failed that check
        self._sampled_until_s = -np.inf
        self._follower = Follower()

    @property
    def latest(self) -> Commit:
        """The newest accepted commit: what will be flown if no other comes."""
        return self._commits[-1]

    def offer(self, commit: Commit) -> bool:
        """Accept a commit that is new and joins what is flown. A restart from the measured state need not join."""
        verdict = second_look(commit, self.latest, self._config) if self._config else Verdict(True)
        self.refusal = "" if verdict.accepted else verdict.violation
        if self.refusal or commit.id <= self.latest.id:
            return False
        if commit.verified and not verdict.verified:
            commit = replace(commit, verified=False)
        join_s = max(commit.start_time_s, self._sampled_until_s)
        gap = np.abs(self.in_force(join_s).state(join_s) - commit.state(join_s)).max()
        if not (commit.restart or gap <= _JOIN_TOLERANCE):
            return False
        earlier = [c for c in self._commits[1:] if c.start_time_s < commit.start_time_s]
        self._commits = [self._commits[0], *earlier, commit]
        return True

    def start_over(self, first: Commit) -> None:
        """Fly this in place of all commits. What was learnt of the vehicle stays."""
        self._commits, self.refusal, self._sampled_until_s = [first], "", -np.inf

    def set_limits(self, limits: LimitsConfig) -> None:
        """Follow `Planner.set_limits`."""
        self._config = self._config and replace(self._config, limits=limits)

    def command(self, time_s: float, odometry: Odometry | None) -> Setpoint:
        """What to send so that the autopilot follows the plan. Call it at 50 Hz or more, with the newest odometry.

        As the odometry goes stale the feedback fades, and with None it ends at once. The feed-forward stays.
        """
        plan = self.sample(time_s)
        if self._config and not self._config.px4.shape_setpoints:
            return plan
        position, velocity, _ = self.in_force(time_s + LINK_S).state(time_s + LINK_S)
        later_s = time_s + self._follower.preview_s
        coming = self.in_force(later_s).state(later_s)[2]
        added = self._follower.added_acceleration(time_s, np.array(plan[:3]), coming, plan.yaw_rate_radps, odometry)
        return plan._replace(position=position, velocity=velocity, acceleration=plan.acceleration + added)

    def sample(self, time_s: float) -> Setpoint:
        """The plan itself."""
        commit = self.in_force(time_s)
        del self._commits[: self._commits.index(commit)]
        self._sampled_until_s = time_s
        position, velocity, acceleration, jerk = commit.spline.sample(np.array([time_s - commit.start_time_s]))[0]
        return Setpoint(position, velocity, acceleration, jerk, *commit.yaw(time_s))

    def shift(self, step_s: float) -> None:
        """Follow a step of the clock, so that the setpoints do not."""
        self._commits = [replace(commit, start_time_s=commit.start_time_s + step_s) for commit in self._commits]
        self._sampled_until_s += step_s

    def in_force(self, time_s: float) -> Commit:
        """At a time that is not before the last one sampled."""
        return next((c for c in reversed(self._commits) if c.start_time_s <= time_s), self._commits[0])
