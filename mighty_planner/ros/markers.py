"""What RViz shows of the planner's work. Every drawing is of bounded size."""

from __future__ import annotations

import colorsys
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mighty_planner.common.jit import Array
from mighty_planner.ros import convert
from mighty_planner.ros.planning import Planning
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import MovingObstacle

_MOST_OBSTACLES, _MOST_POLYTOPES, _MOST_GOALS = 25, 8, 200
_PREDICTION_S = np.linspace(0.0, 2.0, 6)
_ROUTE, _CORRIDOR, _NOMINAL = (1.0, 1.0, 1.0, 0.7), (0.3, 0.7, 1.0, 0.45), (0.7, 0.7, 0.7, 0.6)
_TAIL, _TRACK, _FENCE = (1.0, 0.1, 0.9, 1.0), (1.0, 0.55, 0.1, 0.7), (1.0, 0.9, 0.2, 0.5)
_VEHICLE, _GOAL, _TEXT = (0.2, 0.9, 0.9, 0.6), (0.2, 1.0, 0.3, 0.9), (1.0, 1.0, 1.0, 1.0)


class Drawing:
    """Remembers what it drew last, to delete what is gone."""

    def __init__(self) -> None:
        self._shown: set[tuple[str, int]] = set()

    def markers(self, planning: Planning, caption: str, now_s: float) -> MarkerArray:
        markers = list(_scene(planning, caption, now_s))
        shown = {(marker.ns, marker.id) for marker in markers}
        markers += [Marker(ns=ns, id=id, action=Marker.DELETE) for ns, id in sorted(self._shown - shown)]
        self._shown, header = shown, convert.header(now_s, planning.odometry.frame)
        for marker in markers:
            marker.header = header
            marker.lifetime.sec = 2  # a dead planner's drawing goes too
        return MarkerArray(markers=markers)


def _scene(planning: Planning, caption: str, now_s: float) -> Iterator[Marker]:
    config, state = planning.config, planning.odometry.latest
    box = np.column_stack([np.vstack([np.eye(3), -np.eye(3)]), [*config.fence.max, *np.negative(config.fence.min)]])
    yield _shape("fence", Marker.LINE_LIST, _FENCE, 0.05, edges_of(box))
    if planning.goals:
        goals = [goal.position for goal in planning.goals[:_MOST_GOALS]]
        yield _shape("goals", Marker.SPHERE_LIST, _GOAL, 0.35, np.array(goals))
    if state is None:
        return
    yield _placed(_shape("vehicle", Marker.SPHERE, _VEHICLE, 2 * config.vehicle.radius), state.position)
    nose = _placed(_shape("vehicle", Marker.ARROW, _TEXT, 0.05, id=1), state.position)
    nose.pose.orientation, nose.scale.x = convert.quaternion(state.orientation_xyzw), 2 * config.vehicle.radius
    yield nose
    yield _placed(_shape("status", Marker.TEXT_VIEW_FACING, _TEXT, 0.3, text=caption), state.position + [0, 0, 1.0])
    view = planning.planner.view()
    nearest = sorted(view.obstacles, key=lambda obstacle: np.linalg.norm(obstacle.positions[0] - state.position))
    yield from _tracks(nearest[:_MOST_OBSTACLES], now_s)
    if planning.commit is None:
        return
    if len(view.route) > 1:
        yield _shape("route", Marker.LINE_STRIP, _ROUTE, 0.03, view.route)
    if view.corridor:
        edges = np.concatenate([edges_of(polytope) for polytope in view.corridor[:_MOST_POLYTOPES]])
        yield _shape("corridor", Marker.LINE_LIST, _CORRIDOR, 0.015, edges)
    if view.nominal is not None:
        points = view.nominal.sample(np.linspace(0, view.nominal.duration, 30))[:, 0]
        yield _shape("hopeful", Marker.LINE_STRIP, _NOMINAL, 0.03, points)
    yield from _trajectory(planning.commit, config.limits.v_max)


