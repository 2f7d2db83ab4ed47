"""What the planner is told and reports. SI units, z up, in the odometry frame unless a field says otherwise."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from mighty_planner.common.jit import Array

TRAFFIC_TRACKS = 3  # "traffic" always means at least so many tracked obstacles


@dataclass(frozen=True, eq=False)
class Odometry:
    """The measured state of the body (x forward, y left, z up)."""

    time_s: float
    position: Array  # (3,)
    orientation_xyzw: Array  # (4,), body to odometry frame
    velocity: Array  # (3,), in the odometry frame


@dataclass(frozen=True, eq=False)
class Scan:
    """One lidar frame. Misses may stay in it, as zeros, NaN or infinity."""

    time_s: float  # of the first point
    points: Array  # (N, 3)
    in_sensor_frame: bool = True  # or else already deskewed, in the odometry frame
    offsets_s: Array | None = None  # (N,), each point's time after time_s; without them all share time_s
    intensities: Array | None = None  # (N,), on any scale; they help to tell a wire from dust


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A place to visit. With a velocity the vehicle flies through it, and otherwise it stops there."""

    position: Array  # (3,)
    velocity: Array | None = None  # (3,)


@dataclass(frozen=True, eq=False)
class MovingObstacle:
    """A ball that moves in straight lines between timed positions, and keeps its last velocity after them."""

    id: int
    times_s: Array  # (S,), ascending, on the planner's clock
    positions: Array  # (S, 3)
    radius_m: float
    growth_mps: float = 0.0  # how fast the radius grows after times_s[0], for the prediction's uncertainty


class State(str, Enum):
    WAITING = "waiting"  # for odometry or a first scan
    IDLE = "idle"  # no goal
    FLYING = "flying"
    LOOKING = "looking"  # moving or turning to see the way before it takes it
    BRAKING = "braking"  # the way is blocked, or no plan passed the check
    HOLDING = "holding"  # stopped by request or by a watchdog
    REACHED = "reached"  # the last goal
    UNREACHABLE = "unreachable"


@dataclass(frozen=True)
class Status:
    state: State
    reason: str = ""
    goal_index: int = 0  # how many goals have been reached
    warnings: tuple[str, ...] = ()  # what is wrong with the air, the lens, the mount or the clocks


@dataclass(frozen=True)
class Calibration:
    """What the scans show of the lidar's mount and clock. A doubt is a standard deviation."""

    mount_rad: tuple[float, float, float]  # the values for lidar.roll, lidar.pitch and lidar.yaw
    time_offset_s: float  # and for lidar.time_offset
    mount_error_rad: float  # the angle between that mount and the one that is set
    mount_doubt_rad: float  # about the axis that is least known
    clock_error_s: float  # what that offset adds to the one that is set
    clock_doubt_s: float


@dataclass(frozen=True)
class Event:
    """A change of state, or a one-off such as `restart` or `goal`."""

    time_s: float
    kind: str
    reason: str
