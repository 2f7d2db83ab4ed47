"""The quintic Hermite spline: knots of position, velocity and acceleration, joined by durations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import point_of, set_point
from mighty_planner.trajectory.bezier import control_points, derivatives_at

# Rounding swamps the jerk of a shorter segment, so cuts snap to a knot this near.
SHORTEST_SEGMENT_S = 2e-3


@dataclass(frozen=True, eq=False)
class Spline:
    """`knots` (M + 1, 3, 3) is indexed by knot, derivative and axis; `durations` (M,) is in seconds."""

    knots: Array
    durations: Array

    @staticmethod
    def at_rest(position: Array) -> Spline:
        """A short hover."""
        return Spline(np.array([rest_knot(position)] * 2), np.array([0.1]))

    @property
    def duration(self) -> float:
        return float(sum(self.durations.tolist()))

    def sample(self, times: Array) -> Array:
        """Times (N,) from the start -> (N, 4, 3): p, v, a, jerk. Outside its span it holds the end knots."""
        return sample_spline(self.knots, self.durations, np.ascontiguousarray(times, dtype=float))

    def state(self, time: float) -> Array:
        """The knot (3, 3) at a time from the start."""
        knot = np.empty((3, 3))
        _state(self.knots, self.durations, float(time), knot)
        return knot

    def until(self, time: float) -> Spline:
        """The part before a time."""
        return Spline(*_until(self.knots, self.durations, float(time)))

    def after(self, time: float) -> Spline:
        """The part after a time; a hover where nothing is left."""
        if time + SHORTEST_SEGMENT_S > self.duration:
            return Spline.at_rest(self.knots[-1, 0])
        return Spline(*_after(self.knots, self.durations, float(time)))

    def then(self, later: Spline) -> Spline:
        """This spline, followed by one that starts at its last knot."""
        return Spline(np.concatenate([self.knots, later.knots[1:]]), np.concatenate([self.durations, later.durations]))


def rest_knot(position: Array) -> Array:
    """The knot (3, 3) of a vehicle at rest."""
    knot = np.zeros((3, 3))
    knot[0] = position
    return knot


@kernel
def knot_difference(first: Array, second: Array) -> float:
    """The greatest between the entries of two knots (3, 3); NaN if either holds one."""
    most = 0.0
    for derivative in range(3):
        for axis in range(3):
            difference = abs(first[derivative, axis] - second[derivative, axis])
            most = most if most >= difference or most != most else difference
    return most


@kernel
def sample_spline(knots: Array, durations: Array, times: Array) -> Array:
    """Knots (M + 1, 3, 3), durations (M,), times (N,) -> (N, 4, 3). Quickest where times ascend."""
    out = np.zeros((len(times), 4, 3))
    points = np.empty((6, 3))
    segment, begin = 0, 0.0
    for n in range(len(times)):
        if times[n] < begin:
            segment, begin = 0, 0.0
        while segment < len(durations) and times[n] > begin + durations[segment]:
            begin += durations[segment]
            segment += 1
        if segment == len(durations) or times[n] < 0:
            for derivative in range(3):
                set_point(out[n, derivative], point_of(knots[segment, derivative]))
        else:
            control_points(knots[segment], knots[segment + 1], durations[segment], points)
            derivatives_at(points, durations[segment], (times[n] - begin) / durations[segment], out[n])
    return out


@kernel
def _state(knots: Array, durations: Array, time: float, out: Array) -> None:
    """Write the knot (3, 3) at a time."""
    sample = sample_spline(knots, durations, np.full(1, time))[0]
    for derivative in range(3):
        set_point(out[derivative], point_of(sample[derivative]))


@kernel
def _cut_at(durations: Array, time: float) -> tuple[int, float]:
    """How many segments end before a time, or only just after it, and when the last of those ends."""
    whole, end = 0, 0.0
    while whole < len(durations) and end + durations[whole] < time + SHORTEST_SEGMENT_S:
        whole, end = whole + 1, end + durations[whole]
    return whole, end


@kernel
def _until(knots: Array, durations: Array, time: float) -> tuple[Array, Array]:
    whole, end = _cut_at(durations, time)
    if whole == len(durations) or (whole > 0 and time - end < SHORTEST_SEGMENT_S):
        return knots[: whole + 1].copy(), durations[:whole].copy()
    kept_knots, kept_durations = knots[: whole + 2].copy(), durations[: whole + 1].copy()
    _state(knots, durations, time, kept_knots[-1])
    kept_durations[whole] = time - end
    return kept_knots, kept_durations


@kernel
def _after(knots: Array, durations: Array, time: float) -> tuple[Array, Array]:
    """For a time before the end."""
    first, end = _cut_at(durations[:-1], time)
    kept_knots, kept_durations = knots[first:].copy(), durations[first:].copy()
    _state(knots, durations, time, kept_knots[0])
    kept_durations[0] = end + durations[first] - max(time, 0.0)
    return kept_knots, kept_durations
