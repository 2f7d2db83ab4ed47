"""What the planner hands to the setpoint stream."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.trajectory.spline import Spline

YAW_STEP_S = 0.1
CAUTIOUS_MARGIN_M = 0.3  # of a commit that was not proved with one


@dataclass(frozen=True, eq=False)
class Commit:
    """A trajectory that can be flown to its end, where it rests. In the odometry frame, on the caller's clock."""

    id: int  # ascends
    start_time_s: float
    spline: Spline
    tail_start_s: float  # when braking begins, from the start
    yaws_rad: Array  # (K,), unwrapped, one each YAW_STEP_S from the start; the last is held
    restart: bool = False  # starts from the measured state, and so need not join the commit before it
    verified: bool = False  # the validator has proved the safety rule for it
    margin_m: float = CAUTIOUS_MARGIN_M  # how far from it the vehicle may be, and still be in space that was seen

    @staticmethod
    def hover(id: int, time_s: float, position: Array, yaw_rad: float) -> Commit:
        return Commit(id, time_s, Spline.at_rest(position), 0.0, np.array([float(yaw_rad)]))

    @property
    def end_time_s(self) -> float:
        return self.start_time_s + self.spline.duration

    def state(self, time_s: float) -> Array:
        """Position, velocity and acceleration (3, 3)."""
        return self.spline.state(time_s - self.start_time_s)

    def yaw(self, time_s: float) -> tuple[float, float]:
        """Yaw and its rate."""
        steps = max(time_s - self.start_time_s, 0.0) / YAW_STEP_S
        index = int(steps)
        if index >= len(self.yaws_rad) - 1:
            return float(self.yaws_rad[-1]), 0.0
        turn = float(self.yaws_rad[index + 1] - self.yaws_rad[index])
        return float(self.yaws_rad[index]) + turn * (steps - index), turn / YAW_STEP_S
