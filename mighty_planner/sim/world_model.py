"""A world: what the vehicle is asked to do, and the true geometry that it does it in."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.sim import geometry
from mighty_planner.sim.actors import KINDS, covering_balls
from mighty_planner.sim.solids import Solids
from mighty_planner.types import MovingObstacle

GOAL_RADIUS_M = 0.5
FILE_VERSION = 2  # it added foliage and actors; a file without them is written as version 1, which has no such key
_FORESIGHT_S = np.linspace(0, 5, 51)
_FOREVER_S = 1e9  # stands for infinity in a file


def _rows(width: int) -> Any:
    return field(default_factory=lambda: np.empty((0, width)))


@dataclass(frozen=True, eq=False)
class World:
    """SI units, z up, with the ground at z = 0. A scanned world has its solids in place of the ground."""

    start: Array  # (3,)
    goals: Array  # (G, 3)
    limits: dict[str, float]  # v_max, a_max, j_max
    vehicle_radius: float
    fence: Array  # (2, 3): min, max
    time_limit: float
    reachable: bool = True
    cylinders: Array = _rows(4)  # x, y, radius, height
    boxes: Array = _rows(8)  # min (3), max (3), present from, until
    wires: Array = _rows(7)  # from (3), to (3), radius
    movers: Array = _rows(9)  # center (3), scale (3), phase, slowness, radius
    name: str = "world"
    solids: Solids | None = None
    origin: Array = field(default_factory=lambda: np.zeros(3))  # in the files' coordinates; not 0 only for a survey's
    foliage: Array = _rows(6)  # center (3), radius, density, sway
    actors: Array = _rows(10)  # from (3), to (3), speed, phase, turn radius, kind

    @property
    def has_movers(self) -> bool:
        """Whether there are balls, people or vans."""
        return bool(len(self.movers) or len(self.actors))

    def mover_positions(self, times_s: Array) -> Array:
        """Times (S,) -> centres (M, S, 3)."""
        return geometry.mover_positions(self.movers, np.ascontiguousarray(times_s, dtype=float))

    def mover_paths(self, time_s: float) -> list[MovingObstacle]:
        """The next seconds of every mover, as a perfect tracker would give them. An actor is several balls."""
        times_s = time_s + _FORESIGHT_S
        paths = [*zip(self.mover_positions(times_s), self.movers[:, 8].tolist()), *covering_balls(self.actors, times_s)]
        return [MovingObstacle(id, times_s, positions, radius) for id, (positions, radius) in enumerate(paths)]

    def static_distance(self, points: Array, times_s: Array | float = 0.0) -> Array:
        """Points (N, 3) -> signed distances (N,) to the ground and all that stands at each point's time."""
        points, times_s = _timed(points, times_s)
        to_ground = points[:, 2].copy() if self.solids is None else self.solids.distance(points)
        distances = geometry.static_distances(self.cylinders, self.boxes, self.wires, points, times_s, to_ground)
        if len(self.foliage):
            distances = np.minimum(distances, geometry.foliage_distances(self.foliage, points))
        return distances

    def floor_below(self, position: Array) -> float:
        """The height of the ground, or of the scanned surface that a vehicle at a position (3,) would come down on."""
        return 0.0 if self.solids is None else self.solids.floor_below(np.asarray(position, float), self.vehicle_radius)

    def mover_distance(self, points: Array, times_s: Array | float = 0.0) -> Array:
        """Points (N, 3) -> signed distances (N,) to the nearest ball, person or van; infinite without any."""
        points, times_s = _timed(points, times_s)
        distances = geometry.mover_distances(self.movers, points, times_s)
        if len(self.actors):
            distances = np.minimum(distances, geometry.actor_distances(self.actors, points, times_s))
        return distances

    def settings(self) -> dict[str, Any]:
        """What the planner is told of the world besides its goals, as parameters."""
        fence = {"fence.min": self.fence[0].tolist(), "fence.max": self.fence[1].tolist()}
        return {"vehicle.radius": self.vehicle_radius, **fence, **{f"limits.{k}": v for k, v in self.limits.items()}}

    def as_flown(self, config: Config) -> World:
        """This world with the size, limits and fence of a configuration."""
        limits = {name: getattr(config.limits, name) for name in self.limits}
        fence = np.array([config.fence.min, config.fence.max])
        return replace(self, limits=limits, vehicle_radius=config.vehicle.radius, fence=fence)

    def counted_from(self, origin: Array) -> World:
        """This world with its origin elsewhere (3,) in the files' coordinates. The solids are left to the caller."""
        shift = self.origin - origin
        return replace(
            self,
            start=self.start + shift,
            goals=self.goals + shift,
            fence=self.fence + shift,
            boxes=self.boxes + [*shift, *shift, 0, 0],
            wires=self.wires + [*shift, *shift, 0],
            movers=self.movers + [*shift, 0, 0, 0, 0, 0, 0],
            foliage=self.foliage + [*shift, 0, 0, 0],
            actors=self.actors + [*shift, *shift, 0, 0, 0, 0],
            origin=origin,
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of a world file. It names a point file by its absolute path, and has that file's coordinates."""
        return (self.counted_from(np.zeros(3)) if self.origin.any() else self).to_local_dict()

    def to_local_dict(self) -> dict[str, Any]:
        """The same, counted from the world's own origin."""
        obstacles = {
            "points": "" if self.solids is None else str(self.solids.path),
            "cylinders": self.cylinders.tolist(),
            "boxes": [_box_entry(row) for row in self.boxes.tolist()],
            "wires": [{"from": row[:3], "to": row[3:6], "radius": row[6]} for row in self.wires.tolist()],
            "movers": [
                {"center": row[:3], "scale": row[3:6], "phase": row[6], "slowness": row[7], "radius": row[8]}
                for row in self.movers.tolist()
            ],
            "foliage": [
                {"center": row[:3], "radius": row[3], "density": row[4], "sway": row[5]}
                for row in self.foliage.tolist()
            ],
            "actors": [_actor_entry(row) for row in self.actors.tolist()],
        }
        return {
            **({"version": FILE_VERSION} if len(self.foliage) or len(self.actors) else {}),
            "start": self.start.tolist(),
            "goals": self.goals.tolist(),
            "limits": dict(self.limits),
            "vehicle_radius": self.vehicle_radius,
            "fence": self.fence.tolist(),
            "time_limit": self.time_limit,
            "reachable": self.reachable,
            **{key: entries for key, entries in obstacles.items() if entries},
        }


def _timed(points: Array, times_s: Array | float) -> tuple[Array, Array]:
    points = np.array(points, dtype=float, order="C").reshape(-1, 3)
    return points, np.full(len(points), times_s, dtype=float)


def _actor_entry(row: list[float]) -> dict[str, Any]:
    motion = dict(zip(("speed", "phase", "turn_radius"), row[6:9]))
    return {"kind": KINDS[int(row[9])], "from": row[:3], "to": row[3:6], **motion}


def _box_entry(row: list[float]) -> dict[str, list[float]]:
    entry = {"min": row[:3], "max": row[3:6]}
    return (
        entry if row[6:] == [-math.inf, math.inf] else {**entry, "present": [max(row[6], 0), min(row[7], _FOREVER_S)]}
    )
