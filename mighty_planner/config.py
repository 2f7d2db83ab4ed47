"""Every parameter once: type, default, unit, range and meaning. Names are `group.field`."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from mighty_planner.errors import InputError

Vector = tuple[float, float, float]
UNMEASURED_M = 0.05  # of every margin, for the noise of the odometry and the lidar, which no measured error shows


def _parameter(default: Any, meaning: str, unit: str = "", allowed: tuple[Any, ...] = ()) -> Any:
    """`allowed` is the range of a number or of a vector's entries, or the choices of a string."""
    return field(default=default, metadata={"meaning": meaning, "unit": unit, "allowed": allowed})


@dataclass(frozen=True)
class VehicleConfig:
    """What the aircraft is and can do."""

    radius: float = _parameter(0.25, "Radius of a ball around the whole vehicle, propellers included", "m", (0.05, 2))
    tracking_margin: float = _parameter(0.0, "A floor under the margin that is learnt in flight", "m", (0, 2))
    tilt_max: float = _parameter(0.6, "Greatest planned tilt; keep it below MPC_TILTMAX_AIR", "rad", (0.05, 1.4))
    thrust_min: float = _parameter(4.0, "Least planned thrust per unit mass", "m/s²", (0.5, 9))
    thrust_max: float = _parameter(16.0, "Greatest planned thrust per unit mass", "m/s²", (10.5, 60))
    jerk_max: float = _parameter(15.0, "Greatest planned jerk; a heavy vehicle follows less of it", "m/s³", (0.1, 1000))
    climb_max: float = _parameter(3.0, "Greatest climb speed; at most MPC_Z_VEL_MAX_UP", "m/s", (0.1, 20))
    descent_max: float = _parameter(1.5, "Greatest descent speed; at most MPC_Z_VEL_MAX_DN", "m/s", (0.1, 20))


@dataclass(frozen=True)
class LimitsConfig:
    """How hard to fly. These may change in flight."""

    v_max: float = _parameter(2.0, "Greatest speed", "m/s", (0.1, 20))
    a_max: float = _parameter(5.0, "Greatest acceleration", "m/s²", (0.1, 50))
    j_max: float = _parameter(20.0, "Greatest jerk", "m/s³", (0.1, 1000))
    yaw_rate_max: float = _parameter(1.0, "Greatest yaw rate; yawing while tilted costs tracking", "rad/s", (0.1, 6))


@dataclass(frozen=True)
class FenceConfig:
    """The box that setpoints stay in, in the odometry frame."""

    min: Vector = _parameter((-50.0, -50.0, 0.5), "Lowest corner", "m", (-1e5, 1e5))
    max: Vector = _parameter((50.0, 50.0, 5.0), "Highest corner", "m", (-1e5, 1e5))


