"""The figures of a flight, and the ways in which it failed."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.sim.log import SETPOINT_RATE_HZ, Log
from mighty_planner.sim.referee import Referee
from mighty_planner.trajectory.limits import GRAVITY
from mighty_planner.types import State, Status

DELAY_S = 0.02  # charged for a scan to arrive, and again for a plan
_STEP_S = 1 / SETPOINT_RATE_HZ
_LIMIT_SLACK = 1e-3  # relative
_FENCE_SLACK_M = 0.01
_JUMP = 5e-3  # m and m/s in one step


class Work:
    """What the planner did, and how long it took."""

    def __init__(self) -> None:
        self.scan_ms, self.replan_ms = array("d"), array("d")
        self.stage_ms: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self.commits = self.refused_commits = self.unverified_commits = self.restarts = 0

    def add_replan(self, elapsed_ms: float, stage_ms: Mapping[str, float]) -> None:
        self.replan_ms.append(elapsed_ms)
        for stage, ms in stage_ms.items():
            self.stage_ms[stage].append(ms)

    def counts(self) -> dict[str, int]:
        counts = {
            name: getattr(self, name) for name in ("commits", "unverified_commits", "refused_commits", "restarts")
        }
        return {"scans": len(self.scan_ms), "replans": len(self.replan_ms), **counts}

    def timings(self) -> dict[str, Any]:
        return {
            "replan_ms": _spread(self.replan_ms),
            "scan_ms": _spread(self.scan_ms),
            "stage_ms": {stage: _spread(times) for stage, times in self.stage_ms.items()},
            "late_replans": sum(ms > 1000 * DELAY_S for ms in self.replan_ms),
            "late_scans": sum(ms > 1000 * DELAY_S for ms in self.scan_ms),
        }


def _spread(times_ms: Sequence[float]) -> dict[str, float]:
    values = np.array(times_ms or [0.0])
    figures = (np.median(values), np.percentile(values, 99), values.max(), values.mean())
    return {name: round(float(value), 4) for name, value in zip(("median", "p99", "max", "mean"), figures)}


def figures(log: Log, referee: Referee, config: Config) -> dict[str, Any]:
    """The paper's metrics and the clearances. None stands for a figure that the flight does not have."""
    setpoints = log.setpoints
    jerk = _norms(np.diff(setpoints[:, 2], axis=0)) / _STEP_S
    measured = {
        "travel_s": referee.arrival_s,
        "duration_s": log.times_s[-1],
        "length_m": _norms(np.diff(log.positions, axis=0)).sum(),
        "jerk_integral": jerk.sum() * _STEP_S,
        "jerk_rms": math.sqrt((jerk**2).mean()),
        "peak_speed": _norms(setpoints[:, 1]).max(),
        "peak_acceleration": _norms(setpoints[:, 2]).max(),
        "peak_jerk": jerk.max(),
        "clearance_m": referee.clearance_m,
        "mover_clearance_m": referee.mover_clearance_m,
        "commit_clearance_m": referee.commit_clearance_m,
        "tracking_error_m": log.errors_m.max(),
        "margin_m": np.median(log.margins_m),
        "margin_used": (log.errors_m / log.margins_m).max(),
        "drift_m": _norms(log.positions_in_odometry - log.positions).max(),
    }
    return {
        **{name: None if x is None or not math.isfinite(x) else round(float(x), 4) for name, x in measured.items()},
        "goals_reached": referee.goals_reached,
        "unsafe_commits": referee.unsafe_commits,
        "violations_percent": _violations(setpoints, jerk, config),
    }


def _violations(setpoints: Array, jerk: Array, config: Config) -> dict[str, float]:
    """The share of setpoints beyond each limit."""
    limits, vehicle, loose = config.limits, config.vehicle, 1 + _LIMIT_SLACK
    position, velocity, acceleration = setpoints[:, 0], setpoints[:, 1], setpoints[:, 2]
    thrust = _norms(acceleration + (0, 0, GRAVITY))
    within = {
        "speed": _norms(velocity) <= limits.v_max * loose,
        "acceleration": _norms(acceleration) <= limits.a_max * loose,
        "jerk": jerk <= min(limits.j_max, vehicle.jerk_max) * loose,
        "climb": velocity[:, 2] <= vehicle.climb_max * loose,
        "descent": -velocity[:, 2] <= vehicle.descent_max * loose,
        "tilt": acceleration[:, 2] + GRAVITY >= thrust * math.cos(vehicle.tilt_max * loose),
        "thrust": (thrust >= vehicle.thrust_min / loose) & (thrust <= vehicle.thrust_max * loose),
        "fence": np.maximum(config.fence.min - position, position - config.fence.max).max(axis=1) <= _FENCE_SLACK_M,
    }
    return {name: float(f"{100 * (~kept).mean():.3g}") for name, kept in within.items()}


def outcome(referee: Referee, status: Status, ending: str) -> tuple[str, str]:
    """The outcome and its reason. The planner's word counts only for `unreachable`."""
    if referee.contact:
        return "collision", referee.contact
    if referee.arrival_s is not None and referee.arrival_s <= referee.world.time_limit:
        return "reached", ""
    if status.state is State.UNREACHABLE:
        return "unreachable", status.reason
    if referee.arrival_s is not None:
        return "timeout", f"it arrived after {referee.arrival_s:g} s, and the limit was {referee.world.time_limit:g} s"
    state = f"{status.state.value} ({status.reason})" if status.reason else status.state.value
    return "timeout", f"{ending} with {referee.goals_reached} of {len(referee.goals)} goals reached; it was {state}"


def failures(summary: Mapping[str, Any], log: Log, referee: Referee, config: Config, handled: bool) -> list[str]:
    """Each as `kind: detail`, the gravest first. A vehicle that was `handled`, so held or pushed, may restart."""
    world, end = referee.world, log.setpoints[-1]
    right = summary["outcome"] in (("reached",) if world.reachable else ("reached", "unreachable"))
    broken = [name for name, percent in summary["violations_percent"].items() if percent]
    if summary["restarts"] and handled:
        broken = [name for name in broken if name != "jerk"]
    unsafe = referee.unsafe_commits and config.planner.safety_rule
    hasty = summary["outcome"] == "unreachable" and summary["length_m"] < math.dist(world.start, world.goals[0])
    checks = {
        f"{summary['outcome']}: {summary['reason']}": not right,
        f"violation: of {', '.join(broken)}": broken,
        f"unsafe commit: {referee.unsafe_commits} led into an obstacle, from {referee.first_unsafe_commit_s} s": unsafe,
        f"jump: in the setpoints, with {summary['restarts']} restarts": not handled and _jumps(log, config),
        f"tracking: {summary['margin_used']} times its margin from the setpoint": (
            not handled and not (summary["margin_used"] or 0) <= 1
        ),
        "no rest: still moving at the end": not referee.contact and (_norms(end[1:3]) > (0.05, 0.2)).any(),
        "gave up: without going to look": right and hasty,
    }
    return [cause for cause, failed in checks.items() if failed]


def _jumps(log: Log, config: Config) -> bool:
    """Whether position or velocity ever departs from the integral of its derivative."""
    values, rates = log.setpoints[:, :2], log.setpoints[:, 1:3]
    gaps = np.diff(values, axis=0) - (rates[1:] + rates[:-1]) * (_STEP_S / 2)
    return not np.abs(gaps).max() <= _JUMP + config.limits.j_max * _STEP_S**2 / 4


def _norms(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=1)
