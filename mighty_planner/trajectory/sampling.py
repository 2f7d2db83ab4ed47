"""Estimates from a few samples of a spline. No proof rests on them."""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import minus, norm, point_of
from mighty_planner.trajectory.spline import sample_spline


@kernel
def sample_evenly(knots: Array, durations: Array, end_s: float, count: int) -> Array:
    """As `sample_spline`, at so many times from the start to an end."""
    times = np.empty(count)
    for n in range(count):
        times[n] = end_s * n / (count - 1)
    return sample_spline(knots, durations, times)


@kernel
def length_until(knots: Array, durations: Array, end_s: float) -> float:
    """About how far a spline has gone at a time."""
    samples, length_m = sample_evenly(knots, durations, end_s, 12), 0.0
    for n in range(len(samples) - 1):
        length_m += norm(minus(point_of(samples[n + 1, 0]), point_of(samples[n, 0])))
    return length_m
