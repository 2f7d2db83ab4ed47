"""What the lidar's field of view asks of fast flight. A vehicle tilts as it changes speed, and the view tilts with it.

No proof rests on these. They keep the vehicle from blinding itself, which the safety rule would answer with a stop.
"""

from __future__ import annotations

import math

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.common.plain import plain_dot
from mighty_planner.config import LidarConfig
from mighty_planner.trajectory.flight_limits import VIEW_EDGE_DEG
from mighty_planner.trajectory.limits import GRAVITY

FAST_MPS = 4.0  # up to which a stop takes only a few metres, so that none of this matters
_KEPT_DEG = 14.0  # of the view above the way: for the lean against drag, and for the top of the swept ball
_LEAST_TILT_DEG = 9.0
_AT_REST_M, _MOST_RUN_UP_M = 1.5, 2.5  # a blind zone so short is crossed in what was seen while braking
_SHADOW_S, _SHADOW_MPS = 0.25, 7.0  # of room beside an obstacle, for each m/s over that speed


def acceleration_in_view_mps2(lidar: LidarConfig) -> float:
    """The most with which the way ahead stays under the view's upper edge."""
    tilt_deg = lidar.view_below_and_above_deg[1] - VIEW_EDGE_DEG - _KEPT_DEG
    return GRAVITY * math.tan(math.radians(min(max(tilt_deg, _LEAST_TILT_DEG), 45.0)))


def room_to_see_past_m(speed_mps: float) -> float:
    """Beside an obstacle, whose shadow is some bins wide at the end of a stop. It is negative for slow flight."""
    return _SHADOW_S * (speed_mps - _SHADOW_MPS)


class RunUp:
    """Says how much seen space a stop from fast flight must leave ahead.

    Braking lifts the lidar's view off the way. A lidar that sees little below is then blind near by, too, so a vehicle
    that stopped at the edge of what it had seen could not go on. With a run-up it tilts forward, and sees again.
    """

    def __init__(self, lidar: LidarConfig, swept_radius_m: float) -> None:
        below_deg = max(lidar.view_below_and_above_deg[0] - VIEW_EDGE_DEG, 1.0)
        blind_m = swept_radius_m / math.tan(math.radians(min(below_deg, 45.0)))
        self._length_m, self._was_fast = min(max(blind_m - _AT_REST_M, 0.0), _MOST_RUN_UP_M), False

    def length_m(self, start: Start) -> float:
        is_slowing = plain_dot(start.knot[1], start.knot[2]) < 0
        self._was_fast = start.speed_mps > FAST_MPS or (self._was_fast and is_slowing)
        return self._length_m * self._was_fast
