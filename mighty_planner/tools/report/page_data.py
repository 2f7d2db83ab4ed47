"""A recording as the JSON that the page draws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.tools.report import record
from mighty_planner.tools.report.bounded import thinned_around
from mighty_planner.tools.report.record import Frame, Recorder
from mighty_planner.tools.report.story import Story, Tracking
from mighty_planner.trajectory.flight_limits import flight_limits
from mighty_planner.trajectory.spline import Spline
from mighty_planner.types import MovingObstacle

_PLANES_A_REPORT = 40_000
_MOVERS_A_FRAME = 12
_SHAPES_OF_A_KIND = 5000
_LONGEST_TEXT = 400
_DRAWN_AROUND_M = 30.0


def page_data(recorder: Recorder, story: Story) -> dict[str, Any]:
    config, track = recorder.config, recorder.track
    goals = np.reshape(np.asarray(story.goals, float), (-1, 3))
    frames = recorder.frames.items
    planes = sum(len(polytope) for frame in frames for polytope in frame.view.corridor)
    return _plain(
        {
            "title": story.title,
            "summary": recorder.summary() | dict(story.summary),
            "notes": story.notes,
            "caption": story.chart_caption,
            "origin": story.origin,
            "goals": goals,
            "fence": np.array([config.fence.min, config.fence.max]),
            "radius": config.vehicle.radius,
            "limits": flight_limits(config)._asdict() | {"period_ms": 1e3 / config.planner.rate},
            "length": recorder.length_m,
            "parameters": [(p.name, p.value, p.unit, p.meaning) for p in config.parameters()],
            "world": _shapes(story.world) if story.world else None,
            "scanned": _scanned(story.scanned, np.concatenate([track[:, record.POSITION], goals])),
            "map": recorder.map_points.T.round(2),
            "track": _track(track),
            "tracking": story.tracking and _tracking(story.tracking),
            "frames": [_frame(frame) for frame in frames[:: 1 + planes // _PLANES_A_REPORT]],
            "events": [(event.time_s, event.kind, event.reason) for event in recorder.events],
            "eventsLeftOut": recorder.events_left_out,
            "replanMs": recorder.replan_series.rows.T,
            "scanMs": recorder.scan_series.rows.T,
        }
    )


def _track(track: Array) -> dict[str, Array]:
    return {
        "t": track[:, record.TIME],
        "xyz": track[:, record.POSITION].T,
        "speed": track[:, record.SPEED],
        "peakSpeed": track[:, record.PEAK_SPEED],
        "acceleration": track[:, record.ACCELERATION],
        "jerk": track[:, record.JERK],
        "clearance": track[:, record.CLEARANCE],
    }


def _tracking(tracking: Tracking) -> dict[str, Any]:
    columns = dict(zip(("t", "speed", "error", "margin"), tracking.rows.T))
    return columns | {"headline": tracking.headline, "advice": tracking.advice}


def _frame(frame: Frame) -> dict[str, Any]:
    view, commit = frame.view, frame.commit
    here = np.zeros(3) if commit is None else commit.state(frame.time_s)[0]
    anchor = np.round(view.route[0] if len(view.route) else here)
    nearest = sorted(view.obstacles, key=lambda obstacle: float(np.linalg.norm(obstacle.positions[0] - here)))
    drawn = {
        "t": frame.time_s,
        "state": frame.status.state.value,
        "reason": frame.status.reason,
        "route": view.route.T.round(2),
        # Planes are given from a point nearby, so that rounding their normals does not move them.
        "anchor": anchor,
        "corridor": [_planes_from(anchor, polytope) for polytope in view.corridor],
        "nominal": view.nominal and _curve(view.nominal, 0.0, view.nominal.duration),
        "movers": [_mover(obstacle, frame.time_s) for obstacle in nearest[:_MOVERS_A_FRAME]],
    }
    if commit is not None:
        now_s = min(max(frame.time_s - commit.start_time_s, 0.0), commit.spline.duration)
        tail_s = max(commit.tail_start_s, now_s)
        drawn["plan"] = _curve(commit.spline, now_s, tail_s)
        drawn["braking"] = _curve(commit.spline, tail_s, commit.spline.duration)
    return drawn


def _planes_from(anchor: Array, polytope: Array) -> Array:
    planes = np.column_stack([polytope[:, :3], polytope[:, 3] - polytope[:, :3] @ anchor])
    return planes / np.maximum(np.linalg.norm(polytope[:, :3], axis=1, keepdims=True), 1e-12)


def _curve(spline: Spline, from_s: float, to_s: float) -> Array:
    """Rows x, y, z and speed."""
    states = spline.sample(np.linspace(from_s, to_s, min(2 + int((to_s - from_s) / 0.15), 24)))
    return np.vstack([states[:, 0].T, np.linalg.norm(states[:, 1], axis=1)]).round(2)


def _mover(obstacle: MovingObstacle, time_s: float) -> Array:
    """Rows x, y, z of its path over the next two seconds."""
    times_s = time_s + np.linspace(0, 2, 5)
    return np.array([np.interp(times_s, obstacle.times_s, axis) for axis in obstacle.positions.T]).round(2)


def _scanned(balls: Array | None, path: Array) -> Array | None:
    """Rows x, y and z of the centres that are drawn."""
    return None if balls is None else thinned_around(balls[:, :3], path, _DRAWN_AROUND_M, record.MAP_POINTS).T.round(2)


def _shapes(world: Mapping[str, Any]) -> dict[str, Any]:
    kinds = ("cylinders", "boxes", "wires", "movers", "foliage", "actors")
    return {kind: list(world.get(kind, ()))[:_SHAPES_OF_A_KIND] for kind in kinds}


def _plain(value: Any) -> Any:
    """What strict JSON can hold, rounded to keep the page small. NaN and infinity become null."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.round(3).tolist() if value.dtype.kind == "f" and value.ndim else value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return round(value, 6) if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)[:_LONGEST_TEXT]
