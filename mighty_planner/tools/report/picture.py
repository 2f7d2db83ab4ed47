"""A flight as a PNG: from above, over its speed and clearance in time; or its tracking error against its margin."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.tools.io.output import write_whole
from mighty_planner.tools.report import record
from mighty_planner.tools.report.record import Recorder
from mighty_planner.tools.report.story import Story, Tracking

_INK, _OBSTACLE, _LIMIT, _LINE = "#1c2433", "#a3b1c2", "#d1344b", "#2563c9"
_FAINT, _LEVEL = "#d5dce6", "#66788f"
_WIDTH_IN = 12.0
_MOST_BALLS = 300_000


def write_picture(path: str | Path, recorder: Recorder, story: Story) -> None:
    from matplotlib.figure import Figure

    track, goals = recorder.track, np.reshape(np.asarray(story.goals, float), (-1, 3))
    low, high = _extent(np.concatenate([track[:, record.POSITION], goals])[:, :2])
    map_in = 0.86 * _WIDTH_IN * (high - low)[1] / (high - low)[0]
    figure = Figure(figsize=(_WIDTH_IN, map_in + 3.0), dpi=130, constrained_layout=True)
    axes = figure.subplot_mosaic("mm;sc", gridspec_kw={"height_ratios": [map_in, 1.5]})
    above, speed, clearance = axes["m"], axes["s"], axes["c"]
    if story.scanned is not None:
        _draw_scanned(above, story.scanned, track[:, record.POSITION], np.array([low, high]))
    if story.world:
        _draw_world(above, story.world, track[:, record.POSITION][:, 2].max(initial=0.0))
    else:
        _draw_map(above, recorder.map_points, track[:, record.POSITION][:, 2])
    line = _draw_flight(above, track, goals, recorder.config.limits.v_max)
    figure.colorbar(line, ax=above, label="speed, m/s", pad=0.01, fraction=0.02, aspect=5 * map_in + 4)
    x_label, y_label = (f"{axis}, m" + (f" from {at:.0f}" if at else "") for axis, at in zip("xy", story.origin))
    above.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel=x_label, ylabel=y_label)
    above.set_title(_headline(recorder, story).replace("$", r"\$"), loc="left", color=_INK, fontweight="bold")
    _draw_chart(speed, track[:, [record.TIME, record.PEAK_SPEED]], recorder.config.limits.v_max, "speed, m/s")
    _draw_chart(clearance, track[:, [record.TIME, record.CLEARANCE]], 0.0, "clearance, m")
    _save(path, figure)


def write_tracking_picture(path: str | Path, title: str, tracking: Tracking) -> None:
    from matplotlib.figure import Figure

    times_s, speeds_mps, errors_m, margins_m = tracking.rows.T
    figure = Figure(figsize=(_WIDTH_IN, 5.5), dpi=130, constrained_layout=True)
    error, speed = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": [2.2, 1]})
    error.plot(times_s, margins_m, color=_LIMIT, linestyle="--", linewidth=1, label="margin")
    error.plot(times_s, errors_m, color=_LINE, linewidth=1.2, label="tracking error")
    if (beyond := errors_m > margins_m).any():
        error.plot(times_s[beyond], errors_m[beyond], ".", color=_LIMIT, markersize=4, label="beyond the margin")
    error.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=3, frameon=False, borderaxespad=0)
    error.set_title(_printable(title).replace("$", r"\$"), loc="left", color=_INK, fontweight="bold")
    speed.plot(times_s, speeds_mps, color=_LINE, linewidth=1.2)
    for axes, label in ((error, "distance, m"), (speed, "planned speed, m/s")):
        _style_chart(axes, label)
        axes.set_ylim(bottom=0)
    error.set_xlabel("")
    caption = "\n".join(textwrap.fill(line, 150) for line in (tracking.headline, *tracking.advice))
    figure.supxlabel(caption, x=0.01, ha="left", color=_INK, fontsize=10)
    _save(path, figure)


def _save(path: str | Path, figure: Any) -> None:
    image = io.BytesIO()
    figure.savefig(image, format="png", facecolor="white")
    write_whole(path, image.getvalue())


def _headline(recorder: Recorder, story: Story) -> str:
    times_s = recorder.track[:, record.TIME]
    duration_s = times_s[-1] - times_s[0] if len(times_s) else 0.0
    title = _printable(story.title)
    return f"{title}: {story.summary.get('outcome', 'flown')}, {recorder.length_m:.1f} m in {duration_s:.1f} s"


def _printable(title: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in title[:60])


def _extent(points: Array) -> tuple[Array, Array]:
    """A box round points (N, 2) whose shape suits a page."""
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else (np.zeros(2), np.zeros(2))
    width, height = high - low + 8.0
    size = np.array([max(width, height * 1.6), max(height, width / 7)])
    return (low + high - size) / 2, (low + high + size) / 2


def _draw_world(axes: Any, world: Mapping[str, Any], highest_m: float) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle, Rectangle

    trunks = [Circle((x, y), radius) for x, y, radius, _ in world.get("cylinders", ())]
    axes.add_collection(PatchCollection(trunks, facecolor=_OBSTACLE, edgecolor=_OBSTACLE, linewidth=0.4))
    for box in world.get("boxes", ()):
        (x, y, bottom), (x_end, y_end, top) = box["min"], box["max"]
        # A ceiling, a sill or a box that comes and goes is faint, since the vehicle may pass where it is drawn.
        faint = bottom > 0.5 or top < highest_m or "present" in box
        axes.add_patch(Rectangle((x, y), x_end - x, y_end - y, color=_OBSTACLE, alpha=0.15 if faint else 1, lw=0.5))
    for wire in world.get("wires", ()):
        axes.plot(*np.array([wire["from"], wire["to"]]).T[:2], color=_OBSTACLE, linewidth=0.7)
    u = np.linspace(0, 2 * np.pi, 60)
    trefoil = np.column_stack([(np.sin(u) + 2 * np.sin(2 * u)) / 6, (np.cos(u) - 2 * np.cos(2 * u)) / 5])
    for mover in world.get("movers", ()):
        loop = np.asarray(mover["center"])[:2] + np.broadcast_to(mover["scale"], 3)[:2] * trefoil
        axes.plot(*loop.T, color="#e08a1e", linewidth=0.6, alpha=0.6)
    crowns = [Circle(crown["center"][:2], crown["radius"]) for crown in world.get("foliage", ())]
    axes.add_collection(PatchCollection(crowns, facecolor="#4f9d5d", alpha=0.35, linewidth=0))
    for actor in world.get("actors", ()):
        axes.plot(*_loop_of(actor).T, color="#e08a1e", linewidth=0.6, alpha=0.6)


def _loop_of(actor: Mapping[str, Any]) -> Array:
    """The way (N, 2) that a person or a van goes: half a circle round each end of a line."""
    ends = np.array([actor["to"][:2], actor["from"][:2]])
    dx, dy = ends[0] - ends[1]
    headings = np.arctan2(dy, dx) + np.linspace(0, np.pi, 12) + [[0], [np.pi]]
    loop = ends[:, None] + actor["turn_radius"] * np.stack([np.sin(headings), -np.cos(headings)], axis=-1)
    return np.vstack([*loop, loop[0, :1]])


def _draw_scanned(axes: Any, balls: Array, positions: Array, extent: Array) -> None:
    """Balls (N, 4) within an extent (2, 2): faint, but for those level with the nearest of the positions (K, 3)."""
    from matplotlib.collections import EllipseCollection
    from scipy.spatial import cKDTree

    balls = balls[((extent[0] < balls[:, :2]) & (balls[:, :2] < extent[1])).all(axis=1)]
    balls = balls[:: 1 + len(balls) // _MOST_BALLS]
    axes.scatter(balls[:, 0], balls[:, 1], s=1, color=_FAINT, linewidths=0, zorder=0)
    if len(positions) and len(balls):
        heights_m = positions[cKDTree(positions[:, :2]).query(balls[:, :2])[1], 2]
        level = balls[np.abs(balls[:, 2] - heights_m) < 0.5]
        across_m, style = 2 * level[:, 3], {"facecolor": _LEVEL, "linewidth": 0, "transOffset": axes.transData}
        axes.add_collection(EllipseCollection(across_m, across_m, 0.0, units="xy", offsets=level[:, :2], **style))


def _draw_map(axes: Any, points: Array, heights_m: Array) -> None:
    """Only points near the heights flown, since floor and canopy would hide the rest."""
    if len(heights_m):
        points = points[(points[:, 2] > heights_m.min() - 0.5) & (points[:, 2] < heights_m.max() + 0.5)]
    axes.scatter(points[:, 0], points[:, 1], s=3, color=_OBSTACLE, linewidths=0)


def _draw_flight(axes: Any, track: Array, goals: Array, v_max: float) -> Any:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap

    xy = track[:, record.POSITION][:, :2]
    colours = LinearSegmentedColormap.from_list("speed", ["#241a9c", "#a626a8", "#f2541b"])
    line = LineCollection(list(np.stack([xy[:-1], xy[1:]], axis=1)), cmap=colours, linewidth=2.2, capstyle="round")
    line.set_array(track[:-1, record.SPEED])
    line.set_clim(0, v_max)
    axes.add_collection(line)
    axes.plot(*xy[:1].T, "o", color="white", markeredgecolor=_INK, markersize=7)
    axes.plot(*goals.T[:2], "*", color="#12a56b", markeredgecolor=_INK, markeredgewidth=0.5, markersize=14)
    return line


def _draw_chart(axes: Any, samples: Array, limit: float, label: str) -> None:
    axes.plot(*samples.T, color=_LINE, linewidth=1.2)
    axes.axhline(limit, color=_LIMIT, linestyle="--", linewidth=1)
    _style_chart(axes, label)


def _style_chart(axes: Any, label: str) -> None:
    axes.set(xlabel="time, s", ylabel=label)
    axes.margins(x=0)
    axes.grid(color="#e6e9ef")
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
