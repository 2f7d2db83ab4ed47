"""Learns how far the vehicle strays from its plan, and gives each trajectory its tracking margin.

The mean square of the error has two parts. One is there at rest, from gusts and the estimator. The other grows with the
effort, which is mostly the recent change of velocity: a position loop lags that, and not a steady flight.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import along, minus, norm, point_of
from mighty_planner.config import UNMEASURED_M
from mighty_planner.trajectory.allowance import usable_acceleration
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline, sample_spline
from mighty_planner.types import Odometry

CREEP_MPS = 0.25  # the speed in the narrowest gap
_CHANGE_S, _SPEED_SHARE = 0.7, 0.15  # the effort is the velocity's change over about this time, plus a share of speed
_BRAKING = 0.8  # of the usable acceleration
_EFFORT_FADES_S = 1.0  # since the error comes after the effort
_CALM_MPS = 0.4  # of effort, under which an error tells of the vehicle at rest
_FIRST = np.array([0.04, 0.033])  # cautious guesses of the error at rest in m, and for each m/s of effort
_LEAST, _MOST = 0.004, 0.18  # from the one they can still grow quickly; the other is a vehicle that is being held
_QUICKEST_S, _SLOWEST_S = 1.2, 8.0  # each part's memory grows from the one to the other, with half of its evidence
# Routes count on a share of the margin until so much calm flight has been measured, so that no door is given up early.
_HOPED_SHARE, _MEASURED_S = 0.25, 6.0
_OUTLIER = 9.0  # mean squares; a greater error teaches no more than this one
_SMOOTHING_S, _AHEAD_S = 0.25, 0.4  # against the odometry's noise; the look ahead makes up for that, and a little more
# Root mean squares in a margin. At rest, the odometry's noise explains some of the error, which is then brief and
# spread over three axes. The rest is gusts. They last, and move the vehicle twice as far once the feedback has faded.
_NOISE_DEVIATIONS, _GUST_DEVIATIONS, _EFFORT_DEVIATIONS = 1.7, 5.5, 3.6
_ERROR_PER_NOISE, _MOST_NOISE_M, _NOISE_S = 2.2, 0.04, 2.0  # the error that noise explains, and the memory of noise
_ON_GNSS_S = 0.075  # the least error for each m/s of effort: without the odometry, a stop is flown in PX4's own frame
_PUSH_S = 3.0  # before a restart, of which nothing is kept
_SURPLUS = 1.15  # of a margin over the present error


class TrackingMargin:
    """No margin is less than `floor_m`."""

    def __init__(self, floor_m: float, on_gnss: bool = False) -> None:
        self.floor_m, self._least_per_effort_s = floor_m, _ON_GNSS_S if on_gnss else 0.0
        self._squares, self._noise_m2 = _FIRST**2, 0.0
        self.begin()

    def begin(self) -> None:
        """At a hand-over. The setpoint stream may have to learn the vehicle anew, so this is cautious again too."""
        self._squares, self._evidence_s, self._calm_s = np.maximum(self._squares, _FIRST**2), np.zeros(2), 0.0
        self._earlier = deque([(-math.inf, self._squares)])
        self._time_s, self._effort_mps = -math.inf, 0.0
        self._errors, self._mean_velocity = np.zeros((2, 3)), np.zeros(3)
        self.error_m = 0.0  # where the present error is heading

    def restart(self) -> None:
        """What pushed the vehicle away says little of how it flies, so it goes back to what it knew before."""
        self._squares, self._errors, self.error_m = self._earlier[0][1], np.zeros((2, 3)), 0.0
        self._earlier = deque([(self._time_s, self._squares)])

    def shadow(self, odometry: Odometry) -> None:
        """For a vehicle that does not follow the commits, and so keeps the first guesses."""
        self._mean_velocity, self._calm_s = odometry.velocity.copy(), _MEASURED_S

    def observe(self, odometry: Odometry, planned: Array) -> None:
        """The plan's state (3, 3) is for the odometry's time."""
        step_s, self._time_s = min(odometry.time_s - self._time_s, _SMOOTHING_S), odometry.time_s
        if step_s <= 0:
            return
        errors = np.array([odometry.position, odometry.velocity]) - planned[:2]
        self._errors += (errors - self._errors) * -math.expm1(-step_s / _SMOOTHING_S)
        self._mean_velocity += (planned[1] - self._mean_velocity) * -math.expm1(-step_s / _CHANGE_S)
        effort_mps = math.dist(planned[1], self._mean_velocity) + _SPEED_SHARE * math.hypot(*planned[1])
        self._effort_mps = max(effort_mps, self._effort_mps * math.exp(-step_s / _EFFORT_FADES_S))
        self.error_m = max(math.hypot(*self._errors[0]), math.hypot(*(self._errors[0] + _AHEAD_S * self._errors[1])))
        # What the smoothed errors do not foresee of the position is noise.
        noise = errors[0] - self._errors[0] - _SMOOTHING_S * self._errors[1]
        self._noise_m2 += (noise @ noise - self._noise_m2) * step_s / min(self._evidence_s[0] + step_s, _NOISE_S)
        self._earlier.append((self._time_s, self._squares))
        while self._earlier[1][0] < self._time_s - _PUSH_S:
            self._earlier.popleft()
        self._learn(float(self._errors[0] @ self._errors[0]), step_s)

    def for_spline(self, spline: Spline) -> float:
        """For one that is about to be flown, to its end."""
        effort_mps = _greatest_effort(spline.knots, spline.durations, self._mean_velocity)
        return max(self._learnt_m(effort_mps), self.for_present_error_m)

    def at_speed(self, speed_mps: float, limits: Limits) -> float:
        """For flight at a speed, with the turns and the stop that go with it."""
        return self._learnt_m(_effort_at(speed_mps, limits))

    def speed_within(self, margins_m: Array, limits: Limits) -> Array:
        """The speeds (N,), from creeping up to the limit, that need no more than these margins (N,)."""
        speeds_mps = np.geomspace(min(CREEP_MPS, limits.v_max), limits.v_max, 8)
        return np.asarray(np.interp(margins_m, [self.at_speed(speed, limits) for speed in speeds_mps], speeds_mps))

    @property
    def for_present_error_m(self) -> float:
        return max(_SURPLUS * self.error_m, self.floor_m)

    @property
    def for_routes_m(self) -> float:
        """What a gap must leave for the vehicle to creep through."""
        share = _HOPED_SHARE + (1 - _HOPED_SHARE) * min(self._calm_s / _MEASURED_S, 1.0) ** 2
        return self.floor_m + share * (self._learnt_m(1.5 * CREEP_MPS) - self.floor_m)

    def _learnt_m(self, effort_mps: float) -> float:
        at_rest_m, per_effort_s = np.sqrt(self._squares).tolist()
        per_effort_s = max(per_effort_s, self._least_per_effort_s)
        noise_m = min(at_rest_m, _ERROR_PER_NOISE * math.sqrt(self._noise_m2), _MOST_NOISE_M)
        resting_m = _NOISE_DEVIATIONS * noise_m + _GUST_DEVIATIONS * (at_rest_m - noise_m)
        return max(math.hypot(UNMEASURED_M, resting_m, _EFFORT_DEVIATIONS * per_effort_s * effort_mps), self.floor_m)

    def _learn(self, square_m2: float, step_s: float) -> None:
        """Each part moves toward the error by its share of the expected one."""
        calm, parts = (1 + (self._effort_mps / _CALM_MPS) ** 2) ** -2, self._squares * (1.0, self._effort_mps**2)
        weights_s = step_s * parts / parts.sum() * ((1 + calm) / 2, 1.0)
        self._calm_s += step_s * calm
        self._evidence_s += weights_s
        if square_m2 > _OUTLIER * parts.sum():  # something has changed, and may change back as quickly
            self._evidence_s *= math.exp(-step_s / _QUICKEST_S)
        growth = weights_s / np.minimum(_QUICKEST_S + self._evidence_s / 2, _SLOWEST_S)
        growth *= min(square_m2 / parts.sum(), _OUTLIER) - 1
        self._squares = (self._squares * (1 + growth)).clip(_LEAST**2, _MOST**2)


def _effort_at(speed_mps: float, limits: Limits) -> float:
    """That of a stop from the speed."""
    most_mps = _BRAKING * usable_acceleration(limits) * _CHANGE_S
    return most_mps * -math.expm1(-speed_mps / most_mps) + _SPEED_SHARE * speed_mps


@kernel
def _greatest_effort(knots: Array, durations: Array, mean_velocity: Array) -> float:
    """Along a spline, given the recent mean of the velocity (3,) before it."""
    samples = sample_spline(knots, durations, np.linspace(0.0, durations.sum(), 17))
    share, mean, most = -math.expm1(-durations.sum() / 16 / _CHANGE_S), point_of(mean_velocity), 0.0
    for n in range(len(samples)):
        velocity = point_of(samples[n, 1])
        most = max(most, norm(minus(velocity, mean)) + _SPEED_SHARE * norm(velocity))
        mean = along(mean, minus(velocity, mean), share)
    return most
