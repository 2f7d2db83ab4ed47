"""Caps on speed below `limits.v_max`: for moving obstacles, for a short view, and for a slow computer.

No proof rests on these. The safety rule alone would have the vehicle spurt and brake in turn.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.field_of_view import FAST_MPS
from mighty_planner.common.plain import plain_dot
from mighty_planner.config import LimitsConfig
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles

_BRAKES_IN_S = (0.15, 0.3, 0.5, 0.75)  # time left before the commit in force brakes
_GAIN_SHARES = (0.0, 0.22, 0.62, 1.0)  # and the share of the acceleration in view that goes with it
_LEAD_S = 0.22  # of that acceleration, by which the cap may run ahead of the speed
_SPURT = 1.6  # times that acceleration, at a speed too low to need all the view that it keeps
_TRACKS, _AMONG_TRACKS_MPS = (2, 8), (4.0, 3.0)
_WARY_S = 3.0  # after tracks have gone out of reach or out of sight
_NEAR_OCCLUSION_MPS = 2.0  # among tracks, where another may come into view only 2 m away


class SpeedLimiter:
    """Gives the local planner the limits for each plan. It gains speed no faster than keeps the way in view."""

    def __init__(self, in_view_mps2: float) -> None:
        self._in_view_mps2 = in_view_mps2
        self._cap_mps, self._time_s, self._among_tracks_s = 0.0, 0.0, -math.inf

    def limits(
        self,
        limits: Limits,
        start: Start,
        obstacles: PredictedObstacles | None,
        near_occlusion: Callable[[], bool] = bool,
    ) -> Limits:
        """`near_occlusion` searches the map, and is called only among tracks."""
        among_tracks_mps = self._speed_among_tracks(start, obstacles, near_occlusion)
        v_max = min(limits.v_max, among_tracks_mps, self._speed_for_view(start, limits))
        return limits._replace(v_max=v_max, a_max=limits.a_max if obstacles else self._spurt_mps2(start, limits))

    def _spurt_mps2(self, start: Start, limits: Limits) -> float:
        """A slow vehicle may tilt its view off the way for a moment, but only once it has seen enough."""
        is_setting_off = start.speed_mps < FAST_MPS / 2 and plain_dot(start.knot[1], start.knot[2]) >= 0
        if not is_setting_off or start.brakes_in_s > _BRAKES_IN_S[-2]:
            return limits.a_max
        return min(limits.a_max, max(_SPURT * self._in_view_mps2, 1.01 * math.hypot(*start.knot[2].tolist())))

    def _speed_among_tracks(
        self, start: Start, obstacles: PredictedObstacles | None, near_occlusion: Callable[[], bool]
    ) -> float:
        """Where some things are tracked, others are yet to be, and a faster vehicle meets them too soon."""
        tracks = float(obstacles.tracked.sum()) if obstacles else 0.0
        if tracks:
            self._among_tracks_s = start.time_s
        if start.time_s - self._among_tracks_s >= _WARY_S:
            return math.inf
        return _NEAR_OCCLUSION_MPS if near_occlusion() else float(np.interp(tracks, _TRACKS, _AMONG_TRACKS_MPS))

    def _speed_for_view(self, start: Start, limits: Limits) -> float:
        """It gains speed gently while little is known to be free, since a spurt tilts the lidar off the way.

        This cap is never one that the start must break.
        """
        speed = start.speed_mps
        step_s, self._time_s = min(max(start.time_s - self._time_s, 0.0), 0.1), start.time_s
        if limits.v_max <= FAST_MPS:
            return math.inf
        gain_mps2 = self._in_view_mps2 * float(np.interp(start.brakes_in_s, _BRAKES_IN_S, _GAIN_SHARES))
        raised = min(self._cap_mps + step_s * gain_mps2, speed + _LEAD_S * self._in_view_mps2)
        self._cap_mps = max(raised, speed, FAST_MPS)
        gaining = max(plain_dot(start.knot[1], start.knot[2]), 0.0) / max(speed, 1e-6)
        return max(self._cap_mps, speed + 0.6 * gaining**2 / limits.j_max + 0.01)


def speed_for_reaction(asked: LimitsConfig, usual_s: float, reaction_s: float) -> float:
    """The speed from which reacting late and stopping take no more room than they usually do from `v_max`."""
    room_m = asked.v_max * usual_s + asked.v_max**2 / (2 * asked.a_max)
    return asked.a_max * (math.sqrt(reaction_s**2 + 2 * room_m / asked.a_max) - reaction_s)
