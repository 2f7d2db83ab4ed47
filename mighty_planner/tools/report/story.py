"""What a report tells of, beside the recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mighty_planner.common.jit import Array


class Tracking(NamedTuple):
    """How the vehicle followed its commits."""

    rows: Array  # (N, 4): time, planned speed, error and margin; the last three are NaN where none was flown
    headline: str
    advice: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Story:
    """All text may be the user's own; it is shown as text."""

    title: str
    summary: Mapping[str, Any]  # as in summary.json; `outcome` and `reason` head the page
    goals: Array | Sequence[Array | Sequence[float]] = ()  # (G, 3)
    world: Mapping[str, Any] | None = None  # a world file's JSON object, where the true obstacles are known
    notes: Sequence[str] = ()  # warnings and assumptions
    origin: Array | Sequence[float] = (0.0, 0.0, 0.0)  # taken off survey coordinates, here and in the recording
    chart_caption: str = "The setpoints against their limits, and the gap between the vehicle and the nearest obstacle."
    scanned: Array | None = None  # (N, 4): the centres and radii of a scanned world's solids
    tracking: Tracking | None = None
