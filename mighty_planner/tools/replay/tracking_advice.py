"""What a flight's tracking figures say of its limits. Lower limits are ones that it flew at; higher ones, one step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from mighty_planner.tools.replay.tracking_figures import NEAR_SHARE, Tally, TrackingFigures, rounded_down, total

_FLOOR = "vehicle.tracking_margin"
_SURPLUS, _GREATEST_FLOOR_M = 1.25, 2.0  # of a floor over the errors that it is to cover; the parameter's range
_EVIDENCE_S = 3.0  # in a band of speed, before it counts as tried
_LEAST_MPS2 = 0.5  # gentler flight says nothing of manoeuvres
_LARGE_AT_REST_M, _LARGE_AT_REST_SHARE = 0.15, 0.6  # both; the share is of the greatest error
# After a step up, an error that grows with the square of the speed is still within its margin: 0.6 * 1.25² < 1.
_ROOMY_SHARE, _STEP_SHARE, _STEP_MPS = 0.6, 0.25, 0.5
_ROOMY_ERROR_M, _ROOMY_MOVING_S, _ROOMY_FAST_S = 0.3, 20.0, 5.0
_AT_LIMIT = 0.9  # of limits.v_max


class Advice(NamedTuple):
    lines: list[str]
    values: dict[str, float]  # the parameters that the lines name


def tracking_headline(figures: TrackingFigures) -> str:
    whole = figures.whole
    beyond = f"beyond it for {whole.beyond_s:.2f} s" if whole.share > 1 else "never beyond it"
    return (
        f"In {whole.time_s:.1f} s flown at up to {whole.speed_mps:.1f} m/s, the tracking error reached "
        f"{whole.error_m:.2f} m. It used up to {whole.share:.0%} of the margin, and was {beyond}."
    )


def tracking_advice(figures: TrackingFigures, doubts: Sequence[str], v_max: float) -> Advice:
    """`doubts` are clauses, each of which rules out more speed."""
    whole, rest = figures.whole, figures.by_speed.get(0, Tally())
    large_at_rest = rest.error_m > max(_LARGE_AT_REST_M, _LARGE_AT_REST_SHARE * whole.error_m)
    lines = []
    if large_at_rest or rest.share > 1:
        lines.append(
            f"The error reached {rest.error_m:.2f} m at rest, so it comes from wind or the estimator, and lower limits "
            "will not help with it. Check the odometry and PX4's position hold, or wait for calmer air."
        )
    if whole.share > 1:
        advice = _after_excess(figures, try_limits=not lines)
    elif lines:
        advice = Advice(["The margin covered it. Do not raise the limits."], {})
    else:
        advice = _within_margin(figures, doubts, v_max)
    return Advice(lines + advice.lines, advice.values)


def _after_excess(figures: TrackingFigures, try_limits: bool) -> Advice:
    whole, lines, values = figures.whole, [], {}
    if try_limits and (safe := _fastest_safe_flight(figures)):
        bounds = []
        # Only a limit that rules out some of what was flown is worth setting.
        if (speed := rounded_down(safe.speed_mps)) < rounded_down(whole.speed_mps):
            values["limits.v_max"] = speed
            bounds.append(f"{speed:g} m/s")
        if (acceleration := rounded_down(safe.acceleration_mps2)) < rounded_down(whole.acceleration_mps2):
            values["limits.a_max"] = acceleration
            bounds.append(f"{acceleration:g} m/s²")
        if values:
            settings = " and ".join(f"{name} to {value:g}" for name, value in values.items())
            lines.append(
                f"The error went beyond the margin only above {' or '.join(bounds)}; up to there it used at most "
                f"{safe.share:.0%} of it. Set {settings}."
            )
    if try_limits and not values:
        lines.append(
            "Too little of the flight was both gentler and well within the margin to name limits that are safe."
        )
    floor_m = math.ceil(100 * _SURPLUS * whole.near_error_m - 1e-6) / 100
    if floor_m > _GREATEST_FLOOR_M:
        lines.append("No margin covers such an error. Check the odometry and PX4's tuning before you fly again.")
    else:
        # A learnt margin shrinks with the limits, and the floor keeps it from following them down.
        lines.append(
            f"{'Also set' if values else 'Set'} {_FLOOR} to {floor_m:g}, which would have covered this flight."
        )
        values[_FLOOR] = floor_m
    return Advice(lines, values)


def _fastest_safe_flight(figures: TrackingFigures) -> Tally | None:
    """The flight within the highest bands of speed, then acceleration, that were tried and left margin to spare."""
    for top_speed, top_acceleration in sorted(figures.cells, reverse=True):
        within = {key: t for key, t in figures.cells.items() if key[0] <= top_speed and key[1] <= top_acceleration}
        tally, tried_s = total(within.values()), sum(t.time_s for key, t in within.items() if key[0] == top_speed)
        if top_speed and tally.share <= NEAR_SHARE and tried_s >= _EVIDENCE_S:
            tally.speed_mps, tally.acceleration_mps2 = figures.held(within)
            if tally.acceleration_mps2 >= _LEAST_MPS2:
                return tally
    return None


def _within_margin(figures: TrackingFigures, doubts: Sequence[str], v_max: float) -> Advice:
    whole = figures.whole
    moving = [tally for band, tally in figures.by_speed.items() if band]
    fast = [tally for tally in moving if tally.speed_mps >= _AT_LIMIT * whole.speed_mps]
    objections = {
        f"the error used {whole.share:.0%} of the margin": whole.share > _ROOMY_SHARE,
        f"an error of {whole.error_m:.2f} m is large": whole.error_m > _ROOMY_ERROR_M,
        f"it did not reach limits.v_max, taken as {v_max:g} m/s": whole.speed_mps < _AT_LIMIT * v_max,
        "too little of it was at speed": total(moving).time_s < _ROOMY_MOVING_S or total(fast).time_s < _ROOMY_FAST_S,
    }
    if reasons := [*(objection for objection, holds in objections.items() if holds), *doubts]:
        return Advice([f"Keep the limits. This flight is no ground for higher ones: {'; '.join(reasons)}."], {})
    speed = rounded_down(whole.speed_mps + min(_STEP_SHARE * whole.speed_mps, _STEP_MPS))
    if speed <= v_max:
        return Advice(["Keep the limits."], {})
    line = (
        f"There is room for one step: in like wind, try limits.v_max {speed:g}, and replay that flight before the next."
    )
    return Advice([line], {"limits.v_max": speed})
