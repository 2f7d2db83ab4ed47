"""Bounds on a trajectory's derivatives."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

GRAVITY = 9.81


class Limits(NamedTuple):
    """SI units, all floats, so that kernels take it whole. Thrust is per unit mass. Infinity means no limit."""

    v_max: float
    a_max: float = inf
    j_max: float = inf
    climb_max: float = inf
    descent_max: float = inf
    tilt_max: float = inf
    body_rate_max: float = inf
    thrust_min: float = 0.0
    thrust_max: float = inf
    gravity: float = GRAVITY
