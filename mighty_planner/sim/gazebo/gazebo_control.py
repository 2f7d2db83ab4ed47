"""Turns a setpoint into the body-frame velocity that makes Gazebo's multicopter controller follow it."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.px4.frames import wrapped
from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.gazebo.quadrotor import DRAG_PER_S, TILT_LAG_S, VELOCITY_GAIN_PER_S
from mighty_planner.trajectory.yaw import yaw_of
from mighty_planner.types import Odometry

_POSITION_GAIN_PER_S = 1.8
_YAW_GAIN_PER_S = 3.0
_DELAY_S = 0.012  # from odometry's stamp until the command acts, through the bridge and back
_GREATEST_CORRECTION_MPS = 1.0
_GREATEST_TURN_RADPS = 3.0


def velocity_command(setpoint: Setpoint, state: Odometry) -> tuple[Array, float]:
    """The velocity in the body frame and the yaw rate, for a setpoint and a state of the same moment.

    The controller takes no acceleration, but makes one from the velocity's error. So it is asked for more velocity than
    the setpoint has, by just the error that gives the setpoint's acceleration.
    """
    level = np.array([1.0, 1.0, 0.0])  # thrust answers at once, and the rotors drag only edgewise
    acceleration = setpoint.acceleration + level * (TILT_LAG_S * setpoint.jerk + DRAG_PER_S * setpoint.velocity)
    correction = _POSITION_GAIN_PER_S * (setpoint.position - state.position)
    correction /= max(1.0, float(np.linalg.norm(correction)) / _GREATEST_CORRECTION_MPS)
    velocity = setpoint.velocity + _DELAY_S * setpoint.acceleration + acceleration / VELOCITY_GAIN_PER_S + correction
    turn = setpoint.yaw_rate_radps + _YAW_GAIN_PER_S * wrapped(setpoint.yaw_rad - yaw_of(state.orientation_xyzw))
    attitude = Rotation.from_rotvec([0, 0, _DELAY_S * setpoint.yaw_rate_radps]) * Rotation.from_quat(
        state.orientation_xyzw
    )
    return attitude.apply(velocity, inverse=True), float(np.clip(turn, -_GREATEST_TURN_RADPS, _GREATEST_TURN_RADPS))
