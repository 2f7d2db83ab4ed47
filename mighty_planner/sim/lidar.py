"""A Livox Mid-360 on the vehicle's mount."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array, kernel
from mighty_planner.config import Config
from mighty_planner.sim.beam import USUAL_REFLECTIVITY, WIRE_ALBEDO, reach_m
from mighty_planner.sim.drift import about_z
from mighty_planner.sim.false_returns import add_dust, add_glare, add_trails
from mighty_planner.sim.faults import Fault, in_force
from mighty_planner.sim.intersections import BOX, WIRE
from mighty_planner.sim.rays import Hits, Optics, cast_rays, shapes_in_range
from mighty_planner.sim.world_model import World
from mighty_planner.types import Scan

RAYS = 20_000  # in a scan of the usual period
SCAN_PERIOD_S = 0.1
RANGE_M = 40.0
BLIND_M = 0.1
RANGE_NOISE_M = 0.02
LOSS = 0.05
_SWEEPS = 89  # a Fibonacci number: every 89th point of the lattice lies on one spiral
_JITTER_RAD = math.radians(0.1)
_TABLE = 2**17  # random numbers are drawn once, and each scan reads them from a new place
_PROPELLER_M, _PROPELLER_INTENSITY = 0.15, 10.0
_WHITE = 150.0  # the intensity of a white, matt surface that faces the sensor
_SPECKLE = 0.2  # the relative scatter of an echo's strength


class Lidar:
    """Casts rays evenly over the field of view, in other places every scan. Misses are zeros.

    Without faults its only errors are the noise of its ranges and a few lost returns.
    """

    def __init__(self, world: World, config: Config, seed: int = 0, faults: Sequence[Fault] = ()) -> None:
        mount, lasting = config.lidar, in_force(faults, 0.0)
        self._world, self._faults = world, tuple(faults)
        self._random = np.random.default_rng([seed, 1])
        self._stray = np.random.default_rng([seed, 3])  # apart, so that these faults leave the other returns alone
        axis = self._stray.standard_normal(3)
        error_rad = math.radians(_amount(lasting, "mount")) * axis / np.linalg.norm(axis)
        self.mount_error = Rotation.from_rotvec(error_rad).as_matrix()  # stated to true, in the body's frame
        self._mount_position = np.array(mount.position)
        self._mount_rotation = self.mount_error @ mount.rotation
        self.period_s = round(1 / _amount(lasting, "rate", 1 / SCAN_PERIOD_S), 2)  # whole steps of the flight loop
        self._rays = round(RAYS * self.period_s / SCAN_PERIOD_S)
        self._propeller_m = min(_PROPELLER_M, 0.6 * config.vehicle.radius)
        view_rad = math.radians(mount.elevation_min), math.radians(mount.elevation_max)
        self._pattern = _pattern(self._rays, *view_rad, self._random)
        self._noise_m = self._random.normal(0, RANGE_NOISE_M, _TABLE + self._rays)
        self._chances = self._random.random(_TABLE + self._rays)
        self._offsets_s = np.arange(self._rays) * (self.period_s / self._rays)

    def scan(self, begin_s: float, positions: Array, orientations_xyzw: Array) -> Scan | None:
        """The scan that lasts `period_s` from a time, in the sensor's frame; None from a silent lidar.

        The body's true positions (K, 3) and orientations (K, 4) span that time evenly. One pose stands for rest.
        """
        faults = in_force(self._faults, begin_s)
        if "silence" in faults:
            return None
        spin_rad = self._random.uniform(0, 2 * math.pi)
        reflectivity = _amount(faults, "reflectivity", USUAL_REFLECTIVITY)
        optics = Optics(RANGE_M, math.radians(_amount(faults, "beam")), reflectivity)
        ranges_m, kinds, cosines = self._cast(begin_s, positions, orientations_xyzw, spin_rad, optics)
        speckle = self._some(self._noise_m, self._stray)
        intensities = _echoes(ranges_m, kinds, cosines, speckle, reflectivity, "reflectivity" in faults)
        if "dark" in faults:
            ranges_m[(kinds == BOX) & (self._some(self._chances) >= _amount(faults, "dark"))] = np.inf
        self._add_false_returns(ranges_m, intensities, cosines, faults)
        self._obstruct(ranges_m, intensities, spin_rad, faults)
        noise_m, chances, loss = self._some(self._noise_m), self._some(self._chances), _amount(faults, "loss", LOSS)
        points = _points(self._pattern, spin_rad, ranges_m, intensities, noise_m, chances, loss)
        offsets_s = self._offsets_s
        if "empty" in faults or "sparse" in faults:
            count = 0 if "empty" in faults else min(int(_amount(faults, "sparse")), self._rays)
            kept = np.sort(self._random.choice(self._rays, count, replace=False))
            points, offsets_s, intensities = points[kept], offsets_s[kept], intensities[kept]
        return Scan(begin_s + _amount(faults, "clock"), points, offsets_s=offsets_s, intensities=intensities)

    def directions(self, spin_rad: float) -> Array:
        """The rays (N, 3) in the sensor's frame, with the pattern turned by an angle."""
        return self._pattern.T @ about_z(spin_rad).T

    def true_ranges(
        self, begin_s: float, positions: Array, orientations_xyzw: Array, spin_rad: float
    ) -> tuple[Array, Array]:
        """Ranges (N,) of thin rays without noise or loss, infinite for a miss, and the kind of shape that each hit."""
        hits = self._cast(begin_s, positions, orientations_xyzw, spin_rad, Optics(RANGE_M))
        return hits.ranges_m, hits.kinds

    def _cast(
        self, begin_s: float, positions: Array, orientations_xyzw: Array, spin_rad: float, optics: Optics
    ) -> Hits:
        bodies = Rotation.from_quat(np.array(orientations_xyzw, dtype=float, ndmin=2)).as_matrix()
        origins = positions + bodies @ self._mount_position
        rotations = bodies @ (self._mount_rotation @ about_z(spin_rad))
        if len(origins) == 1:
            origins, rotations = origins.repeat(2, axis=0), rotations.repeat(2, axis=0)
        shapes = shapes_in_range(self._world, origins, optics, float(begin_s), self.period_s)
        solids = self._world.solids.grid if self._world.solids else None
        return cast_rays(shapes, origins, rotations, self._pattern, optics, solids)

    def _add_false_returns(self, ranges_m: Array, intensities: Array, cosines: Array, faults: dict[str, Fault]) -> None:
        if share := _amount(faults, "trails"):
            add_trails(ranges_m, intensities, cosines, self._pattern, self._some(self._chances, self._stray), share)
        if percent := _amount(faults, "dust"):
            add_dust(ranges_m, intensities, percent, faults["dust"].values[1], self._stray)
        if percent := _amount(faults, "glare"):
            add_glare(ranges_m, intensities, percent, RANGE_M, self._stray)

    def _obstruct(self, ranges_m: Array, intensities: Array, spin_rad: float, faults: dict[str, Fault]) -> None:
        x, y, z = self._pattern
        if "airframe" in faults:
            # Blades cut one ray in three in four low sectors, along the diagonals.
            (cut,) = np.nonzero((z < 0.1) & (self._some(self._chances) < 1 / 3))
            cut = cut[np.abs(np.sin(2 * (np.arctan2(y[cut], x[cut]) + spin_rad))) > 0.85]
            ranges_m[cut], intensities[cut] = self._propeller_m, _PROPELLER_INTENSITY
        if "covered" in faults:
            middle, width = np.radians(faults["covered"].values)
            toward = x * math.cos(middle - spin_rad) + y * math.sin(middle - spin_rad)
            ranges_m[toward >= np.sqrt(1 - z * z) * math.cos(width / 2)] = np.inf

    def _some(self, table: Array, random: np.random.Generator | None = None) -> Array:
        first = (random or self._random).integers(_TABLE)
        return table[first : first + self._rays]


