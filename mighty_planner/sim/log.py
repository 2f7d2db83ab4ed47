"""The flight log: one row for each setpoint."""

from __future__ import annotations

import hashlib
import math
from pathlib import Path

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.drift import NO_DRIFT, Drift
from mighty_planner.tools.io.output import whole_path
from mighty_planner.types import Odometry

SETPOINT_RATE_HZ = 100
_HEADER = "t,x,y,z,px,py,pz,vx,vy,vz,ax,ay,az,jx,jy,jz,yaw,qx,qy,qz,qw"


class Log:
    """The truth is in the world's frame, and the setpoints in the odometry's. Half an hour takes 35 MB."""

    def __init__(self, longest_s: float) -> None:
        # Memory is taken only as rows are written.
        self._rows = np.empty((int(longest_s * SETPOINT_RATE_HZ) + 1, _HEADER.count(",") + 1))
        self._in_odometry = np.empty((len(self._rows), 3))
        self._margins_m = np.empty(len(self._rows))
        self._count = 0

    def add(self, truth: Odometry, setpoint: Setpoint, drift: Drift = NO_DRIFT, margin_m: float = math.inf) -> None:
        self._margins_m[self._count] = margin_m
        self._in_odometry[self._count] = drift.to_odometry(truth.position)
        row = self._rows[self._count]
        row[0], row[16] = self._count / SETPOINT_RATE_HZ, setpoint.yaw_rad
        row[1:4], row[17:] = truth.position, truth.orientation_xyzw
        row[4:7], row[7:10], row[10:13], row[13:16] = setpoint[:4]
        self._count += 1

    @property
    def times_s(self) -> Array:
        return self._rows[: self._count, 0]

    @property
    def positions(self) -> Array:
        """(N, 3), where the vehicle truly was."""
        return self._rows[: self._count, 1:4]

    @property
    def positions_in_odometry(self) -> Array:
        """(N, 3), the same places in the odometry's frame as it had drifted by then."""
        return self._in_odometry[: self._count]

    @property
    def orientations_xyzw(self) -> Array:
        """(N, 4), true."""
        return self._rows[: self._count, 17:]

    @property
    def setpoints(self) -> Array:
        """(N, 4, 3): position, velocity, acceleration, jerk."""
        return self._rows[: self._count, 4:16].reshape(-1, 4, 3)

    @property
    def errors_m(self) -> Array:
        """(N,), of the vehicle from its setpoint."""
        return np.asarray(np.linalg.norm(self.positions_in_odometry - self.setpoints[:, 0], axis=1))

    @property
    def margins_m(self) -> Array:
        """(N,), of the commit in force."""
        return self._margins_m[: self._count]

    @property
    def yaws_rad(self) -> Array:
        """(N,), of the setpoints."""
        return self._rows[: self._count, 16]

    def fingerprint(self) -> str:
        """The same for two flights only if their logs are the same, to the last bit."""
        return hashlib.sha256(self._rows[: self._count].data).hexdigest()[:16]

    def write_csv(self, path: str | Path, origin: Array | None = None) -> None:
        """A world's origin (3,) is added to the positions, which puts them in its files' coordinates."""
        rows = self._rows[: self._count]
        if origin is not None and origin.any():
            rows = rows.copy()
            rows[:, 1:7] += np.tile(origin, 2)
        with whole_path(path) as draft:
            np.savetxt(draft, rows, fmt="%.7f", delimiter=",", header=_HEADER, comments="")
