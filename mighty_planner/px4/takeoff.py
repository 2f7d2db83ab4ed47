"""Follows a take-off from the ground to a settled hover, and notices one that makes no progress."""

from __future__ import annotations

import math

from mighty_planner.config import Config
from mighty_planner.px4.climb import climb, climb_from, gentle_limits
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.flight_limits import cautious_margin_m
from mighty_planner.types import Odometry

_SPOOL_S = 1.0  # PX4's COM_SPOOLUP_TIME
_LIFT_MPS, _LIFTED_M = 0.4, 0.1
_UNSEEN_RISE_M = 0.3  # by PX4's climb rate, which rests on its IMU, while the odometry shows none
_MOST_BIAS_MPS = 0.25  # on GNSS, PX4 may report such a climb while it stands, and then raises its thrust too slowly
_SETTLED_M, _SETTLED_MPS, _SETTLED_S = 0.1, 0.15, 0.3
_GUSTY_S, _GUSTY_M = 4.0, 0.15  # after this long, this much beyond the first margin will do
_STALLED_S = 8.0  # twice what PX4's thrust ramp and integrator need for a vehicle that is heavier than it believes


class Takeoff:
    """PX4 ramps its thrust for seconds, so it is asked only for a slow rise, and the climb joins the vehicle once that
    has left the ground. `steady_s` is on a clock that never steps.
    """

    def __init__(self, ground_m: float, px4_climb_mps: float, steady_s: float, config: Config) -> None:
        self._config, self._ground_m = config, ground_m
        self.top_m = ground_m + config.px4.takeoff_height
        self.on_ground, self.has_settled, self.failure = True, False, ""
        self.climb_rate_mps = -_LIFT_MPS  # to send on the ground; a descent keeps the vehicle there
        self._steady_s = steady_s
        self._waiting_since_s = self._unsettled_s = steady_s + _SPOOL_S
        self._px4_rise_m, self._lift_mps = 0.0, min(_LIFT_MPS, gentle_limits(config)[0])
        self._px4_bias_mps = min(max(px4_climb_mps, 0.0), _MOST_BIAS_MPS)

    def pause(self, steady_s: float) -> None:
        self.climb_rate_mps, self._px4_rise_m, self.failure = -_LIFT_MPS, 0.0, ""
        self._steady_s, self._waiting_since_s = steady_s, max(self._waiting_since_s, steady_s)

    def shift(self, by_m: float) -> None:
        """The odometry's heights have changed."""
        self._ground_m += by_m
        self.top_m += by_m

    def step(
        self, held: Commit, measured: Odometry, px4_climb_mps: float, now_s: float, steady_s: float
    ) -> Commit | None:
        """Returns what to fly in place of the commit that is held."""
        step_s, self._steady_s = steady_s - self._steady_s, steady_s
        if steady_s < self._waiting_since_s:
            return None
        if self.on_ground:
            # Without the odometry's help, PX4's bias grows as its motors speed up. A real climb has the whole rate.
            doubt_mps = 0.0 if self._config.px4.external_vision else self._lift_mps / 2
            self._px4_rise_m = max(self._px4_rise_m + (px4_climb_mps - self._px4_bias_mps - doubt_mps) * step_s, 0.0)
            return self._lift(held, measured.position[2], now_s)
        if now_s < held.end_time_s:
            self._waiting_since_s = self._unsettled_s = steady_s
        elif abs(held.spline.knots[-1, 0, 2] - self.top_m) > 1e-6:
            return climb(held, now_s, self.top_m, self._config)
        else:
            self._settle(math.dist(measured.position, held.spline.knots[-1, 0]), math.hypot(*measured.velocity))
        return None

    def _lift(self, held: Commit, height_m: float, now_s: float) -> Commit | None:
        self.climb_rate_mps = self._lift_mps + self._px4_bias_mps
        if height_m - self._ground_m >= _LIFTED_M:
            self.on_ground = False
            return climb_from(held, now_s, height_m, self.top_m, self._config)
        if self._px4_rise_m > _UNSEEN_RISE_M:
            self.failure = "PX4 reports a climb that the odometry does not show"
        elif self._steady_s - self._waiting_since_s > _STALLED_S:
            self.failure = "the vehicle has not left the ground"
        return None

    def _settle(self, error_m: float, speed_mps: float) -> None:
        waited_s = self._steady_s - self._waiting_since_s
        if error_m > _SETTLED_M or speed_mps > _SETTLED_MPS:
            self._unsettled_s = self._steady_s
        margin_m = cautious_margin_m(self._config)
        near_enough = waited_s > _GUSTY_S and error_m <= margin_m + _GUSTY_M
        self.has_settled = near_enough or self._steady_s - self._unsettled_s >= _SETTLED_S
        if waited_s > _STALLED_S:
            self.failure = "the vehicle has not reached the take-off height"
