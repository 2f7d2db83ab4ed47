"""About how near a trajectory comes to the obstacles. It ranks stops and steps, and proves nothing."""

from __future__ import annotations

from mighty_planner.common.jit import Array, kernel
from mighty_planner.common.vectors import point_of
from mighty_planner.mapping.queries import OCCUPIED, GridView, nearest
from mighty_planner.trajectory.sampling import sample_evenly
from mighty_planner.trajectory.spline import Spline


def clearance_m(spline: Spline, space: GridView) -> float:
    """To the nearest occupied cell, up to the room that a route leaves."""
    return _least_along(sample_evenly(spline.knots, spline.durations, spline.duration, 30), space)


@kernel
def _least_along(samples: Array, space: GridView) -> float:
    """Of the lines between samples (N, 4, 3)."""
    least_m = space.radius_m
    for n in range(len(samples) - 1):
        least_m = nearest(space, OCCUPIED, point_of(samples[n, 0]), point_of(samples[n + 1, 0]), least_m, 0.0)[0]
    return least_m
