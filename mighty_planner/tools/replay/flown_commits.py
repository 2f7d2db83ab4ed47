"""Which recorded commit the setpoint node flew at each moment. Times are stamps, and are asked for in order."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mighty_planner.errors import InputError
from mighty_planner.px4.phases import Phase
from mighty_planner.tools.io.messages import commit_of
from mighty_planner.tools.io.pointcloud2 import stamp_seconds
from mighty_planner.tools.replay.flown_setup import FlownSetup
from mighty_planner.trajectory.commit import Commit

_SILENT_S = 0.5  # between two reports; the setpoint node sends twenty a second
_SETTLING_S = 1.0  # without reports, the vehicle is taken to be the planner's for so long after a commit's end
_KEPT = 1000  # of each kind of message, while no odometry comes to use them up

_Name = tuple[int, int]  # a hand-over and an id; both ascend


@dataclass(frozen=True, eq=False)
class _Offer:
    name: _Name
    commit: Commit
    from_s: float  # its start, or when it was sent if that is later
    accepted: bool  # known to be; else the reports must tell


class _Report(NamedTuple):
    stamp_s: float
    handover: int  # of the planner's commit that PX4 was being sent, or 0


class FlownCommits:
    """Ask about a moment only once the messages of the next second or so have been added."""

    def __init__(self, setup: FlownSetup) -> None:
        self._setup = setup
        self.refused = self.restarts = self.unverified = self.without_margin = 0
        self.forget()

    def forget(self) -> None:
        """When the clock has jumped back. The counts stay."""
        self._offers: deque[_Offer] = deque(maxlen=_KEPT)
        self._reports: deque[_Report] = deque(maxlen=_KEPT)
        self._margins: deque[tuple[_Name, float, bool]] = deque(maxlen=_KEPT)
        self._verdicts: deque[tuple[_Name, int]] = deque(maxlen=_KEPT)  # the newest offered, and the id then held
        self._held_start_s, self._handover = math.nan, 0  # of the planner's commit that was last reported
        self._name: _Name = (0, 0)  # of the one in force
        self._commit: Commit | None = None

    def add_trajectory(self, message: Any) -> None:
        if message.handover:
            self._add_offer(message, self._setup.stream_status is None)

    def add_margin(self, message: Any) -> None:
        if not 0 < message.margin < math.inf:
            raise InputError("its margin must be positive and finite")
        self._margins.append(((message.handover, message.trajectory_id), message.margin, message.verified))

    def add_report(self, message: Any) -> None:
        held = message.held[0] if message.held else None
        if held and message.handover:
            self._verdicts.append(((message.handover, message.offered_id), held.id))
            self._held_start_s = held.start_time if held.id else math.nan  # 0 is the hover that was handed over
            self._handover = message.handover
            if held.id:
                self._add_offer(held, True)  # the recorder may have missed it on its own topic
        # The last commit is flown on after the hand-over is withdrawn; but a landing then descends from it.
        phases = (Phase.FLYING, Phase.LANDING) if message.handover else (Phase.FLYING,)
        follows = held is not None and held.start_time == self._held_start_s and message.phase in phases
        self._reports.append(_Report(stamp_seconds(message.header.stamp), self._handover if follows else 0))

    def in_force(self, stamp_s: float) -> Commit | None:
        """With its margin; None where the vehicle was not following the planner, or that is not known."""
        self._take_due(stamp_s)
        if self._setup.stream_status is None:
            return self._commit if self._commit and stamp_s <= self._commit.end_time_s + _SETTLING_S else None
        while len(self._reports) > 1 and self._reports[1].stamp_s < stamp_s:
            self._reports.popleft()
        if len(self._reports) < 2:
            return None
        before, after = self._reports[0], self._reports[1]
        known = before.stamp_s <= stamp_s and after.stamp_s - before.stamp_s <= _SILENT_S
        return self._commit if known and before.handover == after.handover == self._name[0] else None

    def _add_offer(self, message: Any, accepted: bool) -> None:
        name = message.handover, message.id
        if name <= self._name or any(offer.name == name for offer in reversed(self._offers)):
            return  # sent again, or seen in a report
        commit = commit_of(message)
        from_s = max(commit.start_time_s, stamp_seconds(message.header.stamp))
        self._offers.append(_Offer(name, commit, from_s, accepted))

    def _take_due(self, stamp_s: float) -> None:
        """As in the stream, a commit that starts replaces all older ones, also those that were to start later."""
        for offer in sorted((offer for offer in self._offers if offer.from_s <= stamp_s), key=lambda offer: offer.name):
            self._offers.remove(offer)
            if offer.accepted or self._was_accepted(offer.name):
                self._offers = deque((later for later in self._offers if later.name > offer.name), _KEPT)
                self._name, self._commit = offer.name, self._with_margin(offer)
                self.restarts += offer.commit.restart

    def _was_accepted(self, name: _Name) -> bool:
        """The setpoint node reports a refusal at once, so the first report that knows of a commit tells its fate."""
        while self._verdicts and self._verdicts[0][0] < name:
            self._verdicts.popleft()
        if not self._verdicts or self._verdicts[0][0][0] != name[0]:
            return False  # its hand-over was over
        refused = self._verdicts[0][1] < name[1]
        self.refused += refused
        return not refused

    def _with_margin(self, offer: _Offer) -> Commit:
        if self._setup.margin is None:
            return replace(offer.commit, margin_m=self._setup.fixed_margin_m)
        found = next((entry for entry in reversed(self._margins) if entry[0] == offer.name), None)
        if found:
            self.unverified += not found[2]
            return replace(offer.commit, margin_m=found[1])
        self.without_margin += 1
        near = next((entry for entry in reversed(self._margins) if entry[0] < offer.name), None)
        near = near or next(iter(self._margins), None)
        return replace(offer.commit, margin_m=near[1] if near else self._setup.fixed_margin_m)
