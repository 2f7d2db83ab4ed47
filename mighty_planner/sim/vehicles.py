"""What flies the setpoints: a vehicle that follows them exactly, or a quadrotor under an autopilot."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.autopilot import TIGHT, Gains, attitude_control, attitude_for, position_control, rate_control
from mighty_planner.sim.drift import NO_DRIFT, Drift, DriftModel
from mighty_planner.sim.faults import ON_THE_BODY, Fault, in_force
from mighty_planner.sim.rigid_body import ORIENTATION, RATES, ROTORS, STATE_SIZE, VELOCITY, Airframe, integrate
from mighty_planner.sim.world_model import World
from mighty_planner.trajectory.limits import GRAVITY
from mighty_planner.types import Odometry

# The planner's settings for each vehicle, in every world.
VEHICLE_SETTINGS: dict[str, dict[str, Any]] = {
    "ideal": {
        "vehicle.tilt_max": 1.2,
        "vehicle.thrust_min": 2.0,
        "vehicle.thrust_max": 30.0,
        "vehicle.jerk_max": 1000.0,
        "limits.yaw_rate_max": 2.0,
        "px4.shape_setpoints": False,
    },
    "quadrotor": {},  # the defaults are its own
    "tight-quadrotor": {},
}
_GAINS = {"quadrotor": Gains(), "tight-quadrotor": TIGHT}
WIND_MPS = 2.0
ODOMETRY_DELAY_S = 0.02
_CONTROL_STEP_S = 0.002
_TRIM_STEPS, _TRIM_STEP_S = 900, 0.02  # of hovering before the flight, in which the autopilot learns the wind
# Slowly varying noise, three axes each: gusts as a share of the wind; errors of position, velocity and attitude.
_NOISE_SIZES = np.array([0.25, 0.25, 0.12] + [0.007] * 3 + [0.015] * 3 + [math.radians(0.1)] * 3)
_NOISE_TIMES_S = np.array([2.0] * 3 + [3.0] * 3 + [0.2] * 3 + [1.0] * 3)


class Vehicle(Protocol):
    """At time 0 it hovers at its start, facing +x."""

    truth: Odometry  # where it really is
    drift: Drift  # from the world's frame to that of its odometry, in which it takes its setpoints

    def step(self, time_s: float, setpoint: Setpoint) -> None:
        """Fly on to a time, at which a new setpoint takes over."""

    def odometry(self) -> Odometry:
        """The newest estimate that has arrived."""


class Estimator(Protocol):
    """An odometry that takes the place of the quadrotor's modelled one."""

    drift: Drift

    def advance(self, truth: Odometry) -> Odometry:
        """The estimate at the time of a true state."""


def make_vehicle(
    kind: str, start: Array, seed: int = 0, wind_mps: float = WIND_MPS, faults: Sequence[Fault] = ()
) -> Vehicle:
    """Wind, and faults that hold, push or drift, act on the quadrotors alone."""
    return Quadrotor(start, seed, wind_mps, faults, _GAINS[kind]) if kind in _GAINS else IdealVehicle(start)


def config_for(world: World, vehicle: str = "ideal") -> Config:
    """The settings for a vehicle in a world."""
    if vehicle not in VEHICLE_SETTINGS:
        raise InputError(f"the vehicle must be one of {', '.join(VEHICLE_SETTINGS)}, not {vehicle!r}")
    return Config().with_values({**VEHICLE_SETTINGS[vehicle], **world.settings()})


class IdealVehicle:
    """It is at its setpoint, tilted as the acceleration demands, and knows it at once."""

    drift = NO_DRIFT

    def __init__(self, start: Array) -> None:
        self.truth = Odometry(0.0, np.array(start, dtype=float), np.array([0.0, 0.0, 0.0, 1.0]), np.zeros(3))

    def step(self, time_s: float, setpoint: Setpoint) -> None:
        x, y, z = setpoint.acceleration.tolist()
        orientation = np.array(attitude_for((x, y, z + GRAVITY), float(setpoint.yaw_rad)))
        self.truth = Odometry(time_s, setpoint.position, orientation, setpoint.velocity)

    def odometry(self) -> Odometry:
        return self.truth


