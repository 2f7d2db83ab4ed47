"""The offboard state machine: steps through the phases, and says what PX4 is sent each 10 ms.

It asks for Offboard only on the ground, so it never takes a flying vehicle from its pilot.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.flight.climb import climb, idling, stop_climb
from mighty_planner.flight.commands import ARM, LAND, OFFBOARD, Command, Requests
from mighty_planner.flight.handover import Relay, StreamReport
from mighty_planner.flight.phases import STREAMING, Phase
from mighty_planner.flight.px4 import Mode
from mighty_planner.flight.stream import Setpoint
from mighty_planner.flight.watchdogs import CLOCK_STEP_S, Watchdogs
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.yaw import yaw_of

PERIOD_S = 0.01
_PRIME_S = 1.1  # of heartbeats before Offboard is asked for
_SPOOL_S = 1.0  # PX4's COM_SPOOLUP_TIME
_SETTLE_S = 0.1  # at rest before Land is asked for; a command could else overtake the last setpoints
_LAST_WORD_S = 0.3  # after a fault, for the planner's braking commit
_ARRIVED_M = 0.15  # beyond the tracking margin
_NOTE_S = 10.0  # for which something that is over stays in the status


class Output(NamedTuple):
    heartbeat: bool
    setpoint: Setpoint | None  # in PX4's frame
    command: Command | None


class Offboard:
    """A person's requests raise InputError where they are refused. Times are on the ROS clock."""

    def __init__(self, config: Config, watchdogs: Watchdogs) -> None:
        self._config, self._watch = config, watchdogs
        self.relay, self.requests = Relay(), Requests()
        self.phase = Phase.STANDBY
        self._since_s = self._steady_s = self._fault_s = self._moved_s = 0.0
        self._now_s: float | None = None
        self._note = ""  # why the phase was entered, or what PX4 refused
        self._hold = ""  # why the vehicle must stay
        self._held_by_request = False
        self._top_m: float | None = None  # of a take-off that is not over
        self._on_ground = False  # armed, and the climb has not begun
        self._mode_since_us = 0

    def take_off(self, now_s: float) -> str:
        if self.phase != Phase.STANDBY or self._watch.px4.status.armed:
            raise InputError("the vehicle is armed or starting already; resume takes over a hovering one")
        _refuse(self._watch.takeoff_problem(now_s))
        self._enter(Phase.STARTING)
        return f"arming, then climbing {self._config.px4.takeoff_height:g} m"

    def hold(self, now_s: float) -> str:
        if self.phase in (Phase.STARTING, Phase.OFFERING):
            self._enter(Phase.STANDBY, "cancelled by request")
            return "cancelled"
        self._require_vehicle()
        if self.phase == Phase.LANDING:
            self._enter(Phase.FLYING if self._top_m is None else Phase.CLIMBING)
        self._held_by_request = True
        return "stopping"

    def resume(self, now_s: float) -> str:
        if self.phase in (Phase.STARTING, Phase.LANDING):
            raise InputError(f"the vehicle is {self.phase.value}; hold cancels that")
        if self.phase not in STREAMING:
            _refuse(self._watch.takeover_problem(now_s))
            if self._watch.px4.status.chosen_mode == Mode.OFFBOARD:
                raise InputError("PX4 would return to Offboard by itself; select another mode first")
            self._enter(Phase.OFFERING)
            return "ready: select Offboard on the transmitter"
        if self._watch.fault:
            _refuse(self._watch.start_problem(now_s))
            _refuse("" if self.relay.has_ended(now_s) else "it is still stopping")
            self._watch.clear_fault()
            if self._top_m is not None:  # what is left of the climb counts from where the odometry now is
                self._top_m += self._watch.measured.position[2] - self.relay.latest.spline.knots[-1, 0, 2]
            self.relay.fly(self._hover_as_measured(now_s))
        _refuse(self._watch.problem(now_s))
        self._held_by_request, self._note = False, ""
        return "going on"

    def land(self, now_s: float) -> str:
        self._require_vehicle()
        if problem := self._watch.px4.landing_problem:
            self.hold(now_s)
            raise InputError(f"holding instead: {problem}")
        self._enter(Phase.LANDING)
        return "stopping, then handing over to PX4's Land mode"

    def on_commit(self, handover: int, commit: Commit) -> bool:
        may_restart = commit.restart and 0 < handover == self.relay.handover and self._watch.confirms_restart()
        return self.relay.offer(handover, commit, may_restart)

    def step(self, now_s: float) -> Output:
        """Heartbeat and setpoint leave together, so that a dead loop trips PX4's failsafe."""
        self._follow_clock(now_s)
        self._watch.update(self.phase in STREAMING, PERIOD_S)
        self._follow_px4()
        if self.requests.refusal:
            self._refused(self.requests.refusal)
        steps: dict[Phase, Callable[[float], Command | None]] = {
            Phase.OFFERING: self._offer,
            Phase.STARTING: self._start,
            Phase.CLIMBING: self._climb,
            Phase.FLYING: self._fly,
            Phase.LANDING: self._land,
        }
        command = steps.get(self.phase, self._wait)(now_s)
        setpoint = self._watch.alignment.to_ned(self.relay.sample(now_s)) if self.relay.stream else None
        if setpoint and self._on_ground:
            setpoint = idling(setpoint)
        return Output(self.phase not in (Phase.STANDBY, Phase.YIELDED), setpoint, command)

    def report(self, now_s: float) -> StreamReport:
        waiting = self._watch.start_problem(now_s) if self.phase == Phase.STANDBY else ""
        reason = "; ".join(dict.fromkeys(filter(None, (self._note, self._hold, waiting))))
        return self.relay.report(self.phase, reason, bool(self._hold))

    def _wait(self, now_s: float) -> None:
        if self.phase == Phase.YIELDED and not self._watch.px4.status.armed:
            self._enter(Phase.STANDBY, self._note)
        elif self.phase == Phase.YIELDED and self._steady_s - self._since_s < 1:
            # The status, which names the mode, may come after the control mode.
            self._note = self._watch.px4.why_not_offboard(self._steady_s)

    def _offer(self, now_s: float) -> None:
        if problem := self._watch.takeover_problem(now_s):
            self._enter(Phase.STANDBY, f"no longer ready for Offboard: {problem}")
        elif self._in_offboard:
            self._enter(Phase.FLYING)
            self.relay.hand_over(self._hover_as_measured(now_s), self._steady_s)

    def _start(self, now_s: float) -> Command | None:
        armed, arming = self._watch.px4.status.armed, self.requests.last == ARM
        if problem := self._watch.takeoff_problem(now_s):
            self._enter(Phase.STANDBY, f"take-off cancelled: {problem}")
        elif (arming and not self._in_offboard) or (armed and not arming):
            self._enter(Phase.STANDBY, "take-off cancelled: the pilot changed the mode or armed")
        elif armed:
            self._enter(Phase.CLIMBING)
            self.relay.fly(self._hover_as_measured(now_s))
            self._top_m, self._on_ground = self._watch.takeoff_top[2], True
        elif self._steady_s - self._since_s >= _PRIME_S:
            return self.requests.ask(ARM if self._in_offboard else OFFBOARD, self._steady_s)
        return None

    def _climb(self, now_s: float) -> None:
        assert self._top_m is not None
        self._stay_if(self._watch.planner.takeoff_blocker, now_s)
        if self._hold or not self.relay.has_ended(now_s) or self._steady_s - self._since_s < _SPOOL_S:
            return
        rest = self.relay.latest.spline.knots[-1, 0]
        if abs(rest[2] - self._top_m) > 1e-6:
            self.relay.fly(climb(self.relay.latest, now_s, self._top_m, self._config))
            self._on_ground = False
        elif math.dist(self._watch.measured.position, rest) <= self._config.vehicle.tracking_margin + _ARRIVED_M:
            self._enter(Phase.FLYING)
            self._top_m = None
            self.relay.hand_over_at_rest(now_s, self._steady_s)
        else:
            self._note = "the vehicle has not reached the take-off height"

    def _fly(self, now_s: float) -> None:
        self._stay_if("", now_s)
        if not self._hold and self._steady_s - self._since_s > _NOTE_S:
            self._note = ""
        troubled = self._watch.fault or self._watch.problem(now_s)
        if not self.relay.handover and self.relay.has_ended(now_s) and not troubled:
            self.relay.hand_over_at_rest(now_s, self._steady_s)

    def _land(self, now_s: float) -> Command | None:
        self._stay_if("landing", now_s)
        if self.relay.is_moving(now_s):
            self._moved_s = self._steady_s
            return None
        self.relay.withdraw()
        return self.requests.ask(LAND, self._steady_s) if self._steady_s - self._moved_s >= _SETTLE_S else None

    def _stay_if(self, reason: str, now_s: float) -> None:
        """Work out whether the vehicle must stop. The planner brakes for that; during the climb, we do."""
        watch, held_before = self._watch, bool(self._hold)
        fault = watch.fault and f"{watch.fault}; resume once that is mended"
        self._hold = fault or watch.problem(now_s) or reason or ("held by request" if self._held_by_request else "")
        self.relay.confirm(watch.planner.handover, self._steady_s)
        if not watch.fault:
            self._fault_s = self._steady_s
        elif self._steady_s - self._fault_s > _LAST_WORD_S:
            self.relay.withdraw()
        if self._hold and not held_before and self._top_m is not None:
            self.relay.fly(stop_climb(self.relay.latest, now_s, self._config))

    def _refused(self, reason: str) -> None:
        if self.phase == Phase.LANDING:
            self.hold(self._steady_s)
            self._note = reason
        else:
            self._enter(Phase.STANDBY, f"{reason}; its own message in the ground station says why")

    def _follow_px4(self) -> None:
        """After a gap in the link, PX4 may have left Offboard and come back unseen. Only the mode's time shows that."""
        status = self._watch.px4.status
        if self.phase not in STREAMING:
            self._mode_since_us = status.mode_since_us
        elif not (self._in_offboard and status.armed and status.mode_since_us == self._mode_since_us):
            self._let_go()

    def _let_go(self) -> None:
        landing = self.requests.last == LAND
        if self._watch.px4.status.armed and not landing:
            self._enter(Phase.YIELDED, self._watch.px4.why_not_offboard(self._steady_s))
        else:
            self._enter(Phase.STANDBY, "handed over to PX4 to land" if landing else "PX4 disarmed")

    def _enter(self, phase: Phase, note: str = "") -> None:
        self.phase, self._note, self._since_s, self.requests = phase, note, self._steady_s, Requests()
        if phase not in STREAMING:
            self.relay.withdraw()
            self.relay.stream, self._hold, self._held_by_request = None, "", False
            self._top_m, self._on_ground = None, False

    def _follow_clock(self, now_s: float) -> None:
        """Across a step of the clock the last commit is flown on to its end, and then the planner starts anew."""
        gap_s = 0.0 if self._now_s is None else now_s - self._now_s
        self._now_s, self._steady_s = now_s, self._watch.steady(now_s)
        if self.relay.stream and not 0 <= gap_s <= CLOCK_STEP_S:
            self.relay.stream.shift(gap_s - PERIOD_S)
            self.relay.withdraw()
            self._note, self._since_s = f"the clock stepped by {gap_s:+.1f} s", self._steady_s

    def _require_vehicle(self) -> None:
        if self.phase not in STREAMING:
            raise InputError(f"the pilot or PX4 has the vehicle ({self.phase.value})")

    def _hover_as_measured(self, now_s: float) -> Commit:
        state = self._watch.measured
        return Commit.hover(0, now_s, state.position, yaw_of(state.orientation_xyzw))

    @property
    def _in_offboard(self) -> bool:
        return self._watch.px4.in_offboard(self._steady_s)


def _refuse(problem: str) -> None:
    if problem:
        raise InputError(problem)