@dataclass(frozen=True)
class LidarConfig:
    """Where the lidar sits, and how far it is believed."""

    position: Vector = _parameter((0.0, 0.0, 0.0), "Its origin in the body frame (forward, left, up)", "m", (-2, 2))
    roll: float = _parameter(0.0, "Roll of the mount", "rad", (-3.15, 3.15))
    pitch: float = _parameter(0.3, "Pitch of the mount; positive looks down ahead", "rad", (-1.58, 1.58))
    yaw: float = _parameter(0.0, "Yaw of the mount", "rad", (-3.15, 3.15))
    elevation_min: float = _parameter(-7.0, "Lower edge of its view", "deg", (-90, 0))
    elevation_max: float = _parameter(52.0, "Upper edge of its view", "deg", (0, 90))
    miss_range: float = _parameter(15.0, "How far no return means free; 0 trusts returns alone", "m", (0, 40))
    thinnest_obstacle: float = _parameter(
        0.005, "The vehicle flies slowly enough to stop for a wire or twig this thick", "m", (0.0005, 1)
    )
    open_sky: bool = _parameter(False, "Fly on where nothing returns; only for a position that does not need the lidar")
    time_offset: float = _parameter(
        0.0, "Added to the cloud's stamps, to put them on the odometry's clock", "s", (-0.3, 0.3)
    )
    timeout: float = _parameter(0.5, "Time without a usable scan after which the vehicle stops", "s", (0.1, 5))

    @property
    def rotation(self) -> Any:
        """The mount, as a matrix from the lidar's frame to the body's."""
        from scipy.spatial.transform import Rotation  # here, so that the doctor starts where scipy is broken

        return Rotation.from_euler("xyz", [self.roll, self.pitch, self.yaw]).as_matrix()

    @property
    def view_below_and_above_deg(self) -> tuple[float, float]:
        """How far the view reaches from level flight straight ahead."""
        sine = math.cos(self.yaw) * math.sin(self.pitch) * math.cos(self.roll) + math.sin(self.yaw) * math.sin(
            self.roll
        )
        elevation = math.degrees(math.asin(min(max(sine, -1), 1)))
        edges = elevation - self.elevation_min, self.elevation_max - elevation
        return edges if math.cos(self.roll) * math.cos(self.pitch) > 0 else edges[::-1]

    @property
    def view_ahead_deg(self) -> float:
        """The lesser of those two."""
        return min(self.view_below_and_above_deg)


@dataclass(frozen=True)
class OdometryConfig:
    """The state estimate."""

    timeout: float = _parameter(0.3, "Time without new odometry after which the vehicle stops", "s", (0.05, 5))
    source: str = _parameter("dlio", "Whose conventions the odometry follows", "", ("dlio", "fast_lio", "ros"))
    drift_max: float = _parameter(0.4, "How far it may suddenly part from PX4's estimate", "m", (0.1, 5))


@dataclass(frozen=True)
class Px4Config:
    """The autopilot. Its system id is read from its status."""

    namespace: str = _parameter("", "Of its fmu/ topics, such as /px4_1; empty is the nodes' own")
    external_vision: bool = _parameter(True, "Send the odometry to its estimator")
    takeoff_height: float = _parameter(1.5, "How far the take-off climbs", "m", (0.3, 20))
    shape_setpoints: bool = _parameter(True, "Allow for the vehicle's lag, drag and wind; off sends the plan as it is")
    stamp_messages: bool = _parameter(False, "Stamp with the ROS clock; off sends 0, which PX4 reads as on arrival")


@dataclass(frozen=True)
class PlannerConfig:
    """Replanning. The defaults serve every size and speed."""

    rate: float = _parameter(20.0, "Replans a second", "Hz", (20, 100))
    lead_time: float = _parameter(0.06, "How far ahead a new plan starts; above its delay", "s", (0.025, 0.5))
    solver: str = _parameter("newton", "The optimiser", "", ("newton", "lbfgs"))
    smoothness: float = _parameter(1.0, "Weight of smoothness against time, relative to the usual", "", (1e-6, 1e6))
    start_radius: float = _parameter(
        0.0, "Radius of the disc around the start taken as free; 0 is the least that the mount needs", "m", (0, 15)
    )
    safety_rule: bool = _parameter(True, "Off treats unseen space as free, for comparisons in simulation only")


@dataclass(frozen=True)
class MissionConfig:
    """How a list of goals is flown."""

    fly_through: bool = _parameter(False, "Pass the waypoints at speed and stop only at the last; off slows for each")


@dataclass(frozen=True)
class MoversConfig:
    """Moving obstacles."""

    track: bool = _parameter(True, "Find moving obstacles in the scans")
    clearance: float = _parameter(0.9, "Gap to keep from a moving obstacle where there is room", "m", (0.2, 5))
    timeout: float = _parameter(1.0, "Time after which a known path that was not renewed expires", "s", (0.1, 60))
    give_way_in_hold: bool = _parameter(False, "While it holds by request, step aside from what comes at it")


class Parameter(NamedTuple):
    name: str
    value: Any
    meaning: str
    unit: str
    allowed: tuple[Any, ...]