class Quadrotor:
    """A rigid body in gusty wind. Its autopilot steers by a noisy estimate, which the planner receives late."""

    def __init__(
        self,
        start: Array,
        seed: int = 0,
        wind_mps: float = WIND_MPS,
        faults: Sequence[Fault] = (),
        gains: Gains | None = None,
        frame: Airframe | None = None,
    ) -> None:
        gains, frame = gains or Gains(), frame or Airframe()
        self._random = np.random.default_rng([seed, 2])
        self._faults = [fault for fault in faults if fault.kind in ON_THE_BODY]
        self._drifting, self.drift = DriftModel(start, seed, faults), NO_DRIFT
        self.estimator: Estimator | None = None
        # Plain tuples pass into a kernel several times faster than named ones.
        self._frame, self._gains = tuple(frame), tuple(gains)
        self._link_s, self._in_link = gains.link_s, deque[tuple[float, Setpoint]]()
        bearing = self._random.uniform(0, 2 * math.pi)
        self._mean_wind = wind_mps * np.array([math.cos(bearing), math.sin(bearing), 0.0])
        self._noise = _NOISE_SIZES * self._random.standard_normal(len(_NOISE_SIZES))
        self._state, self._rate, self._integral = np.zeros(STATE_SIZE), np.zeros(STATE_SIZE), np.zeros(3)
        self._state[:VELOCITY], self._state[ORIENTATION + 3] = start, 1.0
        self._state[ROTORS:] = math.sqrt(frame.mass * GRAVITY / (4 * frame.thrust_factor))
        self._demand = np.array([0.0, 0.0, GRAVITY, 0.0, 0.0])
        self._estimates: deque[Odometry] = deque()
        self.truth = IdealVehicle(start).truth
        self._time_s = -_TRIM_STEPS * _TRIM_STEP_S
        hover = Setpoint(self.truth.position, np.zeros(3), np.zeros(3), np.zeros(3), 0.0, 0.0)
        for step in range(1 - _TRIM_STEPS, 1):
            self._noise[:3] = 0  # gusts begin with the flight
            self.step(step * _TRIM_STEP_S, hover)

    def step(self, time_s: float, setpoint: Setpoint) -> None:
        step_s, state = time_s - self._time_s, self._state
        if step_s <= 0:
            return
        grip = next(iter(in_force(self._faults, self._time_s).values()), None)
        if grip is None:
            _fly(self._frame, self._gains, state, self._rate, self._demand, self._mean_wind, self._noise, step_s)
        else:
            state[VELOCITY:ORIENTATION] = np.array(grip.values or (0, 0, 0)) / (grip.until_s - grip.from_s)
            state[:VELOCITY] += step_s * state[VELOCITY:ORIENTATION]
            state[RATES:ROTORS] = self._rate[:] = 0
        self._time_s = time_s
        self.truth = _odometry(time_s, state.copy())
        estimate = self._estimated_state(step_s)
        self._estimates.append(_odometry(time_s, estimate))
        while len(self._estimates) > 1 and self._estimates[1].time_s <= time_s - ODOMETRY_DELAY_S + 1e-9:
            self._estimates.popleft()
        setpoint = self._through_link(time_s, setpoint)
        target, yaw_rad = np.array(setpoint[:3], float), self.drift.yaw_rad
        _steer(self._gains, estimate, self._rate, target, self._integral, step_s, yaw_rad, self._demand)
        self._demand[3], self._demand[4] = setpoint.yaw_rad - yaw_rad, setpoint.yaw_rate_radps

    def odometry(self) -> Odometry:
        return self._estimates[0]

    def _through_link(self, time_s: float, setpoint: Setpoint) -> Setpoint:
        """The newest setpoint that has reached the autopilot."""
        self._in_link.append((time_s + self._link_s, setpoint))
        while len(self._in_link) > 1 and self._in_link[1][0] <= time_s + 1e-9:
            self._in_link.popleft()
        return self._in_link[0][1]

    def _estimated_state(self, step_s: float) -> Array:
        """The state (STATE_SIZE,) in the odometry's frame. It also brings the drift up to date."""
        estimate = _estimate(self._state, self._noise, self._random.standard_normal(12), step_s)
        if self.estimator:
            found, self.drift = self.estimator.advance(self.truth), self.estimator.drift
            estimate[:RATES] = np.concatenate([found.position, found.velocity, found.orientation_xyzw])
        else:
            self._drifting.advance(self._time_s, self.truth.position)
            self.drift = self._drifting.drift
            _apply_drift(estimate, *self.drift)
        return estimate


