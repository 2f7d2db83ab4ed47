"""The flight dynamics of a quadrotor: a rigid body with lagging motors, rotor drag and body drag."""

from __future__ import annotations

import math
from typing import NamedTuple

from mighty_planner.common.jit import Array, kernel
from mighty_planner.trajectory.limits import GRAVITY

# The state (17,): position and velocity in the world, orientation (x, y, z, w), body rates, rotor speeds.
POSITION, VELOCITY, ORIENTATION, RATES, ROTORS, STATE_SIZE = 0, 3, 6, 10, 13, 17
# The signs of each rotor's place ahead and to the left, and of its torque about the body's z.
ROTOR_SIGNS = ((1.0, 1.0, 1.0), (1.0, -1.0, -1.0), (-1.0, -1.0, 1.0), (-1.0, 1.0, -1.0))
Triple = tuple[float, float, float]


class Airframe(NamedTuple):
    """SI units. The defaults are a stiff 1.2 kg frame with 6-inch propellers and four times its weight in thrust."""

    mass: float = 1.2
    inertia_xy: float = 0.005
    inertia_z: float = 0.008
    rotor_offset: float = 0.11  # ahead and aside
    thrust_factor: float = 1.8e-6  # N per (rad/s)²
    torque_factor: float = 2.7e-8  # N m per (rad/s)²
    rotor_drag: float = 3.5e-5  # N per rad/s and m/s of air across the disc
    body_drag: float = 0.006  # N per (m/s)²
    motor_lag: float = 0.025
    rotor_speed_min: float = 250.0
    rotor_speed_max: float = 2550.0


@kernel
def rotate(qx: float, qy: float, qz: float, qw: float, x: float, y: float, z: float) -> Triple:
    """A vector turned by a unit quaternion."""
    tx, ty, tz = 2 * (qy * z - qz * y), 2 * (qz * x - qx * z), 2 * (qx * y - qy * x)
    return x + qw * tx + qy * tz - qz * ty, y + qw * ty + qz * tx - qx * tz, z + qw * tz + qx * ty - qy * tx


@kernel
def state_rate(frame: Airframe, state: Array, commands: Array, wind: Array, out: Array) -> None:
    """State (17,), commanded rotor speeds (4,), wind (3,) in the world -> the state's derivative in out (17,)."""
    qx, qy, qz, qw = state[ORIENTATION], state[ORIENTATION + 1], state[ORIENTATION + 2], state[ORIENTATION + 3]
    p, q, r = state[RATES], state[RATES + 1], state[RATES + 2]
    u, v, w = rotate(
        qx, qy, qz, -qw, state[VELOCITY] - wind[0], state[VELOCITY + 1] - wind[1], state[VELOCITY + 2] - wind[2]
    )
    drag = -frame.body_drag * math.sqrt(u * u + v * v + w * w)
    fx, fy, fz, mx, my, mz = drag * u, drag * v, drag * w, 0.0, 0.0, 0.0
    for rotor in range(4):
        ahead, left, spin = ROTOR_SIGNS[rotor]
        x, y, speed = ahead * frame.rotor_offset, left * frame.rotor_offset, state[ROTORS + rotor]
        hx, hy = -frame.rotor_drag * speed * (u - r * y), -frame.rotor_drag * speed * (v + r * x)
        thrust = frame.thrust_factor * speed * speed
        fx, fy, fz = fx + hx, fy + hy, fz + thrust
        mx, my = mx + y * thrust, my - x * thrust
        mz += x * hy - y * hx + spin * frame.torque_factor * speed * speed
        out[ROTORS + rotor] = (commands[rotor] - speed) / frame.motor_lag
    force = rotate(qx, qy, qz, qw, fx, fy, fz)
    for axis in range(3):
        out[POSITION + axis] = state[VELOCITY + axis]
        out[VELOCITY + axis] = force[axis] / frame.mass
    out[VELOCITY + 2] -= GRAVITY
    out[ORIENTATION] = 0.5 * (qw * p + qy * r - qz * q)
    out[ORIENTATION + 1] = 0.5 * (qw * q + qz * p - qx * r)
    out[ORIENTATION + 2] = 0.5 * (qw * r + qx * q - qy * p)
    out[ORIENTATION + 3] = -0.5 * (qx * p + qy * q + qz * r)
    gyroscopic = (frame.inertia_z - frame.inertia_xy) * r
    out[RATES] = (mx - gyroscopic * q) / frame.inertia_xy
    out[RATES + 1] = (my + gyroscopic * p) / frame.inertia_xy
    out[RATES + 2] = mz / frame.inertia_z


@kernel
def integrate(frame: Airframe, state: Array, commands: Array, wind: Array, step_s: float, rate: Array) -> None:
    """Advance the state (17,) by the midpoint rule. Its derivative at the midpoint is left in rate (17,)."""
    middle = state.copy()
    state_rate(frame, state, commands, wind, rate)
    for i in range(STATE_SIZE):
        middle[i] += 0.5 * step_s * rate[i]
    state_rate(frame, middle, commands, wind, rate)
    square = 0.0
    for i in range(STATE_SIZE):
        state[i] += step_s * rate[i]
    for i in range(ORIENTATION, RATES):
        square += state[i] * state[i]
    for i in range(ORIENTATION, RATES):
        state[i] /= math.sqrt(square)
