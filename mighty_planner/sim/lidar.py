"""A Livox Mid-360 on the vehicle's mount."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array, kernel
from mighty_planner.config import Config
from mighty_planner.sim.faults import Fault, in_force
from mighty_planner.sim.rays import BOX, cast_rays, shapes_in_range
from mighty_planner.sim.world_model import World
from mighty_planner.types import Scan

RAYS = 20_000
SCAN_PERIOD_S = 0.1
RANGE_M = 40.0
BLIND_M = 0.1
RANGE_NOISE_M = 0.02
LOSS = 0.05
_SWEEPS = 89  # a Fibonacci number: every 89th point of the lattice lies on one spiral
_JITTER_RAD = math.radians(0.1)
_TABLE = 2**17  # random numbers are drawn once, and each scan reads them from a new place
_PROPELLER_M = 0.15


class Lidar:
    """Rays spread evenly over the field of view, in other places every scan. Misses are zeros."""

    def __init__(self, world: World, config: Config, seed: int = 0, faults: Sequence[Fault] = ()) -> None:
        mount = config.lidar
        self._world, self._faults = world, tuple(faults)
        self._random = np.random.default_rng([seed, 1])
        self._mount_position = np.array(mount.position)
        self._mount_rotation = mount.rotation
        self._propeller_m = min(_PROPELLER_M, 0.6 * config.vehicle.radius)
        self._pattern = _pattern(math.radians(mount.elevation_min), math.radians(mount.elevation_max), self._random)
        self._noise_m = self._random.normal(0, RANGE_NOISE_M, _TABLE + RAYS)
        self._chances = self._random.random(_TABLE + RAYS)
        self._offsets_s = np.arange(RAYS) * (SCAN_PERIOD_S / RAYS)

    def scan(self, begin_s: float, positions: Array, orientations_xyzw: Array) -> Scan | None:
        """The scan that lasts SCAN_PERIOD_S from a time, in the sensor's frame; None from a silent lidar.

        The body's true positions (K, 3) and orientations (K, 4) span that time evenly. One pose stands for rest.
        """
        faults = in_force(self._faults, begin_s)
        if "silence" in faults:
            return None
        spin_rad = self._random.uniform(0, 2 * math.pi)
        ranges_m, kinds = self.true_ranges(begin_s, positions, orientations_xyzw, spin_rad)
        if faults:
            self._spoil(ranges_m, kinds, spin_rad, faults)
        loss = faults["loss"].values[0] if "loss" in faults else LOSS
        points = _points(self._pattern, spin_rad, ranges_m, self._some(self._noise_m), self._some(self._chances), loss)
        if "empty" in faults or "sparse" in faults:
            count = 0 if "empty" in faults else int(faults["sparse"].values[0])
            kept = np.sort(self._random.choice(RAYS, count, replace=False))
            return Scan(begin_s, points[kept], offsets_s=self._offsets_s[kept])
        return Scan(begin_s, points, offsets_s=self._offsets_s)

    def directions(self, spin_rad: float) -> Array:
        """The rays (RAYS, 3) in the sensor's frame, with the pattern turned by an angle."""
        return self._pattern.T @ _about_z(spin_rad).T

    def true_ranges(
        self, begin_s: float, positions: Array, orientations_xyzw: Array, spin_rad: float
    ) -> tuple[Array, Array]:
        """Ranges (RAYS,) without noise or loss, infinite for a miss, and the kind of shape that each ray hit."""
        bodies = Rotation.from_quat(np.array(orientations_xyzw, dtype=float, ndmin=2)).as_matrix()
        origins = positions + bodies @ self._mount_position
        rotations = bodies @ (self._mount_rotation @ _about_z(spin_rad))
        if len(origins) == 1:
            origins, rotations = origins.repeat(2, axis=0), rotations.repeat(2, axis=0)
        middle = origins[len(origins) // 2]
        view = np.array([*middle, math.sqrt(((origins - middle) ** 2).sum(axis=1).max()), RANGE_M])
        world = self._world
        shapes = shapes_in_range(
            world.cylinders, world.boxes, world.wires, world.movers, view, float(begin_s), SCAN_PERIOD_S
        )
        return cast_rays(
            shapes, origins, rotations, self._pattern, RANGE_M, world.solids.grid if world.solids else None
        )

    def _spoil(self, ranges_m: Array, kinds: Array, spin_rad: float, faults: dict[str, Fault]) -> None:
        x, y, z = self._pattern
        if "dark" in faults:
            ranges_m[(kinds == BOX) & (self._some(self._chances) >= faults["dark"].values[0])] = np.inf
        if "airframe" in faults:
            # Blades cut one ray in three in four low sectors, along the diagonals.
            (cut,) = np.nonzero((z < 0.1) & (self._some(self._chances) < 1 / 3))
            ranges_m[cut[np.abs(np.sin(2 * (np.arctan2(y[cut], x[cut]) + spin_rad))) > 0.85]] = self._propeller_m
        if "covered" in faults:
            middle, width = np.radians(faults["covered"].values)
            toward = x * math.cos(middle - spin_rad) + y * math.sin(middle - spin_rad)
            ranges_m[toward >= np.sqrt(1 - z * z) * math.cos(width / 2)] = np.inf

    def _some(self, table: Array) -> Array:
        first = self._random.integers(_TABLE)
        return table[first : first + RAYS]


def _pattern(low_rad: float, high_rad: float, random: np.random.Generator) -> Array:
    """Directions (3, RAYS): a jittered Fibonacci lattice, in sweeps that each go round once from bottom to top."""
    index = np.concatenate([np.arange(sweep, RAYS, _SWEEPS) for sweep in range(_SWEEPS)])
    heights = math.sin(low_rad) + (index + 0.5) / RAYS * (math.sin(high_rad) - math.sin(low_rad))
    up = (np.arcsin(heights) + random.normal(0, _JITTER_RAD, RAYS)).clip(low_rad, high_rad)
    around = index * math.pi * (3 - math.sqrt(5)) + random.normal(0, _JITTER_RAD, RAYS)
    return np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


def _about_z(angle_rad: float) -> Array:
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


@kernel
def _points(pattern: Array, spin_rad: float, ranges_m: Array, noise_m: Array, chances: Array, loss: float) -> Array:
    """Pattern (3, N), and a range, noise and chance (N,) for each ray -> points (N, 3)."""
    points = np.empty((len(ranges_m), 3))
    cos, sin = math.cos(spin_rad), math.sin(spin_rad)
    for n in range(len(ranges_m)):
        returned = (ranges_m[n] >= BLIND_M) & (ranges_m[n] < np.inf) & (chances[n] >= loss)
        measured = (min(ranges_m[n], RANGE_M) + noise_m[n]) * returned
        points[n, 0] = measured * (cos * pattern[0, n] - sin * pattern[1, n])
        points[n, 1] = measured * (sin * pattern[0, n] + cos * pattern[1, n])
        points[n, 2] = measured * pattern[2, n]
    return points
