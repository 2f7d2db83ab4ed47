"""Lowers the limits to what the lidar can see: a thin obstacle must be in the map before the stopping distance."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.common.jit import Array, kernel
from mighty_planner.config import Config
from mighty_planner.mapping.false_returns import SCANS, FalseReturns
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
    speed_mps = speed_to_see(seen_m, scans.lidar.rays.per_sr_s, false, limits, scans.mapper.grid.radius_m)
    if speed_mps >= limits.v_max:
        return limits, ""
    air = f" through {false.cause}" if false.cause else ""
    air += " among wires" * scans.strays.sees_wires
    reason = f"slowed, to see obstacles {1e3 * thickness_m:g} mm thick in time{air}; see lidar.thinnest_obstacle"
    return limits._replace(v_max=speed_mps), reason


def sharp_turn_radps(scans: ScanPipeline) -> float:
    """The fastest yaw that does not smear a cloud whose points have no times."""
    return _BLUR_RAD / scans.lidar.blur_s if scans.lidar.blur_s else math.inf


def speed_to_see(
    thickness_m: float, rays_per_sr_s: float, false: FalseReturns, limits: Limits, radius_m: float
) -> float:
    """Up to the limit, for a wire across the way, and a vehicle that sweeps that radius."""
    braking = greatest_acceleration((1.0, 0.0, 0.0), limits)
    speeds_mps = np.append(_SPEEDS_MPS[limits.v_max > _SPEEDS_MPS], limits.v_max)
    stops_m = radius_m + speeds_mps * (_REACTION_S + braking / limits.j_max / 2 + speeds_mps / braking / 2)
    # As the vehicle nears the wire, the remembered scans see its place from ever nearer.
    ranges_m = stops_m[:, None] + np.outer(speeds_mps, _SCAN_S * np.arange(SCANS))
    hits_per_m = thickness_m * rays_per_sr_s * _SCAN_S * (ranges_m**-2).sum(axis=1)
    return _fastest(speeds_mps, stops_m, hits_per_m, false.density_at(ranges_m).sum(axis=1))


@kernel
def _fastest(speeds_mps: Array, stops_m: Array, hits_per_m: Array, densities: Array) -> float:
    """All are (S,), one for each speed. Dust lies near, so a faster vehicle may see what a slower one does not."""
    for n in range(len(stops_m) - 1, 0, -1):
        trials = 10 * max(densities[n] * stops_m[n] ** 3 / SCANS, 1.0)
        if 2 * reach_at(stops_m[n]) * hits_per_m[n] >= _SURPLUS * returns_for_a_line(stops_m[n], densities[n], trials):
            return speeds_mps[n]
    return speeds_mps[0]
