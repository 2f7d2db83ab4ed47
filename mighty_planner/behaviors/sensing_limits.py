"""Lowers the limits to what the lidar can see: a thin obstacle must be in the map before the stopping distance."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.common.jit import Array, kernel
from mighty_planner.config import Config
from mighty_planner.mapping.false_returns import SCANS, density_at
from mighty_planner.mapping.lines import reach_at, returns_for_a_line
from mighty_planner.safety.braking import greatest_acceleration
from mighty_planner.tracking.scan_pipeline import ScanPipeline
from mighty_planner.trajectory.limits import Limits

_SPEEDS_MPS = np.geomspace(0.5, 20.5, 76)
_SCAN_S = 0.1
_REACTION_S = 0.2  # from a return to the start of braking
_SURPLUS = 2.0  # of the mean count of returns over the count that is needed, so that chance seldom falls short
_SLANT = 0.5  # of a wire's returns that remain when it is met at a slant, as on the way around another
_BLUR_RAD = 0.025  # half a bin of the range image


def limits_for_sensing(limits: Limits, start: Start, scans: ScanPipeline, config: Config) -> tuple[Limits, str]:
    """The limits to plan with, and why the speed is lower; or an empty string."""
    false, thickness_m = scans.strays.false_returns, config.lidar.thinnest_obstacle
    seen_m = thickness_m * (_SLANT if scans.strays.sees_wires else 1.0)
    rays_per_sr_s, radius_m = scans.lidar.rays.per_sr_s, scans.mapper.grid.radius_m
    speed_mps = _speed_to_see(seen_m, rays_per_sr_s, false.densities, limits, radius_m)
    if speed_mps >= limits.v_max:
        return limits, ""
    air = f" through {false.cause}" if false.cause else ""
    air += " among wires" * scans.strays.sees_wires
    reason = f"slowed, to see obstacles {1e3 * thickness_m:g} mm thick in time{air}; see lidar.thinnest_obstacle"
    return limits._replace(v_max=speed_mps), reason


def sharp_turn_radps(scans: ScanPipeline) -> float:
    """The fastest yaw that does not smear a cloud whose points have no times."""
    return _BLUR_RAD / scans.lidar.blur_s if scans.lidar.blur_s else math.inf


@kernel
def _speed_to_see(thickness_m: float, rays_per_sr_s: float, densities: Array, limits: Limits, radius_m: float) -> float:
    """Up to the limit, for a wire across the way, false returns (SHELLS,), and a vehicle that sweeps that radius."""
    braking = greatest_acceleration((1.0, 0.0, 0.0), limits)
    # From the fastest down: dust lies near, so a faster vehicle may see what a slower one does not.
    for n in range(len(_SPEEDS_MPS) - 1, 0, -1):
        if _SPEEDS_MPS[n - 1] < limits.v_max:
            speed_mps = min(_SPEEDS_MPS[n], limits.v_max)
            stop_m = radius_m + speed_mps * (_REACTION_S + braking / limits.j_max / 2 + speed_mps / braking / 2)
            if _confirms(thickness_m * rays_per_sr_s * _SCAN_S, densities, speed_mps, stop_m):
                return speed_mps
    return min(_SPEEDS_MPS[0], limits.v_max)


@kernel
def _confirms(hits_m: float, densities: Array, speed_mps: float, stop_m: float) -> bool:
    """Whether a wire is found by the stopping distance. A metre of it gives `hits_m` / range² returns in a scan."""
    hits_per_m = density = 0.0
    for scan in range(SCANS):  # as the vehicle nears the wire, the remembered scans see its place from ever nearer
        range_m = stop_m + speed_mps * _SCAN_S * scan
        hits_per_m, density = hits_per_m + hits_m / range_m**2, density + density_at(densities, range_m)
    trials = 10 * max(density * stop_m**3 / SCANS, 1.0)
    return 2 * reach_at(stop_m) * hits_per_m >= _SURPLUS * returns_for_a_line(stop_m, density, trials)