@dataclass(frozen=True)
class Config:
    """All settings. It refuses values that are out of range or contradict each other."""

    vehicle: VehicleConfig = VehicleConfig()
    limits: LimitsConfig = LimitsConfig()
    fence: FenceConfig = FenceConfig()
    lidar: LidarConfig = LidarConfig()
    odometry: OdometryConfig = OdometryConfig()
    planner: PlannerConfig = PlannerConfig()
    movers: MoversConfig = MoversConfig()
    px4: Px4Config = Px4Config()
    mission: MissionConfig = MissionConfig()

    def __post_init__(self) -> None:
        for parameter in self.parameters():
            _check_range(parameter)
        _check_agreement(self)

    def parameters(self) -> Iterator[Parameter]:
        for group_field in fields(self):
            group = getattr(self, group_field.name)
            for entry in fields(group):
                yield Parameter(f"{group_field.name}.{entry.name}", getattr(group, entry.name), **entry.metadata)

    def with_values(self, values: Mapping[str, Any]) -> Config:
        """A copy with some parameters changed, as in `{"limits.v_max": 4}`."""
        defaults = {parameter.name: parameter.value for parameter in Config().parameters()}
        groups: dict[str, Any] = {}
        for name, value in values.items():
            if name not in defaults:
                nearest = difflib.get_close_matches(str(name), defaults, 1, 0)[0]
                raise InputError(f"unknown parameter {name!r}; the nearest is {nearest!r}")
            group, entry = name.split(".")
            changed = {entry: _converted(name, value, defaults[name])}
            groups[group] = replace(groups.get(group, getattr(self, group)), **changed)
        return replace(self, **groups)


def _converted(name: str, value: Any, default: Any) -> Any:
    """A value as people write it (4 for 4.0, "1e3"), in the type of the parameter's default."""
    if isinstance(default, tuple):
        if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != len(default):
            raise InputError(f"{name} must be a list of {len(default)} numbers, not {value!r}")
        return tuple(_converted(name, entry, 0.0) for entry in value)
    if isinstance(default, bool | str):
        if not isinstance(value, type(default)):
            raise InputError(f"{name} must be {'text' if isinstance(default, str) else 'true or false'}, not {value!r}")
        return value
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise InputError(f"{name} must be a number, not {value!r}")
    return number


def _check_range(parameter: Parameter) -> None:
    name, value, _, unit, allowed = parameter
    if not allowed:
        return
    if isinstance(allowed[0], str):
        if value not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
    elif not all(allowed[0] <= entry <= allowed[1] for entry in (value if isinstance(value, tuple) else (value,))):
        raise InputError(f"{name} must be from {allowed[0]:g} to {f'{allowed[1]:g} {unit}'.strip()}, not {value}")


def _check_agreement(config: Config) -> None:
    if not all(low < high for low, high in zip(config.fence.min, config.fence.max)):
        raise InputError(f"fence.min {config.fence.min} must be below fence.max {config.fence.max} on every axis")
    if config.lidar.timeout <= 1 / config.planner.rate:
        raise InputError("lidar.timeout must be longer than the time between replans, 1 / planner.rate")
    if config.lidar.view_ahead_deg <= 0:
        raise InputError("the lidar does not see level ahead: check lidar.pitch, lidar.roll and lidar.elevation_*")
    least_m = config.vehicle.radius + max(config.vehicle.tracking_margin, UNMEASURED_M)
    for name, reach_m in (
        ("planner.start_radius", config.planner.start_radius),
        ("lidar.miss_range", config.lidar.miss_range),
    ):
        if 0 < reach_m <= least_m:
            raise InputError(f"{name} must be more than vehicle.radius and the least margin, {least_m:g} m, or 0")
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|\Z))*", config.px4.namespace, re.ASCII):
        raise InputError(f"px4.namespace must be a ROS namespace such as /px4_1, not {config.px4.namespace!r}")
