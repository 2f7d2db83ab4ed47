"""Gains speed gently while little of the way ahead is known to be free.

The safety rule alone would have the vehicle spurt and brake in turn. Either tilts the lidar off the way, so it would
stay short-sighted. This is for speed only; no proof rests on it.
"""

from __future__ import annotations

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.search.space_time_search import AvoidanceCost
from mighty_planner.trajectory.limits import Limits

_BRAKES_IN_S = (0.1, 0.25, 0.45, 0.7)  # time left before the commit in force brakes
_GAIN_MPS2 = (0.0, 0.7, 2.0, 3.2)  # and the acceleration that goes with it
_LEAD_MPS = 0.7  # that the cap may run ahead of the speed
_UNLIMITED_MPS = 4.0  # from which a stop takes only a few metres
# Among obstacles whose paths are in doubt, others are yet to be tracked; a faster vehicle meets them too soon.
_TRACKS, _AMONG_TRACKS_MPS = (2, 8), (4.0, 3.0)
_WARY_S = 3.0  # after tracks have gone out of reach or out of sight
_NEAR_OCCLUSION_MPS = 2.0  # in traffic, where one may come into view only 2 m away


class SpeedLimiter:
    def __init__(self) -> None:
        self._cap_mps, self._time_s, self._traffic_s = 0.0, 0.0, -np.inf

    def limits(
        self, limits: Limits, start: Start, avoidance: AvoidanceCost | None, near_occlusion: bool = False
    ) -> Limits:
        """The limits for the next plan. But for traffic, the cap on speed is never one that the start must break."""
        tracks = np.count_nonzero(avoidance.tracked) if avoidance else 0
        if tracks >= _TRACKS[0]:
            self._traffic_s = start.time_s
        if start.time_s - self._traffic_s < _WARY_S:
            wary_mps = _NEAR_OCCLUSION_MPS if near_occlusion else float(np.interp(tracks, _TRACKS, _AMONG_TRACKS_MPS))
            limits = limits._replace(v_max=min(limits.v_max, wary_mps))
        speed = start.speed_mps
        gaining = max(float(start.knot[1] @ start.knot[2]), 0.0) / max(speed, 1e-6)
        unavoidable = speed + 0.6 * gaining**2 / limits.j_max + 0.01
        step_s, self._time_s = min(max(start.time_s - self._time_s, 0.0), 0.1), start.time_s
        raised = self._cap_mps + step_s * float(np.interp(start.brakes_in_s, _BRAKES_IN_S, _GAIN_MPS2))
        self._cap_mps = max(min(raised, speed + _LEAD_MPS), speed, _UNLIMITED_MPS)
        return limits._replace(v_max=min(max(self._cap_mps, unavoidable), limits.v_max))
