"""A control cascade shaped like PX4's: position, velocity, attitude, body rates, motors.

Velocity, acceleration and yaw rate are fed forward. Jerk is not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mighty_planner.common.jit import Array, kernel
from mighty_planner.sim.rigid_body import ORIENTATION, RATES, ROTOR_SIGNS, VELOCITY, Airframe, Triple, rotate
from mighty_planner.trajectory.limits import GRAVITY

Quaternion = tuple[float, float, float, float]


class Gains(NamedTuple):
    """PX4 1.16's gains as shipped, with a rate loop and a link that are usual with them."""

    xy_p: float = 0.95  # MPC_XY_P
    xy_velocity_p: float = 1.8  # MPC_XY_VEL_P_ACC
    xy_velocity_i: float = 0.4  # MPC_XY_VEL_I_ACC
    xy_velocity_d: float = 0.2  # MPC_XY_VEL_D_ACC
    z_p: float = 1.0  # MPC_Z_P
    z_velocity_p: float = 4.0  # MPC_Z_VEL_P_ACC
    z_velocity_i: float = 2.0  # MPC_Z_VEL_I_ACC
    decouple: float = 1.0  # MPC_ACC_DECOUPLE
    xy_speed_max: float = 12.0  # MPC_XY_VEL_MAX
    climb_max: float = 3.0  # MPC_Z_VEL_MAX_UP
    descent_max: float = 1.5  # MPC_Z_VEL_MAX_DN
    tilt_max: float = math.radians(45)  # MPC_TILTMAX_AIR
    tilt_p: float = 6.5  # MC_ROLL_P, MC_PITCH_P
    yaw_p: float = 2.8  # MC_YAW_P
    tilt_rate_max: float = math.radians(220)  # MC_ROLLRATE_MAX, MC_PITCHRATE_MAX
    rate_p: float = 22.0  # rad/s² per rad/s; PX4's rate gains are in shares of the airframe's torque
    rate_d: float = 0.2
    yaw_rate_p: float = 8.0
    link_s: float = 0.03  # the transport delay of a setpoint


# Each value that has a PX4 parameter is within its range.
TIGHT = Gains(
    xy_p=2.0,
    xy_velocity_p=5.0,
    xy_velocity_i=11.0,
    xy_velocity_d=0.1,
    z_p=1.5,
    z_velocity_p=12.0,
    z_velocity_i=3.0,
    decouple=0.0,
    xy_speed_max=20.0,
    tilt_max=math.radians(60),
    tilt_p=12.0,
    yaw_p=4.0,
    tilt_rate_max=math.radians(360),
    rate_p=65.0,
    rate_d=0.5,
    yaw_rate_p=12.0,
    link_s=0.01,
)
_THRUST_MIN = 1.0  # m/s², upward
_INTEGRAL_MAX = 6.0  # m/s²


@kernel
def position_control(
    gains: Gains, position: Array, velocity: Array, rate: Array, target: Array, integral: Array, step_s: float
) -> Triple:
    """The thrust per unit mass, in the world, that follows a target (3, 3) of position, velocity and acceleration.

    `rate` (17,) is the state's derivative, and `integral` (3,) the velocity loop's memory.
    """
    vx = target[1, 0] + gains.xy_p * (target[0, 0] - position[0])
    vy = target[1, 1] + gains.xy_p * (target[0, 1] - position[1])
    vz = min(max(target[1, 2] + gains.z_p * (target[0, 2] - position[2]), -gains.descent_max), gains.climb_max)
    scale = gains.xy_speed_max / max(math.hypot(vx, vy), gains.xy_speed_max)
    error = (scale * vx - velocity[0], scale * vy - velocity[1], vz - velocity[2])
    x = target[2, 0] + gains.xy_velocity_p * error[0] + integral[0] - gains.xy_velocity_d * rate[VELOCITY]
    y = target[2, 1] + gains.xy_velocity_p * error[1] + integral[1] - gains.xy_velocity_d * rate[VELOCITY + 1]
    z = max(target[2, 2] + gains.z_velocity_p * error[2] + integral[2] + GRAVITY, _THRUST_MIN)
    lift = GRAVITY if gains.decouple else z  # that it tilts for
    allowed = lift * math.tan(gains.tilt_max)
    scale = allowed / max(math.hypot(x, y), allowed)
    # What the tilt limit cuts off is taken from the integral's input, so that it does not wind up.
    unwind = 2 * (1 - scale) / gains.xy_velocity_p
    growth = (
        gains.xy_velocity_i * (error[0] - unwind * x),
        gains.xy_velocity_i * (error[1] - unwind * y),
        gains.z_velocity_i * error[2],
    )
    for axis in range(3):
        integral[axis] = min(max(integral[axis] + step_s * growth[axis], -_INTEGRAL_MAX), _INTEGRAL_MAX)
    return scale * x * z / lift, scale * y * z / lift, z