def _odometry(time_s: float, state: Array) -> Odometry:
    return Odometry(time_s, state[:VELOCITY], state[ORIENTATION:RATES], state[VELOCITY:ORIENTATION])


@kernel
def _steer(
    gains: tuple[float, ...],
    estimate: Array,
    rate: Array,
    target: Array,
    integral: Array,
    step_s: float,
    drift_rad: float,
    demand: Array,
) -> None:
    """The position loop runs in the odometry's frame, which is turned by the drift, and the body in the world's."""
    felt = rate.copy()
    _turn_about_z(felt, VELOCITY, drift_rad)
    demand[0], demand[1], demand[2] = position_control(
        Gains(*gains), estimate, estimate[VELOCITY:], felt, target, integral, step_s
    )
    _turn_about_z(demand, 0, -drift_rad)


@kernel
def _apply_drift(state: Array, yaw_rad: float, shift_m: tuple[float, float, float]) -> None:
    """Take a state (STATE_SIZE,) from the world's frame to the odometry's."""
    _turn_about_z(state, 0, yaw_rad)
    _turn_about_z(state, VELOCITY, yaw_rad)
    for axis in range(3):
        state[axis] += shift_m[axis]
    _turn_about_z(state, ORIENTATION, yaw_rad / 2)  # a quaternion's x and y turn by half the angle, and so do w and z
    _turn_about_z(state, ORIENTATION + 2, -yaw_rad / 2)


@kernel
def _turn_about_z(values: Array, first: int, angle_rad: float) -> None:
    """Turn the x and y that begin at an index."""
    x, y, cos, sin = values[first], values[first + 1], math.cos(angle_rad), math.sin(angle_rad)
    values[first], values[first + 1] = cos * x - sin * y, sin * x + cos * y


@kernel
def _fly(
    frame_values: tuple[float, ...],
    gain_values: tuple[float, ...],
    state: Array,
    rate: Array,
    demand: Array,
    mean_wind: Array,
    noise: Array,
    duration_s: float,
) -> None:
    """Run the inner loops and the body under one demand (5,): thrust per unit mass, yaw and yaw rate."""
    frame, gains = Airframe(*frame_values), Gains(*gain_values)
    wind, commands = np.empty(3), np.empty(4)
    for axis in range(3):
        wind[axis] = mean_wind[axis] + math.hypot(mean_wind[0], mean_wind[1]) * noise[axis]
    thrust = (demand[0], demand[1], demand[2])
    collective = math.sqrt(demand[0] ** 2 + demand[1] ** 2 + demand[2] ** 2)
    steps = max(int(duration_s / _CONTROL_STEP_S + 0.5), 1)
    for _ in range(steps):
        wanted = attitude_control(gains, state, thrust, demand[3], demand[4])
        rate_control(gains, frame, state, rate, wanted, collective, commands)
        integrate(frame, state, commands, wind, duration_s / steps, rate)


@kernel
def _estimate(state: Array, noise: Array, draws: Array, step_s: float) -> Array:
    """Let the noise (12,) wander by standard normal draws (12,), and add its errors to a copy of the state."""
    for i in range(len(noise)):
        kept = math.exp(-step_s / _NOISE_TIMES_S[i])
        noise[i] = kept * noise[i] + math.sqrt(1 - kept * kept) * _NOISE_SIZES[i] * draws[i]
    estimate = state.copy()
    for i in range(ORIENTATION):
        estimate[i] += noise[3 + i]
    x, y, z, w = state[ORIENTATION], state[ORIENTATION + 1], state[ORIENTATION + 2], state[ORIENTATION + 3]
    a, b, c = noise[9] / 2, noise[10] / 2, noise[11] / 2
    turned = (
        x + w * a + y * c - z * b,
        y + w * b + z * a - x * c,
        z + w * c + x * b - y * a,
        w - x * a - y * b - z * c,
    )
    for i in range(4):
        estimate[ORIENTATION + i] = turned[i] / math.sqrt(1 + a * a + b * b + c * c)
    return estimate
