"""An experiment's rows as a Markdown table and as a picture."""

from __future__ import annotations

import io
from typing import Any

from mighty_planner.tools.bench.experiments import Experiment, Row
from mighty_planner.tools.report import markdown


def table(rows: list[Row]) -> str:
    columns = _columns(rows)
    return markdown.table(columns, ([_cell(row.get(column, "")) for column in columns] for row in rows)) + "\n"


def picture(experiment: Experiment, rows: list[Row]) -> bytes:
    """A PNG with one panel for each measured column."""
    from matplotlib.figure import Figure

    along = experiment.along
    measured = [c for c in _columns(rows) if c != along and any(isinstance(row.get(c), int | float) for row in rows)]
    figure = Figure(figsize=(2 + 2.8 * len(measured), 3.2), dpi=110, constrained_layout=True)
    figure.suptitle(experiment.title)
    panels = figure.subplots(1, max(len(measured), 1), squeeze=False, sharey=not along)[0]
    solvers = list(dict.fromkeys(row["solver"] for row in rows))
    for panel, column in zip(panels, measured):
        for index, solver in enumerate(solvers):
            own = [row for row in rows if row["solver"] == solver and column in row]
            values, label, colour = [row[column] for row in own], solver.replace("$", r"\$"), f"C{index}"
            if along:
                panel.plot([row[along] for row in own], values, "o-", label=label, color=colour)
            else:
                panel.barh([f"{label}\n{row.get('case', '')}".strip() for row in own], values, color=colour)
        panel.set(title=column, xlabel=along)
        if experiment.log:
            panel.set(xscale="log", yscale="log")
    if along and measured:
        panels[0].legend()
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()


def _columns(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
