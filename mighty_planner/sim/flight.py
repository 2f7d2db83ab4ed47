"""The flight loop. Delays are charged in simulated time, so the same inputs give the same flight on any machine."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.planner import Planner
from mighty_planner.px4.stream import SetpointStream
from mighty_planner.sim import metrics
from mighty_planner.sim.faults import ON_THE_BODY, Fault, with_ordinary
from mighty_planner.sim.lidar import Lidar
from mighty_planner.sim.lidar_odometry import LidarOdometry
from mighty_planner.sim.log import SETPOINT_RATE_HZ, Log
from mighty_planner.sim.referee import Referee
from mighty_planner.sim.vehicles import WIND_MPS, Quadrotor, config_for, make_vehicle
from mighty_planner.sim.world_file import check_flyable
from mighty_planner.sim.world_model import World
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Event, Scan, State, Waypoint

MOVER_SOURCES = ("known", "tracked")
ODOMETRIES = ("model", "kiss-icp")
_WATCH_STEPS = 10  # between the referee's looks, and between reports of known movers
_DELAY_STEPS = round(metrics.DELAY_S * SETPOINT_RATE_HZ)
_STOPPING_S = 60.0  # allowed after the time limit
_SETTLING_S = 2.0  # allowed for the vehicle to arrive after its setpoint has
_EVENTS = 2000


@dataclass(frozen=True)
class Conditions:
    """What a flight depends on, beside its world and settings."""

    vehicle: str = "ideal"
    seed: int = 0
    movers: str = "tracked"  # or "known": the planner is given their paths, and its tracker is off
    wind_mps: float = WIND_MPS  # the ideal vehicle does not feel it
    faults: tuple[Fault, ...] = ()  # beside the quadrotor's ordinary ones, or in place of those of their kind
    odometry: str = "model"  # or "kiss-icp", which runs on the scans
    returns: bool = False  # from the last goal to the start, along the way that it came

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"the seed must be 0 or more, not {self.seed}")
        if self.movers not in MOVER_SOURCES:
            raise InputError(f"movers must be one of {', '.join(MOVER_SOURCES)}, not {self.movers!r}")
        if not 0 <= self.wind_mps <= 20:
            raise InputError(f"the wind must be from 0 to 20 m/s, not {self.wind_mps:g}")
        if self.handled and self.vehicle == "ideal":
            raise InputError("the ideal vehicle cannot be held or pushed; use the quadrotor")
        if self.odometry not in ODOMETRIES:
            raise InputError(f"the odometry must be one of {', '.join(ODOMETRIES)}, not {self.odometry!r}")
        drifts = any(fault.kind == "drift" and any(fault.values) for fault in self.faults)
        if self.vehicle == "ideal" and (drifts or self.odometry != "model"):
            raise InputError("the ideal vehicle's odometry is exact; for drift or kiss-icp use the quadrotor")
        if drifts and self.odometry != "model":
            raise InputError(f"the drift fault is for the modelled odometry; {self.odometry} has a drift of its own")

    @property
    def handled(self) -> bool:
        return any(fault.kind in ON_THE_BODY for fault in self.faults)

    def applied_to(self, config: Config) -> Config:
        return config.with_values({"movers.track": False}) if self.movers == "known" else config


@dataclass(frozen=True)
class Hooks:
    """Ways to watch a flight or to interfere with it."""

    cut_off_s: float = math.inf  # the planner dies at this time, and the flight ends once the vehicle rests
    new_goals: Sequence[tuple[float, Any]] = ()  # times, and the goals (G, 3) that replace the old ones then
    linger_s: float = 0.0  # fly on for so long after the planner has finished
    on_step: Callable[[Flight], None] | None = None  # after each setpoint
    recorder: Any = None  # a report's Recorder
    bag: Any = None  # a BagWriter
    planner: Any = None  # stands in for a new Planner
    stopwatch: Callable[[], float] = time.perf_counter


def fly(
    world: World, config: Config | None = None, conditions: Conditions | None = None, hooks: Hooks | None = None
) -> Flight:
    """Fly to the end. The configuration, by default `config_for(world, vehicle)`, has the last word on the limits."""
    conditions = conditions or Conditions()
    flight = Flight(world, config or config_for(world, conditions.vehicle), conditions, hooks or Hooks())
    while not flight.summary:
        flight.step()
    return flight


class Flight:
    """A flight under way. When it is over, `summary` is filled."""

    def __init__(self, world: World, config: Config, conditions: Conditions, hooks: Hooks) -> None:
        self.config = conditions.applied_to(config)
        self.world = replace(
            world.as_flown(config), time_limit=world.time_limit * (1 + conditions.returns) + hooks.linger_s
        )
        check_flyable(self.world)
        self.conditions, self._hooks = conditions, hooks
        self.planner = hooks.planner or Planner(self.config, stopwatch=hooks.stopwatch)
        faults = with_ordinary(conditions.vehicle, conditions.faults)
        self.vehicle = make_vehicle(conditions.vehicle, world.start, conditions.seed, conditions.wind_mps, faults)
        self.lidar = Lidar(self.world, self.config, conditions.seed, faults)
        self._lidar_odometry = None
        if conditions.odometry == "kiss-icp" and isinstance(self.vehicle, Quadrotor):
            self._lidar_odometry = self.vehicle.estimator = LidarOdometry(
                self.vehicle.truth, config.lidar, self.lidar.mount_error, conditions.seed
            )
        self._scan_steps = round(self.lidar.period_s * SETPOINT_RATE_HZ)
        # A planner from the hooks may have other limits, so only the referee judges it.
        self.stream = SetpointStream(Commit.hover(0, 0.0, world.start, 0.0), None if hooks.planner else config)
        self.referee, self.work = Referee(self.world), metrics.Work()
        self.log = Log(self.world.time_limit + _STOPPING_S + 1)
        self.events: deque[Event] = deque(maxlen=_EVENTS)
        self.summary: dict[str, Any] = {}
        self.time_s = 0.0
        self._step = 0
        self._in_transit: deque[tuple[int, Commit]] = deque()
        self._goal_changes = deque([(0.0, world.goals), *sorted(hooks.new_goals, key=lambda change: change[0])])
        self._odometry_s, self._finished_s = -math.inf, math.inf
        self._status = self.planner.status  # the last one before the time limit
        self._held, self._must_return = False, conditions.returns
        self._began = hooks.stopwatch()

    def step(self) -> None:
        """One setpoint, and all that happens until the next."""
        self.time_s = self._step / SETPOINT_RATE_HZ
        self._deliver_commits()
        setpoint = self.stream.sample(self.time_s)
        shaped = self.conditions.vehicle != "ideal" and self.config.px4.shape_setpoints
        self.vehicle.step(
            self.time_s, self.stream.command(self.time_s, self.vehicle.odometry()) if shaped else setpoint
        )
        self.log.add(self.vehicle.truth, setpoint, self.vehicle.drift, self.stream.in_force(self.time_s).margin_m)
        planner_lives = self.time_s < self._hooks.cut_off_s
        scan = self._scan() if planner_lives or self._lidar_odometry else None
        if scan and self._lidar_odometry:
            self._lidar_odometry.add_scan(scan)
        if planner_lives:
            self._send_odometry()
            self._send_scan(scan)
            self._send_goals()
            self._replan()
        if self._hooks.on_step:
            self._hooks.on_step(self)
        if self._step and self._step % _WATCH_STEPS == 0:
            self._watch()
            if ending := self._ending():
                self.summary = self._summarise(ending)
        self._step += 1

    def _deliver_commits(self) -> None:
        while self._in_transit and self._in_transit[0][0] <= self._step:
            commit = self._in_transit.popleft()[1]
            if not self._hooks.planner:
                self.stream.set_limits(self.planner.limits)
            if self.stream.offer(commit):
                self.work.commits += 1
                self.work.unverified_commits += not self.stream.latest.verified
                self.work.restarts += commit.restart
            else:
                self.work.refused_commits += 1
                self.planner.adopt(self.stream.latest)

    def _tell(self, method: str, news: Any) -> float:
        """Pass an input to the planner and to the bag. Returns the planner's time in ms."""
        if self._hooks.bag:
            getattr(self._hooks.bag, method)(self.time_s, news)
        began = self._hooks.stopwatch()
        getattr(self.planner, method)(news)
        return 1000 * (self._hooks.stopwatch() - began)

    def _send_odometry(self) -> None:
        odometry = self.vehicle.odometry()
        if odometry.time_s > self._odometry_s:
            self._odometry_s = odometry.time_s
            self._tell("add_odometry", odometry)
        if not self._step:
            self.planner.begin(self.stream.latest)

    def _scan(self) -> Scan | None:
        """The one that arrives at this step, if any."""
        first = self._step - _DELAY_STEPS - self._scan_steps
        if first < 0 or first % self._scan_steps:
            return None
        poses = slice(first, first + self._scan_steps + 1)
        return self.lidar.scan(first / SETPOINT_RATE_HZ, self.log.positions[poses], self.log.orientations_xyzw[poses])

    def _send_scan(self, scan: Scan | None) -> None:
        if scan is not None:
            self.work.scan_ms.append(self._tell("add_scan", scan))
            if self._hooks.recorder:
                self._hooks.recorder.add_scan(self.time_s, self.work.scan_ms[-1])

    def _send_goals(self) -> None:
        """And the movers' paths, where they are known."""
        while self._goal_changes and self._goal_changes[0][0] <= self.time_s:
            self.referee.set_goals(self._goal_changes.popleft()[1])
            self._tell("set_goals", [Waypoint(goal.copy()) for goal in self.referee.goals])
            self._finished_s = math.inf
        if self._turns_back():
            self._must_return, self._finished_s = False, math.inf
            goals = self.planner.return_to_start()
            self.referee.set_goals(self.world.start)
            if self._hooks.bag:
                self._hooks.bag.set_goals(self.time_s, goals)
        if self.conditions.movers == "known" and self.world.has_movers and self._step % _WATCH_STEPS == 0:
            to_odometry = self.vehicle.drift.to_odometry
            paths = [
                replace(path, positions=to_odometry(path.positions)) for path in self.world.mover_paths(self.time_s)
            ]
            self.planner.set_obstacles(paths, self.time_s)
            if self._hooks.bag:
                self._hooks.bag.set_obstacles(self.time_s, paths)

    def _turns_back(self) -> bool:
        return self._must_return and self._status.state is State.REACHED and self.referee.arrival_s is not None

    def _replan(self) -> None:
        rate, hooks = self.config.planner.rate, self._hooks
        if self._step * rate // SETPOINT_RATE_HZ == (self._step - 1) * rate // SETPOINT_RATE_HZ:
            return
        if self.time_s > self.world.time_limit and not self._held:
            self._held = True
            self.planner.hold("the time limit has passed")
        began = hooks.stopwatch()
        commit = self.planner.replan(self.time_s)
        self.work.add_replan(1000 * (hooks.stopwatch() - began), self.planner.stage_ms)
        self._status = self._status if self._held else self.planner.status
        events = self.planner.take_events()
        self.events.extend(events)
        if commit is not None:
            self._in_transit.append((self._step + _DELAY_STEPS, commit))
            self.referee.check_commit(self.time_s, commit, self.vehicle.drift)
            if hooks.bag:
                hooks.bag.add_commit(self.time_s, commit)
        if hooks.recorder:
            for event in events:
                hooks.recorder.add_event(event)
            hooks.recorder.add_replan(self.planner, self.time_s, commit, self.work.replan_ms[-1])

    def _watch(self) -> None:
        log, new, flown = self.log, slice(-_WATCH_STEPS, None), slice(-_WATCH_STEPS - 1, None)
        clearances_m = self.referee.watch(log.times_s[flown], log.positions[flown], log.positions_in_odometry[flown])
        if self._hooks.recorder:
            self._hooks.recorder.add_states(log.times_s[new], log.positions[new], log.setpoints[new], clearances_m)

    def _ending(self) -> str:
        """Why the flight is over, or nothing."""
        if self.referee.contact:
            return "it collided"
        if self.time_s >= self.world.time_limit + _STOPPING_S:
            return "it did not stop after the time limit"
        if not _at_rest(self.log.setpoints[-1], [self.stream.latest, *(commit for _, commit in self._in_transit)]):
            return ""
        if self.time_s >= self._hooks.cut_off_s:
            return "the planner was cut off"
        if self._held:
            return "the time limit passed"
        if self._status.state not in (State.REACHED, State.UNREACHABLE) or self._goal_changes:
            return ""
        if self._turns_back():
            return ""
        self._finished_s = min(self._finished_s, self.time_s)
        unconfirmed = self._status.state is State.REACHED and self.referee.arrival_s is None
        wait_s = max(self._hooks.linger_s, _SETTLING_S if unconfirmed else 0.0)
        return "the planner finished" if self.time_s >= self._finished_s + wait_s else ""

    def _summarise(self, ending: str) -> dict[str, Any]:
        outcome, reason = metrics.outcome(self.referee, self._status, ending)
        facts = {
            "outcome": outcome,
            "reason": reason,
            **metrics.figures(self.log, self.referee, self.config),
            **self.work.counts(),
            "fingerprint": self.log.fingerprint(),
        }
        failures = metrics.failures(facts, self.log, self.referee, self.config, self.conditions.handled)
        pace = round(self.time_s / max(self._hooks.stopwatch() - self._began, 1e-9), 2)
        return {"success": not failures, "failures": failures, **facts, **self.work.timings(), "real_time_factor": pace}


def _at_rest(setpoint: Array, commits: Sequence[Commit]) -> bool:
    """Whether a setpoint (4, 3) is still, and none of the commits will take it elsewhere."""
    if np.abs(setpoint[1:3]).max() > 0.01:
        return False
    return all(math.dist(commit.spline.knots[-1, 0], setpoint[0]) < 0.01 for commit in commits)
