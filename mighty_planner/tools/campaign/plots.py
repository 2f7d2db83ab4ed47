"""Success and travel time against speed and density, a line for each world."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mighty_planner.tools.campaign.result import Result
from mighty_planner.tools.campaign.statistics import grouped, mean, success_rate

_AXES = {"speed": "speed limit, m/s", "density": "density, relative to the usual"}


def plots_png(results: Sequence[Result]) -> bytes:
    from matplotlib.cm import tab20  # type: ignore[attr-defined]
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7), dpi=120, constrained_layout=True)
    panels = figure.subplots(2, 2, sharex="col", sharey="row")
    worlds, lines = grouped(results, "world"), {}
    for column, (field, label) in enumerate(_AXES.items()):
        # A total over worlds that were flown at different values would show the worlds' differences as a trend.
        comparable = len({frozenset(grouped(members, field)) for members in worlds.values()}) == 1
        for row, measure in enumerate((success_rate, _speed_limiter)):
            for index, (name, members) in enumerate(worlds.items()):
                colour = tab20(2 * index % 20 + index // 10 % 2)
                lines[name] = _draw(panels[row, column], members, field, measure, color=colour)
            if len(worlds) > 1 and comparable and measure is success_rate:
                lines["all worlds"] = _draw(panels[row, column], results, field, measure, color="black", linewidth=2.5)
            panels[row, column].grid(color="#e6e9ef")
        panels[1, column].set(xlabel=label, xticks=sorted(grouped(results, field)))
    panels[0, 0].set(ylabel="success, %", ylim=(-3, 103))
    panels[1, 0].set(ylabel="travel time, s per 100 m of straight course", ylim=(0, 1.05 * panels[1, 0].get_ylim()[1]))
    names = [name.replace("$", r"\$").lstrip("_") for name in lines]
    panels[0, 1].legend(list(lines.values()), names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    figure.suptitle(f"{len(results)} flights, with 95% confidence intervals")
    image = io.BytesIO()
    figure.savefig(image, format="png", facecolor="white")
    return image.getvalue()


def _speed_limiter(results: Sequence[Result]) -> dict[str, Any]:
    """Built-in courses grow with the speed limit, so their times compare only per metre."""
    arrived = (result for result in results if result["success"] and result["travel_s"] and result["course_m"])
    return mean(100 * result["travel_s"] / result["course_m"] for result in arrived)


def _draw(
    axes: Any,
    results: Sequence[Result],
    field: str,
    measure: Callable[[Sequence[Result]], dict[str, Any]],
    **style: Any,
) -> Any:
    """Returns the line."""
    groups = sorted(grouped(results, field).items())
    middle, low, high = np.array([list(measure(members).values()) for _, members in groups], dtype=float).T
    places = [place for place, _ in groups]
    axes.vlines(places, low, high, alpha=0.5, **style)
    return axes.plot(places, middle, "o-", markersize=4, **style)[0]
