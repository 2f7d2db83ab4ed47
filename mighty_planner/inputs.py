"""What the planner is told. SI units, z up, in the odometry frame unless a field says otherwise."""

from __future__ import annotations

from dataclasses import dataclass

from mighty_planner._jit import Array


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
