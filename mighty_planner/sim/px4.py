"""A stand-in for PX4 with the habits that make it unforgiving, from its source and from flights on its firmware."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.px4.link import Mode, Result
from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.px4_estimator import Estimator

_OFFBOARD_LOSS_S = 1.0  # COM_OF_LOSS_T
_SPOOL_S = 1.0  # COM_SPOOLUP_TIME
_RAMP_S = 2.0  # from the wish to climb until the thrust lifts the vehicle
_ASTRAY_MPS = 5.0  # toward a global position that PX4 no longer has
_DESCENT_MPS, _CLIMB_MPS, _LAND_MPS, _BRAKE_MPS2 = 1.5, 3.0, 0.7, 4.0


class Request(NamedTuple):
    """A VehicleCommand."""

    command: int
    param1: float
    param2: float
    target_system: int
    target_component: int


class Px4StandIn:
    """Setpoints come in its NED frame, and `steer` gives the vehicle its target in the world's."""

    def __init__(self, start: Array, ground_m: float, airborne: bool, system_id: int = 1) -> None:
        self.system_id, self.armed, self.airborne, self._ground_m = system_id, airborne, airborne, ground_m
        self.mode = self.chosen_mode = self._mode_after_landing = Mode.POSITION
        self.failsafe, self.mode_since_us = False, 0
        self.refuses_offboard = self.tethered = False
        self.estimator, self.throttle = Estimator(), 0.0
        self.requests: deque[Request] = deque(maxlen=100)
        self.setpoint: Setpoint | None = None  # stays in force until another comes
        self.setpoints = self.setpoints_out_of_turn = 0
        self._target = _still(np.array(start, dtype=float), 0.0)
        self._heartbeat_s = self._armed_s = self._setpoint_s = -math.inf
        self._ramp_s = 0.0
        self._now_s = 0.0

    @property
    def position_is_valid(self) -> bool:
        return self.estimator.is_valid

    @property
    def offboard_is_available(self) -> bool:
        return self._now_s - self._heartbeat_s < _OFFBOARD_LOSS_S and self.position_is_valid

    def on_heartbeat(self, any_flag: bool, age_s: float) -> None:
        self._heartbeat_s = self._now_s - age_s if any_flag else -math.inf

    def on_setpoint(self, setpoint_ned: Setpoint) -> None:
        """No mode keeps a setpoint from the controller. One that leaves an axis uncontrolled is dropped."""
        self.setpoints += 1
        self.setpoints_out_of_turn += self.mode != Mode.OFFBOARD
        finite = np.isfinite(setpoint_ned[:3])
        if finite.any(axis=0).all() and (finite[:, 0] == finite[:, 1]).all():
            self.setpoint, self._setpoint_s = setpoint_ned, self._now_s

    def on_request(self, request: Request) -> Result | None:
        """The answer, or None for a command that is meant for someone else."""
        self.requests.append(request)
        if request.target_system not in (0, self.system_id) or request.target_component not in (0, 1):
            return None
        if request[:3] == (176, 1, 6):
            return Result.ACCEPTED if self.select(Mode.OFFBOARD) else Result.TEMPORARILY_REJECTED
        if request[:2] == (400, 1):
            if not self.position_is_valid or (self.mode == Mode.OFFBOARD and not self.offboard_is_available):
                return Result.TEMPORARILY_REJECTED
            self.armed, self._armed_s = True, self._now_s
            return Result.ACCEPTED
        if request.command == 21:
            self.select(Mode.LAND)
            return Result.ACCEPTED
        return Result.UNSUPPORTED

    def select(self, mode: Mode) -> bool:
        """As the pilot's switch does. While disarmed, PX4 grants any mode."""
        if mode == Mode.OFFBOARD and (self.refuses_offboard or (self.armed and not self.offboard_is_available)):
            return False
        self.chosen_mode = mode
        self._mode_after_landing = self._mode_after_landing if mode in (Mode.LAND, Mode.RETURN) else mode
        self._enter(mode)
        return True

    def reset_estimate(self, position: Array, shift_ned: Array, turn_rad: float) -> None:
        """Change its estimate of a vehicle at a true position. It corrects only the setpoint that it holds."""
        self.estimator.reset(position, shift_ned, turn_rad)
        if held := self.setpoint:
            self.setpoint = held._replace(position=held.position + shift_ned, yaw_rad=held.yaw_rad + turn_rad)

    def steer(self, now_s: float) -> Setpoint:
        step_s, self._now_s = now_s - self._now_s, now_s
        # The failsafe lasts only as long as its cause.
        lost = self.armed and self.chosen_mode == Mode.OFFBOARD and not self.offboard_is_available
        self._enter(Mode.POSITION if lost else self.chosen_mode, failsafe=lost)
        # Outside Offboard a setpoint lasts until PX4's own next one, and so fights it.
        obeyed = self.setpoint if self.mode == Mode.OFFBOARD or now_s - self._setpoint_s < 0.02 else None
        target = self._filled(self.estimator.to_world(obeyed), step_s) if obeyed else self._own_target(step_s)
        climbs = self.armed and now_s - self._armed_s >= _SPOOL_S and target.position[2] > self._target.position[2]
        self._ramp_s = self._ramp_s + step_s if climbs and not self.tethered else 0.0
        self.airborne = self.airborne or self._ramp_s >= _RAMP_S
        descends = self.mode == Mode.LAND or (self.airborne and target.velocity[2] < -0.3)
        if self.armed and descends and target.position[2] <= self._ground_m:
            self.airborne = self.armed = False
            self.chosen_mode = self._mode_after_landing
            self._target = _still(target.position, target.yaw_rad)
        self._target = target if self.airborne else self._target
        self.estimator.step(step_s, self._target.position, self._target.velocity)
        return self._target

    def _enter(self, mode: Mode, failsafe: bool = False) -> None:
        if mode != self.mode:
            self.mode, self.mode_since_us, self.setpoint = mode, round(self._now_s * 1e6), None
        self.failsafe = failsafe

    def _filled(self, wanted: Setpoint, step_s: float) -> Setpoint:
        """NaN switches a term off, and the vertical speed is clipped."""
        last, (velocity, acceleration, jerk) = self._target, np.nan_to_num(wanted[1:4])
        position = np.where(np.isnan(wanted.position), last.position + velocity * step_s, wanted.position)
        low, high = -1.01 * _DESCENT_MPS, 1.01 * _CLIMB_MPS
        position[2] = last.position[2] + min(max(position[2] - last.position[2], low * step_s), high * step_s)
        velocity[2] = min(max(velocity[2], low), high)
        yaw_rad = last.yaw_rad if math.isnan(wanted.yaw_rad) else wanted.yaw_rad
        return Setpoint(position, velocity, acceleration, jerk, yaw_rad, float(np.nan_to_num(wanted.yaw_rate_radps)))

    def _own_target(self, step_s: float) -> Setpoint:
        """Its own modes brake and stay, and Land then descends, toward the last global position if it has an origin."""
        last = self._target
        astray = self.estimator.has_origin and not self.estimator.has_global_position
        change = np.array([_ASTRAY_MPS * astray, 0.0, -_LAND_MPS]) * (self.mode == Mode.LAND) - last.velocity
        velocity = last.velocity + change * min(1.0, _BRAKE_MPS2 * step_s / max(math.hypot(*change), 1e-9))
        return _still(last.position + velocity * step_s, last.yaw_rad)._replace(velocity=velocity)


def _still(position: Array, yaw_rad: float) -> Setpoint:
    return Setpoint(position, np.zeros(3), np.zeros(3), np.zeros(3), yaw_rad, 0.0)
