"""How the odometry's frame moves away from the world's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.sim.faults import Fault, in_force

_STEADY_M = 50.0  # the error keeps its direction over about this distance
_VERTICAL = 0.3  # gravity and the ground hold the height better than anything holds x and y


class Drift(NamedTuple):
    """The rigid motion from the world's frame to the odometry's at one moment: a turn about z, then a shift."""

    yaw_rad: float = 0.0
    shift_m: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @staticmethod
    def between(in_world: Array, in_odometry: Array, yaw_rad: float) -> Drift:
        """From one place (3,) in both frames."""
        x, y, z = (in_odometry - turned(in_world, yaw_rad)).tolist()
        return Drift(yaw_rad, (x, y, z))

    def to_odometry(self, points: Array) -> Array:
        """Points (3,) or (N, 3)."""
        return points if self == NO_DRIFT else turned(points, self.yaw_rad) + self.shift_m

    def to_world(self, points: Array) -> Array:
        """Points (3,) or (N, 3)."""
        return points if self == NO_DRIFT else turned(points - self.shift_m, -self.yaw_rad)


NO_DRIFT = Drift()


def about_z(angle_rad: float) -> Array:
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def turned(vectors: Array, yaw_rad: float) -> Array:
    """Vectors (3,) or (N, 3), turned about z."""
    return vectors @ about_z(-yaw_rad)


class DriftModel:
    """Adds up the errors of position and yaw that the `drift` fault gives for each metre flown."""

    def __init__(self, start: Array, seed: int, faults: Sequence[Fault]) -> None:
        self._faults = [fault for fault in faults if fault.kind == "drift"]
        self._random = np.random.default_rng([seed, 4])
        # The way of the position's error, as a bearing and a phase for its height, and a phase for the yaw's.
        self._phases = np.append(self._random.uniform(0, 2 * math.pi, 2), math.pi * self._random.integers(2))
        self._last = np.array(start, dtype=float)
        self._error = np.zeros(4)
        self.drift = NO_DRIFT

    def advance(self, time_s: float, position: Array) -> None:
        """The vehicle has truly flown on to a position (3,)."""
        if fault := in_force(self._faults, time_s).get("drift"):
            percent, degrees_per_m = fault.values
            draws = self._random.standard_normal(3)
            _grow(self._error, self._phases, self._last, position, draws, percent / 100, math.radians(degrees_per_m))
            x, y, z, yaw_rad = self._error.tolist()
            self.drift = Drift(yaw_rad, (x, y, z))
        self._last = position


@kernel
def _grow(error: Array, phases: Array, last: Array, now: Array, draws: Array, share: float, yaw_radpm: float) -> None:
    """Update the shift and yaw (4,) and the phases (3,) for a step between positions (3,), by normal draws (3,)."""
    step_m = math.sqrt((now[0] - last[0]) ** 2 + (now[1] - last[1]) ** 2 + (now[2] - last[2]) ** 2)
    for i in range(3):
        phases[i] += draws[i] * math.sqrt(step_m / _STEADY_M)
    before, after = error[3], error[3] + yaw_radpm * step_m * math.cos(phases[2])
    # The frame turns about the vehicle, so that an error of yaw shows only in the way that is flown afterwards.
    cos, sin = math.cos(before) - math.cos(after), math.sin(before) - math.sin(after)
    rise = _VERTICAL * math.sin(phases[1])
    level_m = share * step_m * math.sqrt(1 - rise * rise)
    error[0] += cos * now[0] - sin * now[1] + level_m * math.cos(phases[0])
    error[1] += sin * now[0] + cos * now[1] + level_m * math.sin(phases[0])
    error[2] += share * step_m * rise
    error[3] = after
