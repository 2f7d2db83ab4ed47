"""What a configuration allows a trajectory, and the room that the vehicle needs."""

from __future__ import annotations

import math

from mighty_planner.config import UNMEASURED_M, Config
from mighty_planner.trajectory.commit import CAUTIOUS_MARGIN_M
from mighty_planner.trajectory.limits import Limits

LEAST_GAP_M = 0.25  # between the vehicle and a moving obstacle
MAP_SLACK_M = 0.02  # for range noise, beyond a margin that the user sets
_USUAL_MARGIN_M, _USUAL_MARGIN_RADII = 0.2, 0.8  # the lesser of the two
_COMFORT_SHARE, _COMFORT_S = 0.6, 0.05
_LONGEST_HORIZON_M = 45.0  # the grid ends sooner, unless it leads the vehicle
VIEW_EDGE_DEG = 3.0  # lost to the range image's bins


def flight_limits(config: Config) -> Limits:
    """The lesser of the limits asked for and the vehicle's own."""
    asked, vehicle = config.limits, config.vehicle
    return Limits(
        v_max=float(asked.v_max),
        a_max=float(asked.a_max),
        j_max=float(min(asked.j_max, vehicle.jerk_max)),
        climb_max=float(vehicle.climb_max),
        descent_max=float(vehicle.descent_max),
        tilt_max=float(vehicle.tilt_max),
        thrust_min=float(vehicle.thrust_min),
        thrust_max=float(vehicle.thrust_max),
    )


def swept_radius_m(config: Config) -> float:
    """The usual radius of the ball around a setpoint that must be free. It sizes the map; no proof rests on it."""
    radius_m = config.vehicle.radius
    return radius_m + max(least_margin_m(config), min(_USUAL_MARGIN_M, _USUAL_MARGIN_RADII * radius_m))


def least_margin_m(config: Config) -> float:
    """That of a vehicle that has been found to follow its setpoints exactly."""
    return max(config.vehicle.tracking_margin + MAP_SLACK_M, UNMEASURED_M)


def cautious_margin_m(config: Config) -> float:
    """That of a vehicle whose flight has not been measured."""
    return max(least_margin_m(config), CAUTIOUS_MARGIN_M)


def comfort_m(radius_m: float, v_max: float) -> float:
    """The room kept beyond a swept radius where there is some. A fast vehicle needs it to see past obstacles."""
    return min(max(_COMFORT_SHARE * radius_m, _COMFORT_S * (v_max - 3)), 0.4)


def horizon_m(limits: Limits) -> float:
    """How far ahead the spline is optimised: far enough that its stop at the end does not slow its start."""
    return min(max(6.0, 3 * limits.v_max, 2 * limits.v_max + limits.v_max**2 / limits.a_max), _LONGEST_HORIZON_M)


def start_volume_m(config: Config, swept_m: float) -> tuple[float, float]:
    """Radius and half height of the disc around the start that is taken as free, for a swept radius.

    Unless it is set, the radius is where the lidar's view ahead has opened to the disc's height.
    """
    half_height = 1.2 * swept_m + 0.1
    opening = max(config.lidar.view_ahead_deg - VIEW_EDGE_DEG, 4.0)
    needed = 1.1 * half_height / math.tan(math.radians(min(opening, 45))) + 0.2
    return config.planner.start_radius or needed, half_height
