"""How the planner and the stream agree on what is flown. The planner has the sender, and the stream the receiver."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from mighty_planner.config import Config, LimitsConfig
from mighty_planner.px4.phases import Phase
from mighty_planner.px4.stream import Setpoint, SetpointStream
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Odometry

_TAKE_S = 1.0  # for the planner to say that it has the vehicle
_RESEND_S = 0.2
HELD_BY_REQUEST = "held by request"  # and for no other reason


class StreamReport(NamedTuple):
    phase: str = ""
    reason: str = ""
    handover: int = 0
    hold: bool = False
    offered_id: int = 0
    held: Commit | None = None


class CommitReceiver:
    """Lets commits into the stream, but only those that continue the present hand-over."""

    def __init__(self, config: Config | None = None) -> None:
        self._config = config
        self.stream: SetpointStream | None = None
        self.handover = self.offered_id = self.refused = 0
        self._count, self._deadline_s, self._speed_mps = 0, -math.inf, 0.0

    def fly(self, commit: Commit) -> None:
        """Fly a commit of our own, without the planner."""
        self.stream = self.stream or SetpointStream(commit, self._config)
        self.stream.start_over(commit)
        self.handover, self.offered_id = 0, commit.id

    def set_limits(self, limits: LimitsConfig) -> None:
        self._config = self._config and replace(self._config, limits=limits)
        if self.stream:
            self.stream.set_limits(limits)

    def hand_over(self, hover: Commit, steady_s: float) -> None:
        self.fly(hover)
        # A number from the clock, so that a restarted node does not repeat one.
        self.handover = self._count = max(self._count + 1, int(hover.start_time_s * 1000))
        self._deadline_s = steady_s + _TAKE_S

    def hand_over_at_rest(self, now_s: float, steady_s: float) -> None:
        """Where the last commit has ended."""
        last = self.latest
        self.hand_over(Commit.hover(0, now_s, last.spline.knots[-1, 0], last.yaw(now_s)[0]), steady_s)

    def withdraw(self) -> None:
        """Take no more commits. The last one is flown to its end."""
        self.handover = 0

    def confirm(self, planner_handover: int, steady_s: float) -> None:
        """A planner that was restarted, or has reset itself, no longer knows what is being flown."""
        if planner_handover == self.handover:
            self._deadline_s = -math.inf
        elif steady_s > self._deadline_s:
            self.withdraw()

    def offer(self, handover: int, commit: Commit, may_restart: bool) -> bool:
        if self.stream is None or not handover or handover != self.handover or commit.id <= self.offered_id:
            return False
        self.offered_id = commit.id
        accepted = (may_restart or not commit.restart) and self.stream.offer(commit)
        self.refused += not accepted
        return accepted

    def report(self, phase: Phase, reason: str, hold: bool) -> StreamReport:
        held = self.latest if self.stream else None
        return StreamReport(phase.value, reason, self.handover, hold, self.offered_id, held)

    @property
    def refusal(self) -> str:
        """What was wrong with the last commit that was offered."""
        return f"a trajectory was refused: {self.stream.refusal}" if self.stream and self.stream.refusal else ""

    @property
    def latest(self) -> Commit:
        assert self.stream
        return self.stream.latest

    def has_ended(self, now_s: float) -> bool:
        return now_s >= self.latest.end_time_s

    def is_moving(self, now_s: float) -> bool:
        """Whether the setpoints have yet to come to rest. A hover that has not ended is at rest too."""
        if self.stream is None or self.has_ended(now_s):
            return False
        return bool(np.ptp(self.latest.spline.knots[:, 0], axis=0).max() > 1e-3 or self._speed_mps > 1e-3)

    def sample(self, now_s: float) -> Setpoint:
        assert self.stream
        setpoint = self.stream.sample(now_s)
        self._speed_mps = math.hypot(*setpoint.velocity)
        return setpoint

    def command(self, now_s: float, odometry: Odometry | None) -> Setpoint:
        assert self.stream
        self.sample(now_s)
        return self.stream.command(now_s, odometry)


class Steerable(Protocol):
    def begin(self, commit: Commit) -> None: ...
    def adopt(self, commit: Commit) -> None: ...
    def hold(self, reason: str, *, fault: bool) -> None: ...
    def resume(self) -> None: ...


class CommitSender:
    """Tells the planner what the stream reports."""

    def __init__(self, planner: Steerable) -> None:
        self._planner = planner
        self.report = StreamReport()
        self.handover = self._last_handover = 0
        self._hold_reason = ""
        self._sent: Commit | None = None
        self._sent_s, self._adopted_through = 0.0, 0

    def on_report(self, report: StreamReport) -> None:
        self.report = report
        if report.handover != self.handover:
            self.give_up()
        if report.held is None or not report.handover:
            return
        # Only a new hand-over is at rest; one that another planner has flown may be at full speed.
        if report.handover != self._last_handover and report.offered_id == report.held.id == 0:
            self._planner.begin(report.held)
            self.handover = self._last_handover = report.handover
            self._sent, self._adopted_through = None, 0
        elif self.handover and report.offered_id > max(report.held.id, self._adopted_through):
            self._planner.adopt(report.held)
            # Those already on their way were built on the refused one, and their refusals say nothing new.
            self._sent, self._adopted_through = None, self._sent.id if self._sent else report.offered_id
        reason = report.reason if report.hold and self.handover else ""
        if reason != self._hold_reason:
            self._hold_reason = reason
            if reason:
                self._planner.hold(reason, fault=HELD_BY_REQUEST not in reason.split("; "))
            else:
                self._planner.resume()

    def give_up(self) -> None:
        """Send nothing more until the next hand-over."""
        self.handover, self._sent = 0, None
        if self._hold_reason:
            self._hold_reason = ""
            self._planner.resume()

    def to_send(self, commit: Commit | None, now_s: float) -> Commit | None:
        """A replan's result, or else the last one again where the stream has not seen it."""
        unseen = self._sent and self._sent.id > self.report.offered_id and now_s - self._sent_s > _RESEND_S
        if commit is None and not unseen:
            return None
        self._sent, self._sent_s = commit or self._sent, now_s
        return self._sent
