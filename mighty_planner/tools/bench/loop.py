"""Times each stage of the planner on a recorded flight, and judges whether this computer keeps up."""

from __future__ import annotations

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from mighty_planner.config import Config
from mighty_planner.planner import Planner
from mighty_planner.ros.load import TRANSIT_S
from mighty_planner.sim.flight import Conditions
from mighty_planner.sim.scenario import Scenario
from mighty_planner.tools.bench.recorded_flight import Call

SCAN_RATE_HZ = 10.0
_MOST_SHARE = 0.7  # of a core; the node also decodes and publishes messages on it
_STAGES = ("scan", "search", "corridor", "solve", "validate", "replan")
_NAMES = {"add_scan": "scan", "add_odometry": "odometry", "check": "validate"}

Figures = dict[str, Any]


def loop_scenario(seed: int, values: Mapping[str, Any]) -> Scenario:
    """Trunks and moving balls, so that every stage has work. A vehicle's size, limits and fence would change it."""
    Config().with_values(values)
    taken = {name: value for name, value in values.items() if name.startswith("planner.") or name == "movers.track"}
    return Scenario("forest_movers", Conditions("quadrotor", seed), settings=taken)


def time_calls(
    calls: Iterable[Call], config: Config, stopwatch: Callable[[], float] = time.perf_counter
) -> dict[str, list[float]]:
    """Milliseconds, by stage. A replan that skips a stage adds nothing to it."""
    planner, times_ms = Planner(config, stopwatch), defaultdict(list)
    gc.collect()
    gc.freeze()  # as the node does
    try:
        for call in calls:
            began_s = stopwatch()
            call.on(planner)
            whole = {call.method: 1e3 * (stopwatch() - began_s)}
            for name, spent_ms in (whole | planner.stage_ms if call.method == "replan" else whole).items():
                times_ms[_NAMES.get(name, name)].append(spent_ms)
    finally:
        gc.unfreeze()
    return times_ms


def loop_figures(times_ms: Mapping[str, list[float]], config: Config) -> Figures:
    stages = [_row(stage, times_ms[stage]) for stage in _STAGES if times_ms.get(stage)]
    replans_ms, settings = times_ms["replan"], config.planner
    each_replan_ms = (sum(replans_ms) + sum(times_ms.get("odometry", ()))) / len(replans_ms)
    share = float(SCAN_RATE_HZ * np.mean(times_ms["scan"]) + settings.rate * each_replan_ms) / 1e3
    allowed_ms = 1e3 * (settings.lead_time - TRANSIT_S)
    return {
        "stages": stages,
        "core_share": round(share, 4),
        "rate_hz": settings.rate,
        "lead_time_s": settings.lead_time,
        "allowed_ms": round(allowed_ms, 3),
        "keeps_up": bool(share <= _MOST_SHARE and stages[-1]["p99 ms"] <= allowed_ms),
    }


def verdict(figures: Figures) -> str:
    share, p99_ms, allowed_ms = figures["core_share"], figures["stages"][-1]["p99 ms"], figures["allowed_ms"]
    text = (
        f"This computer {'keeps up' if figures['keeps_up'] else 'does not keep up'}:"
        f" {SCAN_RATE_HZ:g} scans and {figures['rate_hz']:g} replans a second take {share:.0%} of one core,"
        f" where {_MOST_SHARE:.0%} is the most, and 99% of replans end within {p99_ms:.1f} ms,"
        f" where planner.lead_time of {figures['lead_time_s']:g} s leaves {allowed_ms:g} ms."
    )
    if share > _MOST_SHARE:
        return f"{text} The planner node drops scans and flies more slowly when it falls behind."
    if p99_ms > allowed_ms:
        return f"{text} The planner node lengthens its lead time when replans are late."
    return text


def _row(stage: str, times_ms: list[float]) -> dict[str, Any]:
    median_ms, p99_ms = np.percentile(times_ms, [50, 99]).round(2).tolist()
    return {"stage": stage, "count": len(times_ms), "median ms": median_ms, "p99 ms": p99_ms}
