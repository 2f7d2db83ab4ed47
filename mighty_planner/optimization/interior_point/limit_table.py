"""The bound that stands for each limit: the kind of probe that it acts on, its shape, and two numbers."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, lean_kernel
from mighty_planner.optimization.interior_point.probes import ACCELERATION, JERK, TURN, VELOCITY
from mighty_planner.trajectory.allowance import tightened, widened
from mighty_planner.trajectory.limits import Limits

# A WALL is a face of the corridor. The numbers of a LEVEL plane are n and b, for n z <= b; of a BALL, its centre's
# height and its radius; of a CONE, gravity and the tangent of the tilt; of a RATE, gravity and the body rate.
WALL, LEVEL, BALL, CONE, RATE = range(5)
# In the order speed, climb, descent, acceleration, thrust, least thrust, tilt, jerk, body rate.
LIMIT_KIND = np.array([VELOCITY] * 3 + [ACCELERATION] * 4 + [JERK, TURN])
LIMIT_SHAPE = np.array([BALL, LEVEL, LEVEL, BALL, BALL, LEVEL, CONE, BALL, RATE])
_SLACK = 3e-4  # the share of each limit that is left unused
LimitTable = tuple[tuple[bool, ...], tuple[float, ...], tuple[float, ...]]


@lean_kernel
def limit_tables(limits: Limits, start: Array, start_v_max: float) -> tuple[LimitTable, LimitTable]:
    """For the opening segments and for the rest. The first admits the start (3, 3), which may lie in the slack."""
    strict = tightened(limits, _SLACK)
    v, a, j, climb, descent, tilt, rate, least, most, g = widened(strict, start, 0.0)
    opening = Limits(min(v, start_v_max * (1 + 5e-5)), a, j, climb, descent, tilt, rate, least, most, g)
    return _table(opening), _table(strict)


@lean_kernel
def _table(limits: Limits) -> LimitTable:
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
