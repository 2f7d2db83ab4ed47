"""The quintic Hermite spline: knots of position, velocity and acceleration, joined by durations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mighty_planner.common.jit import Array, kernel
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
        return Spline(np.stack([rest_knot(position)] * 2), np.array([0.1]))

    @property
    def duration(self) -> float:
        return float(self.durations.sum())

    def sample(self, times: Array) -> Array:
        """Times (N,) from the start -> (N, 4, 3): p, v, a, jerk. Outside its span it holds the end knots."""
        return sample_spline(self.knots, self.durations, np.ascontiguousarray(times, dtype=float))

    def state(self, time: float) -> Array:
        """The knot (3, 3) at a time from the start."""
        return sample_spline(self.knots, self.durations, np.array([float(time)]))[0, :3]

    def until(self, time: float) -> Spline:
        """The part before a time."""
        ends = np.cumsum(self.durations)
        whole = int(np.searchsorted(ends, time + SHORTEST_SEGMENT_S))
        rest = time - (ends[whole - 1] if whole else 0.0)
        if whole == len(ends) or (whole and rest < SHORTEST_SEGMENT_S):
            return Spline(self.knots[: whole + 1], self.durations[:whole])
        knots = np.concatenate([self.knots[: whole + 1], self.state(time)[None]])
        return Spline(knots, np.append(self.durations[:whole], rest))

    def after(self, time: float) -> Spline:
        """The part after a time; a hover where nothing is left."""
        ends = np.cumsum(self.durations)
        first = int(np.searchsorted(ends, time + SHORTEST_SEGMENT_S))
        if first == len(ends):
            return Spline.at_rest(self.knots[-1, 0])
        knots = np.concatenate([self.state(time)[None], self.knots[first + 1 :]])
        return Spline(knots, np.append(ends[first] - max(time, 0.0), self.durations[first + 1 :]))

    def then(self, later: Spline) -> Spline:
        """This spline, followed by one that starts at its last knot."""
        return Spline(np.concatenate([self.knots, later.knots[1:]]), np.append(self.durations, later.durations))


def rest_knot(position: Array) -> Array:
    """The knot (3, 3) of a vehicle at rest."""
    knot = np.zeros((3, 3))
    knot[0] = position
    return knot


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
                for axis in range(3):
                    out[n, derivative, axis] = knots[segment, derivative, axis]
        else:
            control_points(knots[segment], knots[segment + 1], durations[segment], points)
            derivatives_at(points, durations[segment], (times[n] - begin) / durations[segment], out[n])
    return out
