"""report.html: one file that works offline."""

from __future__ import annotations

import html
import json
from pathlib import Path
from string import Template

from mighty_planner.tools.io.output import write_whole
from mighty_planner.tools.report.page_data import page_data
from mighty_planner.tools.report.record import Recorder
from mighty_planner.tools.report.story import Story

_PAGE = Path(__file__).with_name("page")
_SCRIPTS = ("shapes.js", "scene.js", "charts.js", "page.js")


def write_report(path: str | Path, recorder: Recorder, story: Story) -> None:
    """Write the page, with Plotly and the data inside it."""
    from plotly.offline import get_plotlyjs

    data = json.dumps(page_data(recorder, story), separators=(",", ":"), allow_nan=False)
    page = Template(_asset("index.html")).substitute(
        title=html.escape(story.title),
        style=_asset("style.css"),
        data=data.replace("<", "\\u003c"),  # so that no text can close its script element
        plotly=get_plotlyjs(),
        script="\n".join(map(_asset, _SCRIPTS)),
    )
    write_whole(path, page)


def _asset(name: str) -> str:
    return (_PAGE / name).read_text(encoding="utf-8")