@kernel
def attitude_for(thrust: Triple, yaw_rad: float) -> Quaternion:
    """The orientation (x, y, z, w) with its z along an upward thrust, and its x toward a heading as seen from above."""
    cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
    ahead, left = cos * thrust[0] + sin * thrust[1], cos * thrust[1] - sin * thrust[0]
    pitch, roll = math.atan2(ahead, thrust[2]), math.atan2(-left, math.hypot(ahead, thrust[2]))
    cr, sr, cp, sp = math.cos(roll / 2), math.sin(roll / 2), math.cos(pitch / 2), math.sin(pitch / 2)
    cy, sy = math.cos(yaw_rad / 2), math.sin(yaw_rad / 2)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


@kernel
def attitude_control(gains: Gains, state: Array, thrust: Triple, yaw_rad: float, yaw_rate_radps: float) -> Triple:
    """The body rates that turn the rotors' axis toward the thrust by the shortest way, and the nose to its heading."""
    qx, qy, qz, qw = state[ORIENTATION], state[ORIENTATION + 1], state[ORIENTATION + 2], state[ORIENTATION + 3]
    x, y, z = rotate(qx, qy, qz, -qw, thrust[0], thrust[1], thrust[2])
    aside = max(math.hypot(x, y), 1e-12)
    turn = min(gains.tilt_p * math.atan2(aside, z), gains.tilt_rate_max) / aside
    wx, wy, wz, ww = attitude_for(thrust, yaw_rad)
    twist = 2 * math.atan((qw * wz - qz * ww - qx * wy + qy * wx) / (qx * wx + qy * wy + qz * wz + qw * ww))
    fed = rotate(qx, qy, qz, -qw, 0.0, 0.0, yaw_rate_radps)
    return fed[0] - turn * y, fed[1] + turn * x, fed[2] + gains.yaw_p * twist


@kernel
def rate_control(
    gains: Gains, frame: Airframe, state: Array, rate: Array, wanted: Triple, thrust: float, commands: Array
) -> None:
    """Wanted body rates and thrust per unit mass -> rotor speeds in commands (4,). Yaw gives way to the rest."""
    lever = frame.inertia_xy / (4 * frame.rotor_offset)
    roll = lever * (gains.rate_p * (wanted[0] - state[RATES]) - gains.rate_d * rate[RATES])
    pitch = lever * (gains.rate_p * (wanted[1] - state[RATES + 1]) - gains.rate_d * rate[RATES + 1])
    torque = frame.inertia_z * gains.yaw_rate_p * (wanted[2] - state[RATES + 2])
    least, most = frame.thrust_factor * frame.rotor_speed_min**2, frame.thrust_factor * frame.rotor_speed_max**2
    share = frame.mass * thrust / 4
    room = max(min(share - least, most - share) - abs(roll) - abs(pitch), 0.0)
    yaw = min(max(torque * frame.thrust_factor / (4 * frame.torque_factor), -room), room)
    for rotor in range(4):
        ahead, left, spin = ROTOR_SIGNS[rotor]
        force = min(max(share + left * roll - ahead * pitch + spin * yaw, least), most)
        commands[rotor] = math.sqrt(force / frame.thrust_factor)
