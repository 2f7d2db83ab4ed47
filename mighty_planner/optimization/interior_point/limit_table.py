"""The bound that stands for each limit: the kind of probe that it acts on, its shape, and two numbers."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import lean_kernel
from mighty_planner.optimization.interior_point.probes import ACCELERATION, JERK, TURN, VELOCITY
from mighty_planner.trajectory.limits import Limits

# A WALL is a face of the corridor. The numbers of a LEVEL plane are n and b, for n z <= b; of a BALL, its centre's
# height and its radius; of a CONE, gravity and the tangent of the tilt; of a RATE, gravity and the body rate.
WALL, LEVEL, BALL, CONE, RATE = range(5)
# In the order speed, climb, descent, acceleration, thrust, least thrust, tilt, jerk, body rate.
LIMIT_KIND = np.array([VELOCITY] * 3 + [ACCELERATION] * 4 + [JERK, TURN])
LIMIT_SHAPE = np.array([BALL, LEVEL, LEVEL, BALL, BALL, LEVEL, CONE, BALL, RATE])
LimitTable = tuple[tuple[bool, ...], tuple[float, ...], tuple[float, ...]]


@lean_kernel
def limit_table(limits: Limits) -> LimitTable:
    """Whether each limit is needed, since the others do not already imply it; and its two numbers."""
    v, a, j, climb, descent, tilt, rate, least, most, g = limits
    least, cone = max(least, 0.05 * g) if rate < math.inf else least, min(tilt, 1.5)
    needed = (
        v < math.inf,
        climb < v,
        descent < v,
        a < math.inf,
        most < g + a,
        least > max(g - a, 0.0),
        tilt < math.pi and a > g * math.sin(cone),
        j < math.inf,
        rate < math.inf and j > rate * (g - a),
    )
    firsts = (0.0, 1 / climb, -1 / descent, 0.0, -g, -1 / g, g, 0.0, g)
    return needed, firsts, (v, 1.0, 1.0, a, most, 1 - least / g, math.tan(cone), j, rate)