def _trajectory(commit: Commit, v_max: float) -> Iterator[Marker]:
    """From blue at rest to red at the speed limit, and the braking trajectory in beads of its own colour."""
    spline = commit.spline
    if commit.tail_start_s > 0:
        samples = spline.sample(np.linspace(0, commit.tail_start_s, 30))
        shares = np.minimum(np.linalg.norm(samples[:, 1], axis=1) / v_max, 1.0)
        colours = [_colour((*colorsys.hsv_to_rgb(2 / 3 * (1 - share), 1.0, 1.0), 1.0)) for share in shares]
        yield _shape("trajectory", Marker.LINE_STRIP, _TEXT, 0.08, samples[:, 0], colors=colours)
    if commit.tail_start_s < spline.duration:
        points = spline.sample(np.linspace(commit.tail_start_s, spline.duration, 12))[:, 0]
        yield _shape("braking_tail", Marker.SPHERE_LIST, _TAIL, 0.1, points)


def _tracks(obstacles: list[MovingObstacle], now_s: float) -> Iterator[Marker]:
    lines = []
    for index, obstacle in enumerate(obstacles):
        path = np.column_stack([np.interp(now_s + _PREDICTION_S, obstacle.times_s, x) for x in obstacle.positions.T])
        lines.append(path.repeat(2, axis=0)[1:-1])
        yield _placed(_shape("tracks", Marker.SPHERE, _TRACK, 2 * obstacle.radius_m, id=index), path[0])
    if lines:
        yield _shape("predictions", Marker.LINE_LIST, _TRACK, 0.03, np.concatenate(lines))


def edges_of(polytope: Array) -> Array:
    """Rows (H, 4) of n·x <= b -> the ends (2 E, 3) of its edges: where two planes meet, cut by all the others."""
    normals, offsets = polytope[:, :3], polytope[:, 3]
    first, second = np.array(list(itertools.combinations(range(len(polytope)), 2))).T
    along = np.cross(normals[first], normals[second])
    size = (along**2).sum(axis=1, keepdims=True)
    meet = size[:, 0] > 1e-12
    first, second, along, size = first[meet], second[meet], along[meet], size[meet]
    base = np.cross(offsets[first, None] * normals[second] - offsets[second, None] * normals[first], along) / size
    rates, room = along @ normals.T, offsets - base @ normals.T
    parallel = np.abs(rates) < 1e-9
    reach = room / np.where(parallel, 1.0, rates)
    low = np.where(~parallel & (rates < 0), reach, -np.inf).max(axis=1)
    high = np.where(~parallel & (rates > 0), reach, np.inf).min(axis=1)
    real = (low + 1e-6 < high) & np.isfinite(high - low) & ~(parallel & (room < -1e-6)).any(axis=1)
    return (base[real, None] + np.stack([low[real], high[real]], axis=1)[..., None] * along[real, None]).reshape(-1, 3)


def _colour(rgba: tuple[float, ...]) -> ColorRGBA:
    r, g, b, a = map(float, rgba)
    return ColorRGBA(r=r, g=g, b=b, a=a)


def _shape(ns: str, kind: int, rgba: tuple[float, ...], size_m: float, points: Any = (), **more: Any) -> Marker:
    """RViz warns of any scale that a marker does not use. Humble's takes a text's x as the width of a space."""
    used = {Marker.LINE_LIST: (1, 0, 0), Marker.LINE_STRIP: (1, 0, 0), Marker.TEXT_VIEW_FACING: (0.4, 0, 1)}
    scale = convert.point(np.multiply(used.get(kind, (1, 1, 1)), size_m), Vector3)
    return Marker(ns=ns, type=kind, color=_colour(rgba), scale=scale, points=[convert.point(p) for p in points], **more)


def _placed(marker: Marker, position: Array) -> Marker:
    marker.pose.position = convert.point(position)
    return marker
