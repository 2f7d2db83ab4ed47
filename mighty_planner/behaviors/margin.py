"""Learns how far the vehicle strays from its plan, and gives each trajectory its tracking margin.

The mean square of the error has two parts. One is there at rest, from gusts and the estimator. The other grows with the
effort, which is mostly the recent change of velocity: a position loop lags that, and not a steady flight.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.plain import plain_point
from mighty_planner.common.vectors import Point, along, dot, minus, norm, point_of
from mighty_planner.config import UNMEASURED_M
from mighty_planner.safety.braking import BACKUP_EFFORT
from mighty_planner.trajectory.allowance import usable_acceleration
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.sampling import sample_evenly
from mighty_planner.trajectory.spline import Spline
from mighty_planner.types import Odometry

CREEP_MPS = 0.25  # the speed in the narrowest gap
_CHANGE_S, _SPEED_SHARE = 0.7, 0.15  # the effort is the velocity's change over about this time, plus a share of speed
_EFFORT_FADES_S = 1.0  # since the error comes after the effort
_CALM_MPS = 0.4  # of effort, under which an error tells of the vehicle at rest
_FIRST = (0.04**2, 0.033**2)  # cautious mean squares of the error at rest in m, and for each m/s of effort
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
_VELOCITY, _SPEEDS = 2, 8  # a row of the smoothed values; the columns of the table by speed


class TrackingMargin:
    """No margin is less than `floor_m`."""

    def __init__(self, floor_m: float, on_gnss: bool = False) -> None:
        self.floor_m, self._least_per_effort_s = floor_m, _ON_GNSS_S if on_gnss else 0.0
        self._squares, self._noise_m2 = _FIRST, 0.0
        self.begin()

    def begin(self) -> None:
        """At a hand-over. The setpoint stream may have to learn the vehicle anew, so this is cautious again too."""
        self._squares = max(self._squares[0], _FIRST[0]), max(self._squares[1], _FIRST[1])
        self._evidence_s, self._calm_s = [0.0, 0.0], 0.0
        self._earlier = deque([(-math.inf, self._squares)])
        self._time_s, self._effort_mps = -math.inf, 0.0
        self._smoothed = np.zeros((3, 3))  # the errors of position and of velocity, and the planned velocity
        self.error_m = 0.0  # where the present error is heading
        self._size_parts()

    def restart(self) -> None:
        """What pushed the vehicle away says little of how it flies, so it goes back to what it knew before."""
        self._squares, self._smoothed[:_VELOCITY], self.error_m = self._earlier[0][1], 0.0, 0.0
        self._earlier = deque([(self._time_s, self._squares)])
        self._size_parts()

    def shadow(self, odometry: Odometry) -> None:
        """For a vehicle that does not follow the commits, and so keeps the first guesses."""
        self._smoothed[_VELOCITY], self._calm_s = odometry.velocity, _MEASURED_S

    def observe(self, odometry: Odometry, planned: Array) -> None:
        """The plan's state (3, 3) is for the odometry's time."""
        step_s, self._time_s = min(odometry.time_s - self._time_s, _SMOOTHING_S), odometry.time_s
        if step_s <= 0:
            return
        measured = plain_point(odometry.position), plain_point(odometry.velocity)
        self.error_m, square_m2, noise_m2, effort_mps = _smooth(self._smoothed, *measured, planned, step_s)
        self._effort_mps = max(effort_mps, self._effort_mps * math.exp(-step_s / _EFFORT_FADES_S))
        self._noise_m2 += (noise_m2 - self._noise_m2) * step_s / min(self._evidence_s[0] + step_s, _NOISE_S)
        self._earlier.append((self._time_s, self._squares))
        while self._earlier[1][0] < self._time_s - _PUSH_S:
            self._earlier.popleft()
        self._learn(square_m2, step_s)
        self._size_parts()

    def for_spline(self, spline: Spline) -> float:
        """For one that is about to be flown, to its end."""
        effort_mps = _greatest_effort(spline.knots, spline.durations, spline.duration, self._smoothed)
        return max(self._learnt_m(effort_mps), _SURPLUS * self.error_m)

    def at_speed(self, speed_mps: float, limits: Limits) -> float:
        """For flight at a speed, with the turns and the stop that go with it."""
        return self._learnt_m(_effort_at(float(speed_mps), usable_acceleration(limits)))

    def by_speed(self, limits: Limits) -> Array:
        """(2, N): the margins that speeds need, and those speeds, from creeping up to the limit."""
        parts = self._resting_m, self._per_effort_s, float(self.floor_m)
        return _by_speed(*parts, float(limits.v_max), usable_acceleration(limits))

    @property
    def for_routes_m(self) -> float:
        """What a gap must leave for the vehicle to creep through."""
        share = _HOPED_SHARE + (1 - _HOPED_SHARE) * min(self._calm_s / _MEASURED_S, 1.0) ** 2
        return self.floor_m + share * (self._learnt_m(1.5 * CREEP_MPS) - self.floor_m)

    def _learnt_m(self, effort_mps: float) -> float:
        return max(math.hypot(self._resting_m, self._per_effort_s * effort_mps), self.floor_m)

    def _size_parts(self) -> None:
        """From the mean squares to the margin at rest, and that for each m/s of effort."""
        at_rest_m, per_effort_s = map(math.sqrt, self._squares)
        noise_m = min(at_rest_m, _ERROR_PER_NOISE * math.sqrt(self._noise_m2), _MOST_NOISE_M)
        self._resting_m = math.hypot(
            UNMEASURED_M, _NOISE_DEVIATIONS * noise_m + _GUST_DEVIATIONS * (at_rest_m - noise_m)
        )
        self._per_effort_s = _EFFORT_DEVIATIONS * max(per_effort_s, self._least_per_effort_s)

    def _learn(self, square_m2: float, step_s: float) -> None:
        """Each part moves toward the error by its share of the expected one."""
        calm = (1 + (self._effort_mps / _CALM_MPS) ** 2) ** -2
        resting_m2, moving_m2 = self._squares[0], self._squares[1] * self._effort_mps**2
        expected_m2, squares = resting_m2 + moving_m2, []
        self._calm_s += step_s * calm
        # After an outlier, something has changed, and may change back as quickly.
        kept = math.exp(-step_s / _QUICKEST_S) if square_m2 > _OUTLIER * expected_m2 else 1.0
        for part, weighed_m2 in enumerate((resting_m2 * (1 + calm) / 2, moving_m2)):
            weight_s = step_s * weighed_m2 / expected_m2
            self._evidence_s[part] = kept * (self._evidence_s[part] + weight_s)
            growth = weight_s / min(_QUICKEST_S + self._evidence_s[part] / 2, _SLOWEST_S)
            growth *= min(square_m2 / expected_m2, _OUTLIER) - 1
            squares.append(min(max(self._squares[part] * (1 + growth), _LEAST**2), _MOST**2))
        self._squares = squares[0], squares[1]


@kernel
def _smooth(
    smoothed: Array, position: Point, velocity: Point, planned: Array, step_s: float
) -> tuple[float, float, float, float]:
    """Move the smoothed rows (3, 3) on, from a measured state and the planned one (3, 3).

    Returns where the error is heading, its square, the square of the odometry's noise, and the effort.
    """
    error, wanted = minus(position, point_of(planned[0])), point_of(planned[1])
    news = error, minus(velocity, wanted), wanted
    for row in range(3):
        share = -math.expm1(-step_s / (_CHANGE_S if row == _VELOCITY else _SMOOTHING_S))
        for axis in range(3):
            smoothed[row, axis] += share * (news[row][axis] - smoothed[row, axis])
    place, rate = point_of(smoothed[0]), point_of(smoothed[1])
    noise = minus(error, along(place, rate, _SMOOTHING_S))  # what the smoothed errors do not foresee
    heading_m = max(norm(place), norm(along(place, rate, _AHEAD_S)))
    return heading_m, dot(place, place), dot(noise, noise), _effort(wanted, point_of(smoothed[_VELOCITY]))


@kernel
def _effort(velocity: Point, recent_mean: Point) -> float:
    return norm(minus(velocity, recent_mean)) + _SPEED_SHARE * norm(velocity)


@kernel
def _effort_at(speed_mps: float, usable_mps2: float) -> float:
    """That of a stop from the speed."""
    most_mps = BACKUP_EFFORT * usable_mps2 * _CHANGE_S
    return most_mps * -math.expm1(-speed_mps / most_mps) + _SPEED_SHARE * speed_mps


@kernel
def _by_speed(resting_m: float, per_effort_s: float, floor_m: float, v_max: float, usable_mps2: float) -> Array:
    table, slowest_mps = np.empty((2, _SPEEDS)), min(CREEP_MPS, v_max)
    for n in range(_SPEEDS):
        table[1, n] = v_max * (slowest_mps / v_max) ** (1 - n / (_SPEEDS - 1))
        table[0, n] = max(math.hypot(resting_m, per_effort_s * _effort_at(table[1, n], usable_mps2)), floor_m)
    return table


@kernel
def _greatest_effort(knots: Array, durations: Array, duration_s: float, smoothed: Array) -> float:
    """Along a spline, given the smoothed rows (3, 3) before it."""
    samples = sample_evenly(knots, durations, duration_s, 17)
    share, mean, most = -math.expm1(-duration_s / 16 / _CHANGE_S), point_of(smoothed[_VELOCITY]), 0.0
    for n in range(len(samples)):
        velocity = point_of(samples[n, 1])
        most = max(most, _effort(velocity, mean))
        mean = along(mean, minus(velocity, mean), share)
    return most
