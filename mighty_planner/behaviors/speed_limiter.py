"""Caps on speed below `limits.v_max`: for moving obstacles, for a short view, and for a slow computer.

No proof rests on these. The safety rule alone would have the vehicle spurt and brake in turn.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.config import LimitsConfig
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles

_BRAKES_IN_S = (0.1, 0.25, 0.45, 0.7)  # time left before the commit in force brakes
_GAIN_MPS2 = (0.0, 0.7, 2.0, 3.2)  # and the acceleration that goes with it
_LEAD_MPS = 0.7  # that the cap may run ahead of the speed
_UNLIMITED_MPS = 4.0  # from which a stop takes only a few metres
_TRACKS, _AMONG_TRACKS_MPS = (2, 8), (4.0, 3.0)
_WARY_S = 3.0  # after tracks have gone out of reach or out of sight
_NEAR_OCCLUSION_MPS = 2.0  # among tracks, where another may come into view only 2 m away


class SpeedLimiter:
    """Gives the local planner the limits for each plan."""

    def __init__(self) -> None:
        self._cap_mps, self._time_s, self._among_tracks_s = 0.0, 0.0, -math.inf

    def limits(
        self, limits: Limits, start: Start, obstacles: PredictedObstacles | None, near_occlusion: bool = False
    ) -> Limits:
        among_tracks_mps = self._speed_among_tracks(start, obstacles, near_occlusion)
        return limits._replace(v_max=min(limits.v_max, among_tracks_mps, self._speed_for_view(start, limits)))

    def _speed_among_tracks(self, start: Start, obstacles: PredictedObstacles | None, near_occlusion: bool) -> float:
        """Where some things are tracked, others are yet to be, and a faster vehicle meets them too soon."""
        tracks = float(obstacles.tracked.sum()) if obstacles else 0.0
        if tracks:
            self._among_tracks_s = start.time_s
        if start.time_s - self._among_tracks_s >= _WARY_S:
            return math.inf
        return _NEAR_OCCLUSION_MPS if near_occlusion else float(np.interp(tracks, _TRACKS, _AMONG_TRACKS_MPS))

    def _speed_for_view(self, start: Start, limits: Limits) -> float:
        """It gains speed gently while little is known to be free, since a spurt tilts the lidar off the way.

        This cap is never one that the start must break.
        """
        speed = start.speed_mps
        step_s, self._time_s = min(max(start.time_s - self._time_s, 0.0), 0.1), start.time_s
        raised = self._cap_mps + step_s * float(np.interp(start.brakes_in_s, _BRAKES_IN_S, _GAIN_MPS2))
        self._cap_mps = max(min(raised, speed + _LEAD_MPS), speed, _UNLIMITED_MPS)
        gaining = max(float(start.knot[1] @ start.knot[2]), 0.0) / max(speed, 1e-6)
        return max(self._cap_mps, speed + 0.6 * gaining**2 / limits.j_max + 0.01)


def speed_for_reaction(asked: LimitsConfig, usual_s: float, reaction_s: float) -> float:
    """The speed from which reacting late and stopping take no more room than they usually do from `v_max`."""
    room_m = asked.v_max * usual_s + asked.v_max**2 / (2 * asked.a_max)
    return asked.a_max * (math.sqrt(reaction_s**2 + 2 * room_m / asked.a_max) - reaction_s)