def _amount(faults: dict[str, Fault], kind: str, otherwise: float = 0.0) -> float:
    return float(faults[kind].values[0]) if kind in faults else otherwise


def _pattern(rays: int, low_rad: float, high_rad: float, random: np.random.Generator) -> Array:
    """Directions (3, rays): a jittered Fibonacci lattice, in sweeps that each rise in a spiral from bottom to top."""
    index = np.concatenate([np.arange(sweep, rays, _SWEEPS) for sweep in range(_SWEEPS)])
    heights = math.sin(low_rad) + (index + 0.5) / rays * (math.sin(high_rad) - math.sin(low_rad))
    up = (np.arcsin(heights) + random.normal(0, _JITTER_RAD, rays)).clip(low_rad, high_rad)
    around = index * math.pi * (3 - math.sqrt(5)) + random.normal(0, _JITTER_RAD, rays)
    return np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


@kernel
def _echoes(ranges_m: Array, kinds: Array, cosines: Array, noise_m: Array, reflectivity: float, fades: bool) -> Array:
    """The arrays (N,) of `Hits`, and the table's noise (N,) -> intensities (N,).

    Where echoes fade, the ranges of those that are too weak become infinite.
    """
    intensities = np.empty(len(ranges_m))
    for n in range(len(ranges_m)):
        speckle = max(1 + noise_m[n] * (_SPECKLE / RANGE_NOISE_M), 0.1)
        echo = reflectivity * (WIRE_ALBEDO if kinds[n] == WIRE else 1.0) * max(cosines[n], 0.0) * speckle
        intensities[n] = _WHITE * echo
        if fades and ranges_m[n] > reach_m(echo):
            ranges_m[n] = np.inf
    return intensities


@kernel
def _points(
    pattern: Array, spin_rad: float, ranges_m: Array, intensities: Array, noise_m: Array, chances: Array, loss: float
) -> Array:
    """Pattern (3, N), and each ray's range, intensity, noise and chance (N,) -> points (N, 3). Misses are zeroed."""
    points = np.empty((len(ranges_m), 3))
    cos, sin = math.cos(spin_rad), math.sin(spin_rad)
    for n in range(len(ranges_m)):
        returned = (ranges_m[n] >= BLIND_M) & (ranges_m[n] < np.inf) & (chances[n] >= loss)
        measured = (min(ranges_m[n], RANGE_M) + noise_m[n]) * returned
        intensities[n] *= returned
        points[n, 0] = measured * (cos * pattern[0, n] - sin * pattern[1, n])
        points[n, 1] = measured * (sin * pattern[0, n] + cos * pattern[1, n])
        points[n, 2] = measured * pattern[2, n]
    return points
