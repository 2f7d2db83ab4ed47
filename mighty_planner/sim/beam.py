"""The laser's beam: how wide it is, how much of it a wire stops, and from how far an echo is still detected."""

from __future__ import annotations

import math

from mighty_planner.common.jit import kernel

USUAL_REFLECTIVITY = 0.3
WIRE_ALBEDO = 1 / 3  # cables are dark: their reflectivity as a share of other surfaces'
_WAIST_M = 0.005  # the beam's width at the window
_RATED_RANGE_M, _RATED_REFLECTIVITY = 40.0, 0.1  # a Mid-360's, on a surface that faces it


@kernel
def beam_radius_m(divergence_rad: float, range_m: float) -> float:
    """Without divergence the beam is a line."""
    return (_WAIST_M + divergence_rad * range_m) / 2 if divergence_rad > 0 else 0.0


@kernel
def reach_m(echo: float) -> float:
    """How far a target is detected. Its echo is its reflectivity, times the cosine of incidence and the share lit."""
    return _RATED_RANGE_M * math.sqrt(echo / _RATED_REFLECTIVITY)


@kernel
def share_stopped(beam_m: float, wire_m: float, apart_m: float) -> float:
    """The share of a round, even beam that a wire stops, from their radii and the distance between their axes."""
    return _share_within((apart_m + wire_m) / beam_m) - _share_within((apart_m - wire_m) / beam_m)


@kernel
def _share_within(offset: float) -> float:
    """The signed share of a unit disc between its diameter and a chord."""
    offset = min(max(offset, -1.0), 1.0)
    return (math.asin(offset) + offset * math.sqrt(1 - offset * offset)) / math.pi
