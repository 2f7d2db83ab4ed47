"""A 1 kg quadrotor under Gazebo's own velocity controller."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from mighty_planner.common.jit import Array
from mighty_planner.config import LidarConfig
from mighty_planner.sim.gazebo.elements import (
    FORTRESS,
    Release,
    inertial,
    joint,
    named,
    pose,
    shape,
    solid,
    tag,
    visual,
)
from mighty_planner.sim.gazebo.sensors import VEHICLE_NAME, lidar_sensor, odometry_system

SETTINGS: dict[str, Any] = {
    "vehicle.radius": 0.25,
    "vehicle.tilt_max": 0.6,
    "vehicle.thrust_min": 5.0,
    "vehicle.thrust_max": 15.0,
    "vehicle.jerk_max": 20.0,
    "limits.yaw_rate_max": 2.0,
    "vehicle.climb_max": 2.5,
    "vehicle.descent_max": 1.5,
    "lidar.position": (0.0, 0.0, 0.13),  # high enough to see over the rotors
}

# What the controller is to the adapter: acceleration = gain * velocity error, which the tilt follows after a lag.
VELOCITY_GAIN_PER_S = 4.0
TILT_LAG_S = 0.08
DRAG_PER_S = 0.08  # of the four rotors at hovering speed

_MASS_KG = 1.0
_MOMENTS_KGM2 = (0.006, 0.006, 0.01)
_ROTOR_MASS_KG = 0.005
_ROTOR_RADIUS_M = 0.075
_ROTORS = ((0.12, -0.12, 1), (-0.12, 0.12, 1), (0.12, 0.12, -1), (-0.12, -0.12, -1))  # x, y, 1 for anticlockwise
_THRUST_N_PER_RADPS2 = 2.5e-6
_TORQUE_PER_THRUST_M = 0.02
_TILT_STIFFNESS_PER_S2 = 300.0
_YAW_RATE_GAIN_PER_S = 6.0
_EVERY_LAYER = 0xFFFF


def quadrotor_model(start: Array, lidar: LidarConfig, release: Release = FORTRESS) -> Element:
    """It hovers at the start until it is told otherwise."""
    body = named(
        "link",
        "base_link",
        inertial(_MASS_KG - len(_ROTORS) * _ROTOR_MASS_KG, _MOMENTS_KGM2),
        *solid("frame", shape("box", size=(0.26, 0.26, 0.03)), pose(), (0.15, 0.15, 0.2), _EVERY_LAYER),
        visual("nose", shape("sphere", radius=0.025), pose((0.13, 0, 0)), (0.9, 0.1, 0.1)),
        lidar_sensor(lidar, release),
    )
    # The controller leaves the motors off until its first command.
    hover = release.publish_at(1, f"/{VEHICLE_NAME}/cmd_vel", "Twist", "linear: {z: 0}")
    parts = [body, *_rotors(release), _controller(release), hover, odometry_system(release)]
    return named("model", VEHICLE_NAME, *parts, pose=pose(start))


def _rotors(release: Release) -> Iterator[Element]:
    for index, (x, y, direction) in enumerate(_ROTORS):
        name = f"rotor_{index}"
        disc = shape("cylinder", radius=_ROTOR_RADIUS_M, length=0.004)
        blades = solid("disc", disc, pose(), (0.2, 0.4, 0.9), _EVERY_LAYER)
        yield named("link", name, inertial(_ROTOR_MASS_KG, (5e-6, 5e-6, 1e-5)), *blades, pose=pose((x, y, 0.02)))
        yield joint("revolute", "base_link", name, (0, 0, 1))
        yield release.system(
            "MulticopterMotorModel",
            robotNamespace=VEHICLE_NAME,
            commandSubTopic="motor_speed",
            jointName=f"{name}_joint",
            linkName=name,
            motorNumber=index,
            motorType="velocity",
            turningDirection="ccw" if direction > 0 else "cw",
            timeConstantUp=0.015,
            timeConstantDown=0.015,
            maxRotVelocity=1800,
            motorConstant=_THRUST_N_PER_RADPS2,
            momentConstant=_TORQUE_PER_THRUST_M,
            rotorDragCoefficient=2e-5,
            rollingMomentCoefficient=0,
            rotorVelocitySlowdownSim=20,
        )


def _controller(release: Release) -> Element:
    rotors = [
        tag(
            "rotor",
            None,
            jointName=f"rotor_{index}_joint",
            forceConstant=_THRUST_N_PER_RADPS2,
            momentConstant=_TORQUE_PER_THRUST_M,
            direction=direction,
        )
        for index, (_, _, direction) in enumerate(_ROTORS)
    ]
    tilt_gain = _TILT_STIFFNESS_PER_S2 * _MOMENTS_KGM2[0]
    yaw_rate_gain = _YAW_RATE_GAIN_PER_S * _MOMENTS_KGM2[2]
    return release.system(
        "MulticopterVelocityControl",
        tag("rotorConfiguration", None, *rotors),
        robotNamespace=VEHICLE_NAME,
        commandSubTopic="cmd_vel",
        comLinkName="base_link",
        velocityGain=[VELOCITY_GAIN_PER_S * _MASS_KG] * 3,
        attitudeGain=(tilt_gain, tilt_gain, yaw_rate_gain),
        angularRateGain=(tilt_gain * TILT_LAG_S, tilt_gain * TILT_LAG_S, yaw_rate_gain),
        maximumLinearAcceleration=(10, 10, 8),
    )
