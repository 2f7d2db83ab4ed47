"""Learns how the vehicle answers its setpoints: a Kalman filter on the tracking error.

It models a position loop with PX4's stock gains, pushed by gusts and by whatever feed-forward is missing. Other gains
change how fast it learns and not what, since only the right feed-forward leaves no error to explain.
"""

from __future__ import annotations

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.trajectory.limits import GRAVITY

# The state. PUSH is the acceleration that the autopilot gives beyond the plan's, and GUST what its integrator lacks.
ERROR, ERROR_RATE, PUSH, GUST = (slice(3 * n, 3 * n + 3) for n in range(4))
WEIGHTS = slice(12, 21)  # of the terms of the feed-forward
_VELOCITY_LAG = 21  # of the odometry's velocity behind its position, in s
_SIZE = 22

# For each weight: its first guess, the doubt in that, and its bounds. See `feed_forward_terms`.
_GUESS, _DOUBT, _LEAST, _MOST = np.array(
    [
        (0.20, 0.10, -0.2, 0.6),  # level: gain
        (0.19, 0.05, 0.0, 0.45),  # lag, s
        (0.22, 0.12, -0.3, 0.9),  # drag, 1/s
        (0.50, 0.40, 0.0, 1.0),  # decoupling
        (0.15, 0.04, 0.0, 0.35),  # yaw coupling, s
        (0.00, 0.15, -0.4, 0.8),  # vertical: gain
        (0.05, 0.03, 0.0, 0.25),  # lag, s
        (0.05, 0.15, -0.3, 1.0),  # drag, 1/s
        (0.50, 0.30, 0.0, 1.0),  # early thrust
    ]
).T
_RELEARN_S = 60.0  # in which a weight's doubt returns

# The model, for x, y and z.
_DAMPING = np.array([1.8, 1.8, 4.0])  # MPC_XY_VEL_P_ACC and MPC_Z_VEL_P_ACC
_STIFFNESS = _DAMPING * (0.95, 0.95, 1.0)  # times MPC_XY_P and MPC_Z_P
_LAG_S = np.array([0.2, 0.2, 0.08])
_GUST_MPS2, _GUST_S = 0.3, 3.0  # since it fades, a steady wind passes to the autopilot's integrator
_NOISE = np.repeat([0.05, 0.1], 3)  # of the odometry at 100 Hz, in m and m/s; large, since its errors last
_WANDER = np.repeat([0.02, 0.05], 3)  # of the error and its rate, in one second
_LONGEST_STEP_S = 0.025  # of Euler's method
_JUMP = 0.25  # in m and m/s, of the measured error from the expected one, which no force explains


def feed_forward_terms(plan: Array, jerk: Array, yaw_rate_radps: float) -> Array:
    """Terms (3, 9) that the weights turn into an acceleration, for the plan's state (3, 3) and coming jerk (3,)."""
    (vx, vy, vz), (ax, ay, az), (jx, jy, jz) = plan[1].tolist(), plan[2].tolist(), jerk.tolist()
    lift = -az / (GRAVITY + az)  # with MPC_ACC_DECOUPLE, PX4 tilts as if it hovered
    early_thrust = -_LAG_S[0] * (ax * jx + ay * jy) / GRAVITY  # it adds the thrust for a tilt before it has tilted
    # A yawing vehicle takes its tilt round with it, until the attitude loop has put it back.
    turn_x, turn_y = yaw_rate_radps * (ay + _GUESS[2] * vy), -yaw_rate_radps * (ax + _GUESS[2] * vx)
    return np.array(
        [
            [ax, jx, vx, ax * lift, turn_x, 0, 0, 0, 0],
            [ay, jy, vy, ay * lift, turn_y, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, az, jz, vz, early_thrust],
        ]
    )


def _rates() -> Array:
    """The state's derivative (22, 22), but for the feed-forward."""
    rates, one = np.zeros((_SIZE, _SIZE)), np.eye(3)
    rates[ERROR, ERROR_RATE] = rates[ERROR_RATE, PUSH] = rates[ERROR_RATE, GUST] = one
    rates[PUSH, ERROR], rates[PUSH, ERROR_RATE] = -one * _STIFFNESS / _LAG_S, -one * _DAMPING / _LAG_S
    rates[PUSH, PUSH], rates[GUST, GUST] = -one / _LAG_S, -one / _GUST_S
    return rates


_RATES, _IDENTITY = _rates(), np.eye(_SIZE)
_FIRST_DOUBT = np.concatenate([np.repeat([0.1, 0.1, 0.3, _GUST_MPS2], 3), _DOUBT, [0.03]])
_DIFFUSION = np.diag(
    np.concatenate([_WANDER**2, np.zeros(3), np.full(3, 2 * _GUST_MPS2**2 / _GUST_S), _DOUBT**2 / _RELEARN_S, [1e-6]])
)


class ResponseFilter:
    """Holds the estimate (22,) at the time of the newest odometry."""

    def __init__(self) -> None:
        self.state = np.zeros(_SIZE)
        self.state[WEIGHTS] = _GUESS
        self._covariance = np.diag(_FIRST_DOUBT**2)

    @property
    def lag_s(self) -> float:
        """Of the level acceleration behind its setpoint."""
        return float(self.state[WEIGHTS][1])

    @staticmethod
    def motion(terms: Array, added: Array, step_s: float) -> tuple[Array, Array]:
        """The matrix and offset that carry a state over a step, in which `added` (3,) went with the plan."""
        if step_s > _LONGEST_STEP_S:
            matrix, offset = ResponseFilter.motion(terms, added, step_s / 2)
            return matrix @ matrix, matrix @ offset + offset
        matrix, offset = _IDENTITY + step_s * _RATES, np.zeros(_SIZE)
        matrix[PUSH, WEIGHTS] = terms * (-step_s / _LAG_S[:, None])
        offset[PUSH] = added * (step_s / _LAG_S)
        return matrix, offset

    def predict(self, matrix: Array, offset: Array, step_s: float) -> None:
        self.state = matrix @ self.state + offset
        self._covariance = matrix @ self._covariance @ matrix.T + step_s * _DIFFUSION

    def update(self, error: Array, acceleration: Array, since_s: float) -> None:
        """Take the errors (6,) of position and velocity, the plan's acceleration, and the time since the last ones."""
        if np.abs(error[ERROR] - self.state[ERROR]).max() > _JUMP:
            self.forget_motion()
            self.state[ERROR] = error[ERROR]
        seen = _IDENTITY[:6].copy()
        seen[ERROR_RATE, _VELOCITY_LAG] = -acceleration
        shared = seen @ self._covariance
        noise = np.diag(_NOISE**2 * 0.01 / min(max(since_s, 1e-3), 0.1))
        gain = np.linalg.solve(shared @ seen.T + noise, shared).T
        self.state = self.state + gain @ (error - seen @ self.state).clip(-_JUMP, _JUMP)
        self.state[WEIGHTS] = np.minimum(np.maximum(self.state[WEIGHTS], _LEAST), _MOST)
        covariance = self._covariance - gain @ shared
        self._covariance = (covariance + covariance.T) / 2

    def forget_motion(self) -> None:
        """Keep only what was learnt of the vehicle."""
        motion = slice(WEIGHTS.start)
        self.state[motion] = self._covariance[motion] = self._covariance[:, motion] = 0
        self._covariance[motion, motion] = np.diag(_FIRST_DOUBT[motion] ** 2)
