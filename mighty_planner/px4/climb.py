"""The climb of a take-off: straight up, gently, and a way to stop short."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mighty_planner.config import Config
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.spline import Spline, rest_knot

_SPEED_MPS = 0.8
_SHARE = 0.25  # of the limits on acceleration and jerk, which leaves room to stop


def gentle_limits(config: Config) -> tuple[float, float, float]:
    """Speed, acceleration and jerk."""
    limits, vehicle = config.limits, config.vehicle
    acceleration = min(limits.a_max, vehicle.thrust_max - 9.81, 9.81 - vehicle.thrust_min)
    speed = min(_SPEED_MPS, 0.9 * limits.v_max, 0.9 * vehicle.climb_max)
    return speed, _SHARE * acceleration, _SHARE * min(limits.j_max, vehicle.jerk_max)


def climb(rest: Commit, start_time_s: float, top_m: float, config: Config) -> Commit:
    """From where a commit rests, straight up to a height in the odometry frame."""
    bottom = rest.spline.knots[-1, 0]
    height_m = abs(top_m - bottom[2])
    speed, acceleration, jerk = gentle_limits(config)
    # The peaks of a quintic from rest to rest are 1.875 h/T, 5.774 h/T² and 60 h/T³.
    times = 1.875 * height_m / speed, math.sqrt(5.774 * height_m / acceleration), (60 * height_m / jerk) ** (1 / 3), 0.1
    spline = Spline(np.stack([rest_knot(bottom), rest_knot(np.append(bottom[:2], top_m))]), np.array([max(times)]))
    return Commit(rest.id + 1, start_time_s, spline, 0.0, rest.yaws_rad[-1:])


def climb_from(rest: Commit, now_s: float, height_m: float, top_m: float, config: Config) -> Commit:
    """The climb from where a commit rests, begun so long ago that it now passes a height."""
    whole = climb(rest, now_s, top_m, config)
    times_s = np.linspace(0, whole.spline.duration, 200)
    return replace(whole, start_time_s=now_s - np.interp(height_m, whole.spline.sample(times_s)[:, 0, 2], times_s))


def stop_climb(climbing: Commit, time_s: float, config: Config) -> Commit:
    """The climb, ended early where that ends it lower."""
    state = climbing.state(time_s)
    _, acceleration, jerk = gentle_limits(config)
    speed, push = abs(state[1, 2]), abs(state[2, 2])
    # The velocity falls to zero as a cubic, whose acceleration adds 1.5 v/T at most, and whose jerk is 6 v/T² + 4 a/T.
    duration_s = max(speed / (2 * acceleration), math.sqrt(3 * speed / jerk), 2 * push / jerk, 0.1)
    rest = state[0] + state[1] * duration_s / 2 + state[2] * duration_s**2 / 12
    if rest[2] >= climbing.spline.knots[-1, 0, 2]:
        return climbing
    spline = Spline(np.stack([state, rest_knot(rest)]), np.array([duration_s]))
    return Commit(climbing.id + 1, time_s, spline, 0.0, climbing.yaws_rad)
