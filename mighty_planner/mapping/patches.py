"""Sums up a scan as small flat patches, and measures how two scans' patches lie to each other."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array, kernel, lean_kernel
from mighty_planner.common.rotations import cross
from mighty_planner.common.vectors import Point, along, dot, minus, norm, point_of
from mighty_planner.mapping.bins import AROUND, AZIMUTHS, ELEVATIONS, UP, polar_of
from mighty_planner.mapping.returns import SURFACE, Returns

_BINS = 2  # along a patch's edge
_ROWS = ELEVATIONS // _BINS
_FEWEST = 10  # returns in a patch
_THICKNESS = 0.35  # of its width, up to which it is flat
_NOISE_M = 0.03  # of one patch's distance from another


class Patches(NamedTuple):
    """One row for each block of bins, as seen from the viewpoint."""

    viewpoint: Array  # (3,)
    centres: Array  # (P, 3), from the viewpoint
    normals: Array  # (P, 3)
    sizes_m: Array  # (P,), the returns' spread; 0 where they are not flat


def patches_of(returns: Returns) -> Patches:
    sums = _sums(returns.scan.points, returns.polar, returns.kinds, returns.viewpoint)
    return Patches(returns.viewpoint, *_planes(sums))


@kernel
def _sums(points: Array, polar: Array, kinds: Array, viewpoint: Array) -> Array:
    """(P, 10): for each patch the count, then the sums of x, y, z, xx, yy, zz, yz, zx and xy."""
    sums = np.zeros((AZIMUTHS // _BINS * _ROWS, 10))
    for n in range(len(points)):
        if kinds[n] == SURFACE:
            row = int(polar[AROUND, n]) // _BINS * _ROWS + int(polar[UP, n]) // _BINS
            x, y, z = minus(point_of(points[n]), point_of(viewpoint))
            terms = 1.0, x, y, z, x * x, y * y, z * z, y * z, z * x, x * y
            for term in range(10):
                sums[row, term] += terms[term]
    return sums


@kernel
def _planes(sums: Array) -> tuple[Array, Array, Array]:
    """The other fields of Patches. The normal is the strongest direction of the covariance's adjugate."""
    centres, normals, sizes_m = np.zeros((len(sums), 3)), np.zeros((len(sums), 3)), np.zeros(len(sums))
    for row in range(len(sums)):
        if sums[row, 0] < _FEWEST:
            continue
        s, share = sums[row], 1 / sums[row, 0]
        x, y, z = s[1] * share, s[2] * share, s[3] * share
        yz, zx, xy = s[7] * share - y * z, s[8] * share - z * x, s[9] * share - x * y
        a, b, c = (s[4] * share - x * x, xy, zx), (xy, s[5] * share - y * y, yz), (zx, yz, s[6] * share - z * z)
        u, v, w = cross(b, c), cross(c, a), cross(a, b)
        normal = u if u[0] > max(v[1], w[2]) else v if v[1] > w[2] else w
        normal = dot(u, normal), dot(v, normal), dot(w, normal)
        normal = along((0.0, 0.0, 0.0), normal, 1 / norm(normal))
        spread = a[0] + b[1] + c[2]
        thickness2 = dot(normal, (dot(a, normal), dot(b, normal), dot(c, normal)))
        if thickness2 < min(_THICKNESS**2 * (u[0] + v[1] + w[2]) / spread * 2, (2 * _NOISE_M) ** 2):
            centres[row, 0], centres[row, 1], centres[row, 2] = x, y, z
            normals[row, 0], normals[row, 1], normals[row, 2] = normal
            sizes_m[row] = math.sqrt(spread)
    return centres, normals, sizes_m


@lean_kernel
def _add_pair(lever: Point, normal: Point, gap_m: float, weight: float, matrix: Array, vector: Array) -> None:
    slopes = cross(lever, normal) + normal
    for i in range(6):
        vector[i] -= weight * slopes[i] * gap_m
        for j in range(6):
            matrix[i, j] += weight * slopes[i] * slopes[j]


@kernel
def normal_equations(new: Patches, old: Patches, twist: Array, outlier_m: float) -> tuple[Array, Array]:
    """Point-to-plane ICP's (6, 6) and (6,), for the turn about its viewpoint and the shift that lay `new` on `old`.

    Pairs are found with `new` moved by a guess (6,) of that twist. Those more than `outlier_m` apart count for little.
    """
    matrix, vector = np.zeros((6, 6)), np.zeros(6)
    turn, shift = point_of(twist), (twist[3], twist[4], twist[5])
    baseline = minus(point_of(new.viewpoint), point_of(old.viewpoint))
    for n in range(len(new.centres)):
        if not new.sizes_m[n]:
            continue
        lever = point_of(new.centres[n])
        step = along(shift, cross(turn, lever), 1.0)
        moved = along(along(lever, baseline, 1.0), step, 1.0)
        around, up, _, _ = polar_of(moved)
        row = int(around) // _BINS * _ROWS + int(up) // _BINS
        normal, offset = point_of(old.normals[row]), minus(moved, point_of(old.centres[row]))
        if abs(dot(normal, point_of(new.normals[n]))) > 0.9 and norm(offset) < 2 * old.sizes_m[row] + outlier_m:
            left_m = dot(normal, offset)
            weight = 1 / (_NOISE_M * (1 + (left_m / outlier_m) ** 2)) ** 2
            _add_pair(lever, normal, left_m - dot(normal, step), weight, matrix, vector)
    return matrix, vector
