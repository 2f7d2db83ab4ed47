"""PX4's x500 with our lidar. The airframe is included from PX4's own models."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element

from mighty_planner.common.jit import Array
from mighty_planner.config import LidarConfig
from mighty_planner.sim.gazebo.elements import HARMONIC, inertial, joint, leaf, named, pose, tag
from mighty_planner.sim.gazebo.sensors import VEHICLE_NAME, lidar_sensor, odometry_system

SETTINGS: dict[str, Any] = {
    "vehicle.radius": 0.39,
    "lidar.position": (0.0, 0.0, 0.22),  # high enough to see over the rotors
    "px4.external_vision": False,  # it flies on its simulated GNSS; true flies it on the odometry alone
}
STANDING_HEIGHT_M = 0.24


def takeoff_settings(start: Array) -> dict[str, Any]:
    """The take-off ends at the world's start, as far as the parameter's range allows."""
    return {"px4.takeoff_height": min(max(float(start[2]) - STANDING_HEIGHT_M, 0.3), 20.0)}


def x500_model(start: Array, lidar: LidarConfig) -> Element:
    """It stands on the ground below the start."""
    # Odometry is of the model's frame, which in PX4's file is at the feet.
    airframe = tag("include", {"merge": "true"}, uri="model://x500", placement_frame="base_link", pose=pose())
    mount = named("link", "lidar_link", inertial(0.01, (1e-5, 1e-5, 1e-5)), lidar_sensor(lidar, HARMONIC))
    parts = [airframe, mount, joint("fixed", "base_link", "lidar_link"), odometry_system(HARMONIC)]
    return named("model", VEHICLE_NAME, *parts, pose=pose((*start[:2], STANDING_HEIGHT_M)))


def px4_world_parts() -> list[Element]:
    """What the autopilot's sensors need of the world: a place on Earth near Zurich, and the field there."""
    place = tag(
        "spherical_coordinates",
        None,
        surface_model="EARTH_WGS84",
        world_frame_orientation="ENU",
        latitude_deg=47.397971,
        longitude_deg=8.546164,
        elevation=488,
    )
    systems = [HARMONIC.system(name) for name in ("Imu", "AirPressure", "Magnetometer", "NavSat")]
    return [place, leaf("magnetic_field", (6e-6, 2.3e-5, -4.2e-5)), *systems]
