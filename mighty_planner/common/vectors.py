"""Vectors of three floats as tuples, which kernels keep in registers."""

from __future__ import annotations

import math

from mighty_planner.common.jit import Array, inline_kernel, kernel

Point = tuple[float, float, float]


@inline_kernel
def point_of(row: Array) -> Point:
    return row[0], row[1], row[2]


@kernel
def minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def along(a: Point, step: Point, t: float) -> Point:
    return a[0] + t * step[0], a[1] + t * step[1], a[2] + t * step[2]


@kernel
def dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline_kernel
def set_point(row: Array, point: Point) -> None:
    row[0], row[1], row[2] = point


@kernel
def norm(a: Point) -> float:
    return math.sqrt(dot(a, a))


@kernel
def nearest_share(offset: Point, step: Point) -> float:
    """The share of a step, from 0 to 1, that comes nearest to an offset from its start."""
    return min(max(dot(offset, step) / max(dot(step, step), 1e-18), 0.0), 1.0)


@kernel
def clamped(p: Point, low: Point, high: Point) -> Point:
    return min(max(p[0], low[0]), high[0]), min(max(p[1], low[1]), high[1]), min(max(p[2], low[2]), high[2])
