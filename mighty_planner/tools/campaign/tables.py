"""A campaign as text: a Markdown table to read, and a CSV row for each flight."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mighty_planner.tools.campaign.result import Result
from mighty_planner.tools.report import markdown

# Each column's heading, its figure, and its decimals.
_COLUMNS = (
    ("Optimise, ms", "optimize_ms", 2),
    ("Replan, ms", "replan_ms", 2),
    ("Travel, s", "travel_s", 1),
    ("Length, m", "length_m", 1),
    ("Jerk integral", "jerk_integral", 0),
    ("Jerk RMS", "jerk_rms", 1),
    ("Over a limit", "flights_over_a_limit", 0),
    ("Least clearance, m", "least_clearance_m", 2),
    ("To movers, m", "least_mover_clearance_m", 2),
)


def table(rows: Mapping[str, Mapping[str, Any]], total: Mapping[str, Any]) -> str:
    """A line of figures for each name, and one for the total."""
    lines = []
    for name, figures in (*rows.items(), ("all", total)):
        rate = "{mean:.1f} ({low:.1f} to {high:.1f})".format(**figures["success_percent"])
        cells = [_cell(figures[key], decimals) for _, key, decimals in _COLUMNS]
        lines.append([name, f"{figures['successes']} of {figures['flights']}", rate, *cells])
    return markdown.table(["World", "Succeeded", "Success, %", *(heading for heading, _, _ in _COLUMNS)], lines)


def _cell(figure: Any, decimals: int) -> str:
    if isinstance(figure, dict):
        spread = "" if figure["high"] is None else f" ± {figure['high'] - figure['mean']:.{decimals}f}"
        return _cell(figure["mean"], decimals) + spread
    return "" if figure is None else f"{figure:.{decimals}f}"


def failure_list(failures: Sequence[Mapping[str, Any]]) -> str:
    """Indented, so that Markdown shows it as it is and a shell takes it as it is."""
    blocks = (f"# {'; '.join(failure['causes'])}\n{failure['command']}" for failure in failures)
    return "\n".join(f"    {line}" for block in blocks for line in block.splitlines())


def headline(total: Mapping[str, Any]) -> str:
    causes = ", ".join(f"{count} {cause}" for cause, count in total["causes"].items()) or "none"
    return (
        f"{total['successes']} of {total['flights']} flights succeeded. Failures: {causes}."
        f" Collisions in static worlds: {total['collisions_in_static_worlds']}."
        f" Flights over a limit: {total['flights_over_a_limit']}."
    )


def summary_page(summary: Mapping[str, Any]) -> str:
    parts = ["# Campaign", headline(summary["all"])]
    parts += ["Intervals are at 95% confidence. Travel, length and jerk are over successful flights."]
    parts += ["## By world", table(summary["worlds"], summary["all"])]
    if summary["groups"].keys() != summary["worlds"].keys():
        parts += ["## By world and setting", table(summary["groups"], summary["all"])]
    parts += ["![Success and travel time against speed and density](plots.png)"]
    parts += ["## Failures", failure_list(summary["failures"]) or "None."]
    return "\n\n".join(parts) + "\n"


def flights_csv(results: Sequence[Result]) -> str:
    rows = [dict(_flattened(result)) for result in results]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _flattened(entries: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in entries.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield prefix + name, "; ".join(value)
        else:
            # A spreadsheet would run a world's name that looks like a formula.
            yield prefix + name, f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value
