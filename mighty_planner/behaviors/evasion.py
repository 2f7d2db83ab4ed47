"""The last resort against a moving obstacle: hard swerves, which need no solver, and the choice among them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.safety.braking import brake
from mighty_planner.trajectory.flight_limits import LEAST_GAP_M
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline

_SWERVE_MPS = 1.6
_DIRECTIONS = np.array([shift for shift in np.ndindex(3, 3, 3) if shift != (1, 1, 1)]) - 1.0
_DIRECTIONS /= np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
_TIMES_S = np.arange(0.0, 1.5, 0.05)


def swerves(knot: Array, limits: Limits) -> Iterator[tuple[Spline, float]]:
    """From a knot (3, 3): halve the velocity and add one in each direction, then stop.

    Each comes with the time at which its stop begins, and is yet to be checked.
    """
    for velocity in knot[1] / 2 + _DIRECTIONS * min(_SWERVE_MPS, limits.v_max):
        velocity *= min(0.95 * limits.v_max / max(float(np.linalg.norm(velocity)), 1e-9), 1.0)
        velocity[2] = min(max(velocity[2], -0.9 * limits.descent_max), 0.9 * limits.climb_max)
        # Reaching a velocity is braking, as seen from a frame that moves with it.
        knots, durations = brake(knot - np.outer((0, 1, 0), velocity), limits, 0.95, 0.95, False)
        knots[1:, 0] += np.cumsum(durations)[:, None] * velocity
        knots[1:, 1] += velocity
        knots[0] = knot
        swerve = Spline(knots, durations)
        yield swerve.then(Spline(*brake(knots[-1], limits, 0.8, 0.9, False))), swerve.duration


def without_gap(movers: PredictedObstacles) -> PredictedObstacles:
    """The same balls without the least gap, and with leave to rest in their way."""
    return movers._replace(radii=movers.radii - LEAST_GAP_M, keep_off_lanes=False)


def separation_m(spline: Spline, movers: PredictedObstacles) -> float:
    """About the least distance that a spline keeps from the movers' balls at first. It proves nothing."""
    steps = np.minimum(_TIMES_S / movers.step_s, movers.radii.shape[1] - 1.001)
    sample, share = steps.astype(int), (steps % 1)[:, None]
    centres = movers.positions[:, sample] * (1 - share) + movers.positions[:, sample + 1] * share
    distances = np.linalg.norm(centres - spline.sample(_TIMES_S)[:, 0], axis=2)
    return float((distances - movers.radii[:, sample])[:, 1:].min())
