"""The figures of a set of flights, with 95% confidence intervals."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from mighty_planner import __version__
from mighty_planner.tools.campaign.result import ERROR, Result

_OPTIMISER_STAGE = "solve"
_OVER_SUCCESSES = ("travel_s", "length_m", "jerk_integral", "jerk_rms")
_LEAST = ("clearance_m", "mover_clearance_m", "commit_clearance_m")


def grouped(results: Iterable[Result], field: str) -> dict[Any, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[result[field]].append(result)
    return groups


def success_rate(results: Sequence[Result]) -> dict[str, float]:
    """In percent, with Wilson's interval, which stays honest near 100."""
    test = stats.binomtest(sum(result["success"] for result in results), len(results))
    low, high = test.proportion_ci(method="wilson")
    return _estimate(100 * test.k / test.n, 100 * low, 100 * high)


def mean(values: Iterable[float | None]) -> dict[str, Any]:
    """With Student's interval. What too few values cannot give is None."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return _estimate(known[0] if known else None, None, None)
    middle, half = np.mean(known), stats.sem(known) * stats.t.ppf(0.975, len(known) - 1)
    return _estimate(middle, middle - half, middle + half)


def _estimate(*figures: Any) -> dict[str, Any]:
    return {name: None if x is None else round(float(x), 4) for name, x in zip(("mean", "low", "high"), figures)}


def figures(results: Sequence[Result]) -> dict[str, Any]:
    """Travel and smoothness are over the flights that succeeded, as in the paper; the rest is over all."""
    flown = [result for result in results if result["outcome"] != ERROR]
    arrived = [result for result in flown if result["success"] and result["travel_s"] is not None]

    def extreme(pick: Callable[..., Any], name: str) -> float | None:
        return pick((result[name] for result in flown if result[name] is not None), default=None)

    return {
        "flights": len(results),
        "successes": sum(result["success"] for result in results),
        "success_percent": success_rate(results),
        "outcomes": dict(Counter(result["outcome"] for result in results)),
        "causes": dict(Counter(cause.partition(":")[0] for result in results for cause in result["failures"])),
        "collisions_in_static_worlds": sum(result["outcome"] == "collision" and result["static"] for result in flown),
        "optimize_ms": mean(result["stage_ms"].get(_OPTIMISER_STAGE, {}).get("mean") for result in flown),
        "replan_ms": mean(result["replan_ms"]["mean"] for result in flown),
        "scan_ms": mean(result["scan_ms"]["mean"] for result in flown),
        **{name: mean(result[name] for result in arrived) for name in _OVER_SUCCESSES},
        "flights_over_a_limit": sum(any(result["violations_percent"].values()) for result in flown),
        "violations_percent": {
            limit: float(np.mean([result["violations_percent"][limit] for result in flown]))
            for limit in (flown[0]["violations_percent"] if flown else ())
        },
        "clearance_m": mean(result["clearance_m"] for result in flown),
        **{f"least_{name}": extreme(min, name) for name in _LEAST},
        "greatest_tracking_error_m": extreme(max, "tracking_error_m"),
        **{name: sum(result[name] for result in flown) for name in ("unsafe_commits", "restarts")},
        "unverified_commits": sum(result.get("unverified_commits", 0) for result in flown),  # older results lack it
    }


def summarise(results: Sequence[Result]) -> dict[str, Any]:
    """The content of a campaign's summary.json."""
    return {
        "version": __version__,
        "all": figures(results),
        "worlds": {name: figures(members) for name, members in grouped(results, "world").items()},
        "groups": {name: figures(members) for name, members in grouped(results, "group").items()},
        "failures": [
            {
                "causes": result["failures"],
                "command": f"{result['command']} --out again",
                "fingerprint": result.get("fingerprint"),
            }
            for result in results
            if not result["success"]
        ],
        "sources": dict(Counter(result["source"] for result in results)),
    }
