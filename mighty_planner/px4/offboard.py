"""The offboard state machine: steps through the phases, and says what PX4 is sent each 10 ms.

It asks for Offboard only on the ground, so it never takes a flying vehicle from its pilot.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.climb import stop_climb
from mighty_planner.px4.commands import ARM, LAND, OFFBOARD, Command, Requests
from mighty_planner.px4.handover import HELD_BY_REQUEST, CommitReceiver, StreamReport
from mighty_planner.px4.link import POSITION_TIMEOUT_S, Mode
from mighty_planner.px4.phases import STREAMING, Phase
from mighty_planner.px4.stream import Setpoint
from mighty_planner.px4.takeoff import Takeoff
from mighty_planner.px4.watchdogs import CLOCK_STEP_S, Watchdogs
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.yaw import yaw_of

PERIOD_S = 0.01
_PRIME_S = 1.1  # of heartbeats before Offboard is asked for
_HEARTBEAT_PERIOD_S = 0.095  # five in COM_OF_LOSS_T, and few enough for a serial link
_DESCENT_MPS = 0.6  # of a landing in Offboard; PX4's land detector needs more than LNDMC_Z_VEL_MAX
_SETTLE_S = 0.1  # at rest before Land is asked for; a command could else overtake the last setpoints
_LAST_WORD_S = 0.3  # after a fault, for the planner's braking commit
_REFUSED_RESTART_S = 1.0  # of holding, while the two estimates come to agree
_NOTE_S = 10.0  # for which something that is over stays in the status
_ASTRAY_M, _ASTRAY_S = 5.0, 0.5  # a setpoint this far from the vehicle, plus this much flight, is not sent
_LANDING_NOTE, _ASTRAY_NOTE = "handed over to PX4 to land", "left to PX4's failsafe"


class Output(NamedTuple):
    heartbeat: bool
    setpoint: Setpoint | None  # in PX4's frame
    command: Command | None


class Offboard:
    """A person's requests raise InputError where they are refused. Times are on the ROS clock."""

    def __init__(self, config: Config, watchdogs: Watchdogs) -> None:
        self._config, self._watch = config, watchdogs
        self.receiver, self.requests = CommitReceiver(config), Requests()
        self.phase = Phase.STANDBY
        self._since_s = self._steady_s = self._fault_s = self._moved_s = 0.0
        self._now_s: float | None = None
        self._note = ""  # why the phase was entered, or what PX4 refused
        self._hold = ""  # why the vehicle must stay
        self._held_by_request = False
        self._takeoff: Takeoff | None = None  # one that is not over
        self._descending = False  # to land without PX4's Land mode
        self._heartbeat_s = self._restart_refused_s = -math.inf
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
        _refuse("the descent has begun; take over to end it" if self._descending else "")
        if self.phase == Phase.LANDING:
            self._enter(Phase.CLIMBING if self._takeoff else Phase.FLYING)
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
            _refuse("" if self.receiver.has_ended(now_s) else "it is still stopping")
            self._watch.clear_fault()
            if self._takeoff:  # what is left of the climb counts from where the odometry now is
                self._takeoff.shift(self._watch.measured.position[2] - self.receiver.latest.spline.knots[-1, 0, 2])
            self.receiver.fly(self._hover_as_measured(now_s))
        _refuse(self._watch.problem(now_s))
        self._held_by_request, self._note = False, ""
        return "going on"

    def land(self, now_s: float) -> str:
        self._require_vehicle()
        self._enter(Phase.LANDING)
        if self._watch.px4.lands_in_place:
            return "stopping, then handing over to PX4's Land mode"
        return "stopping, then descending in Offboard, since PX4's Land mode might fly sideways"

    def on_commit(self, handover: int, commit: Commit) -> bool:
        may_restart = commit.restart and self._watch.confirms_restart(commit)
        if commit.restart and handover == self.receiver.handover:
            # A planner that is astray offers only restarts, unless it must hold: then it brakes on what is flown.
            self._restart_refused_s = -math.inf if may_restart else self._steady_s
        return self.receiver.offer(handover, commit, may_restart)

    def is_moving(self, now_s: float) -> bool:
        """Whether PX4 would carry the vehicle on if the setpoints ended now."""
        lifting = self._takeoff is not None and self._takeoff.on_ground and self._takeoff.climb_rate_mps > 0
        return lifting or self._descending or self.receiver.is_moving(now_s)

    def step(self, now_s: float) -> Output:
        """Heartbeat and setpoint leave from one loop, so that a dead loop trips PX4's failsafe."""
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
        setpoint = self._within_reach(self._setpoint(now_s))
        return Output(self._heartbeat_is_due(), setpoint, command)

    def report(self, now_s: float) -> StreamReport:
        watch = self._watch
        warning = watch.start_problem(now_s) if self.phase == Phase.STANDBY else watch.px4.origin_problem
        reason = "; ".join(dict.fromkeys(filter(None, (self._note, self._hold, warning, self.receiver.refusal))))
        return self.receiver.report(self.phase, reason, bool(self._hold))

    def _heartbeat_is_due(self) -> bool:
        if self.phase in (Phase.STANDBY, Phase.YIELDED) or self._steady_s - self._heartbeat_s < _HEARTBEAT_PERIOD_S:
            return False
        self._heartbeat_s = self._steady_s
        return True

    def _setpoint(self, now_s: float) -> Setpoint | None:
        """Near the ground it is a climb rate, since PX4 takes off for any position above its own noisy estimate."""
        if self.receiver.stream is None:
            return None
        if self._takeoff or self._descending:  # the ground would be learnt as a gust
            setpoint = self._watch.alignment.to_ned(self.receiver.sample(now_s))
        else:
            setpoint = self._watch.alignment.to_ned(self.receiver.command(now_s, self._watch.confirmed_odometry))
        if self._takeoff and self._takeoff.on_ground:
            down = np.array([0.0, 0.0, -self._takeoff.climb_rate_mps])
            return setpoint._replace(position=np.full(3, math.nan), velocity=down)
        if self._descending:
            setpoint.position[2], setpoint.velocity[2] = math.nan, _DESCENT_MPS
        return setpoint

    def _within_reach(self, setpoint: Setpoint | None) -> Setpoint | None:
        """Whatever put a setpoint far off, PX4 would race there at full speed. Its own failsafe holds the place."""
        if setpoint is None:
            return None
        distance_m = self._watch.px4.distance_m(setpoint.position, self._steady_s)
        if distance_m <= _ASTRAY_M + _ASTRAY_S * math.hypot(*setpoint.velocity):
            return setpoint
        self._enter(Phase.YIELDED, f"{_ASTRAY_NOTE}: the setpoint was {distance_m:.0f} m from PX4's position")
        return None

    def _wait(self, now_s: float) -> None:
        if self.phase == Phase.YIELDED and not self._watch.px4.status.armed:
            self._enter(Phase.STANDBY, self._note)
        elif self.phase == Phase.YIELDED and self._steady_s - self._since_s < 1 and _ASTRAY_NOTE not in self._note:
            # The status, which names the mode, may come after the control mode.
            self._note = self._watch.px4.why_not_offboard(self._steady_s)
        elif self._note == _LANDING_NOTE and not self._watch.px4.status.armed:
            self._note = ""  # an ordinary landing is over; the cause of any other stays to be read

    def _offer(self, now_s: float) -> None:
        if problem := self._watch.takeover_problem(now_s):
            self._enter(Phase.STANDBY, f"no longer ready for Offboard: {problem}")
        elif self._in_offboard:
            self._enter(Phase.FLYING)
            self.receiver.hand_over(self._hover_as_measured(now_s), self._steady_s)

    def _start(self, now_s: float) -> Command | None:
        armed, arming = self._watch.px4.status.armed, self.requests.last == ARM
        if problem := self._watch.takeoff_problem(now_s):
            self._enter(Phase.STANDBY, f"take-off cancelled: {problem}")
        elif (arming and not self._in_offboard) or (armed and not arming):
            self._enter(Phase.STANDBY, "take-off cancelled: the pilot changed the mode or armed")
        elif armed:
            self._enter(Phase.CLIMBING)
            self.receiver.fly(self._hover_as_measured(now_s))
            ground_m, px4_climb_mps = self._watch.measured.position[2], self._watch.px4.climb_rate_mps
            self._takeoff = Takeoff(ground_m, px4_climb_mps, self._steady_s, self._config)
        elif self._watch.px4.position_age_s(self._steady_s) > POSITION_TIMEOUT_S:
            self._since_s = self._steady_s  # the link has stalled, so PX4 has not had the heartbeats
        elif self._steady_s - self._since_s >= _PRIME_S:
            return self.requests.ask(ARM if self._in_offboard else OFFBOARD, self._steady_s)
        return None

    def _climb(self, now_s: float) -> None:
        takeoff, watch = self._takeoff, self._watch
        assert takeoff
        self._stay_if(watch.planner.takeoff_blocker, now_s)
        if self._hold:
            return
        if commit := takeoff.step(
            self.receiver.latest, watch.measured, watch.px4.climb_rate_mps, now_s, self._steady_s
        ):
            self.receiver.fly(commit)
        elif takeoff.has_settled:
            self._enter(Phase.FLYING)
            self._takeoff = None
            self.receiver.hand_over_at_rest(now_s, self._steady_s)
        elif takeoff.failure:
            self._enter(Phase.LANDING, f"take-off abandoned: {takeoff.failure}")

    def _fly(self, now_s: float) -> None:
        astray = self._steady_s - self._restart_refused_s < _REFUSED_RESTART_S
        self._stay_if("the odometry has the vehicle far from its setpoint, and PX4 does not" if astray else "", now_s)
        if not self._hold and self._steady_s - self._since_s > _NOTE_S:
            self._note = ""
        troubled = self._watch.fault or self._watch.problem(now_s)
        if not self.receiver.handover and self.receiver.has_ended(now_s) and not troubled:
            self.receiver.hand_over_at_rest(now_s, self._steady_s)

    def _land(self, now_s: float) -> Command | None:
        self._stay_if("landing", now_s)
        if self.receiver.is_moving(now_s):
            self._moved_s = self._steady_s
            return None
        self.receiver.withdraw()
        if self._steady_s - self._moved_s < _SETTLE_S:
            return None
        self._descending = self._descending or not self._watch.px4.lands_in_place
        return None if self._descending else self.requests.ask(LAND, self._steady_s)

    def _stay_if(self, reason: str, now_s: float) -> None:
        """Work out whether the vehicle must stop. The planner brakes for that; during the climb, we do."""
        watch, held_before = self._watch, bool(self._hold)
        fault = watch.fault and f"{watch.fault}; resume once that is mended"
        self._hold = fault or watch.problem(now_s) or reason or (HELD_BY_REQUEST if self._held_by_request else "")
        self.receiver.confirm(watch.planner.handover, self._steady_s)
        if not watch.fault:
            self._fault_s = self._steady_s
        elif self._steady_s - self._fault_s > _LAST_WORD_S:
            self.receiver.withdraw()
        if self._hold and self._takeoff:
            self._takeoff.pause(self._steady_s)
            if not held_before:
                self.receiver.fly(stop_climb(self.receiver.latest, now_s, self._config))

    def _refused(self, reason: str) -> None:
        if self.phase == Phase.LANDING:
            self._descending, self.requests = True, Requests()
            self._note = "; ".join(filter(None, (self._note, f"{reason}, so it descends in Offboard")))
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
            cause = self._note if self.phase == Phase.LANDING else ""
            outcome = _LANDING_NOTE if landing else "" if self._descending else "PX4 disarmed"
            self._enter(Phase.STANDBY, "; ".join(filter(None, (cause, outcome))))

    def _enter(self, phase: Phase, note: str = "") -> None:
        self.phase, self._note, self._since_s, self.requests = phase, note, self._steady_s, Requests()
        if phase not in STREAMING:
            self.receiver.withdraw()
            self.receiver.stream, self._hold, self._held_by_request = None, "", False
            self._takeoff, self._descending = None, False

    def _follow_clock(self, now_s: float) -> None:
        """Across a step of the clock the last commit is flown on to its end, and then the planner starts anew."""
        gap_s = 0.0 if self._now_s is None else now_s - self._now_s
        self._now_s, self._steady_s = now_s, self._watch.steady(now_s)
        if self.receiver.stream and not 0 <= gap_s <= CLOCK_STEP_S:
            self.receiver.stream.shift(gap_s - PERIOD_S)
            self.receiver.withdraw()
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
