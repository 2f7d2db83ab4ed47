"""The one owner of the map. All else only reads the occupancy grid and the global map."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.common.plain import plain_distance, plain_point
from mighty_planner.config import Config
from mighty_planner.mapping.global_map import GlobalMap
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.poses import PoseHistory
from mighty_planner.mapping.queries import OCCUPIED, is_clear
from mighty_planner.mapping.range_image import RangeImage
from mighty_planner.mapping.scan_filter import FilteredScan
from mighty_planner.trajectory.flight_limits import (
    cautious_margin_m,
    comfort_m,
    least_margin_m,
    start_volume_m,
    swept_radius_m,
)

_AGEING_PERIOD_S = 0.45
_STEADY_M = 0.003  # a lesser change of the radius is ignored, so that a goal beside a wall stays put
_MOST_GROWTH_M, _MOST_WIDENING_M = 0.4, 1.0  # of the swept radius that the start's disc is for, and of the disc
_AT_START_M = 1.0
_SHRUNK_M = 0.02  # of the radius, after which a gap is tried again


class Mapper:
    """Turns scans into occupied and free cells."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.poses = PoseHistory(config.lidar)
        usual_m = self._usual_m = swept_radius_m(config)
        least_m = config.vehicle.radius + least_margin_m(config)
        self.grid = OccupancyGrid(usual_m, comfort_m(usual_m, config.limits.v_max), config.fence, least_m)
        self.global_map = GlobalMap()
        self._aged_s = -math.inf
        self._start: tuple[Array, float] | None = None  # with the swept radius that its disc is for
        self._closed_gaps: list[tuple[Array, float]] = []  # with the radius that did not fit

    def set_room(self, creeping_m: float, cruising_m: float, v_max: float) -> None:
        """The radii that the vehicle needs at its lowest speed, and at a fair one."""
        grid = self.grid
        if abs(creeping_m - grid.radius_m) > _STEADY_M:
            grid.radius_m = creeping_m
            self.reopen_gaps(creeping_m + _SHRUNK_M)
        grid.comfort_m = cruising_m + comfort_m(cruising_m, v_max) - creeping_m
        grid.inflate_for(cruising_m)

    def prefer_room(self, radius_m: float) -> None:
        """Where there is that much, until the room is next set."""
        self.grid.comfort_m = max(self.grid.comfort_m, radius_m - self.grid.radius_m)

    def close_gap(self, centre: Array) -> None:
        """The cells show a way there, and the returns in them leave too little room."""
        self.grid.close_gap(centre)
        self._closed_gaps.append((centre, self.grid.radius_m))
        self.global_map.update(self.grid)

    def reopen_gaps(self, beyond_m: float = 0.0) -> None:
        """Those in the window that were closed for a greater radius than this."""
        closed = self._closed_gaps
        self._closed_gaps = [gap for gap in closed if not (gap[1] > beyond_m and self.grid.reopen_gap(gap[0]))]
        if len(self._closed_gaps) < len(closed):
            self.global_map.update(self.grid)

    def centre_on(self, scan: FilteredScan, reach_m: float) -> Array:
        """Roll the grid to the lidar. Gives back the viewpoint from which its scan is imaged."""
        self.grid.centre_on(scan.origin, plain_point(scan.motion.velocity), reach_m)
        return self.grid.viewpoint_near(scan.origin)

    def integrate(self, image: RangeImage | None, points: Array, surfaces: Array, thin: Array, trails: Array) -> None:
        """Cells that a scan saw through become free, and those of its static returns occupied.

        Those are the points (N, 3) that lie on surfaces (N,), and the thin ones (M, 3).
        What looks like the trail of an edge may be a wire behind a fence, so its cell becomes unknown.
        """
        if image:
            self.grid.update_free_space(image)
        self.grid.doubt(trails)
        self.grid.add_returns(points, thin=False, chosen=surfaces)
        self.grid.add_returns(thin)
        self.global_map.update(self.grid)

    def age_cells(self, scan: FilteredScan) -> None:
        if scan.time_s - self._aged_s >= _AGEING_PERIOD_S:
            self._aged_s = scan.time_s
            self.grid.settle()

    def erase(self, trails: Sequence[tuple[Array, float]]) -> None:
        """New cells in these balls, given by centre and radius, become unknown."""
        for centre, radius_m in trails:
            self.grid.erase(centre, radius_m)

    def add_obstacle_points(self, points: Array, centre: Array | None = None) -> None:
        """Points (N, 3) that are not a scan's. With a centre, the grid first rolls there."""
        if centre is not None:
            self.grid.centre_on(centre)
        self.grid.add_returns(points)
        self.global_map.update(self.grid)

    def block_cell(self, point: Array) -> None:
        """The whole cell that holds a point becomes an obstacle."""
        size = self.grid.window.cell_m
        self.add_obstacle_points((np.floor(point / size) + np.array([[0.1], [0.9]])) * size)

    def forget_beyond(self, centre: Array, distance_m: float) -> None:
        """All obstacles but the nearest become unknown, so that they must be seen again."""
        self.grid.forget_beyond(centre, distance_m)
        self.global_map.rebuild(self.grid)

    def take_start_as_free(self, position: Array) -> None:
        self.grid.centre_on(position)
        self.grid.assume_free(position, *start_volume_m(self._config, self._usual_m))
        self._start = position, self._usual_m
        if self.grid.inflated.closed_blocks.any():
            self.global_map.update(self.grid)

    def grow_start(self, swept_m: float) -> None:
        """A vehicle that gusts move about must still be able to leave its start. Once it has left, the disc stays."""
        if self._start is None or self.poses.latest is None:
            return
        (centre, taken_m), swept_m = self._start, min(swept_m, self._usual_m + _MOST_GROWTH_M)
        if plain_distance(self.poses.latest.position, centre) > _AT_START_M:
            self._start = None
        elif swept_m > taken_m + self.grid.window.cell_m / 3:
            radius_m, half_height_m = start_volume_m(self._config, swept_m)
            radius_m = min(radius_m, start_volume_m(self._config, self._usual_m)[0] + _MOST_WIDENING_M)
            self.grid.assume_unseen_free(centre, radius_m, half_height_m)
            self._start = centre, swept_m

    def take_own_volume_as_free(self, position: Array) -> None:
        """The vehicle is there, so that much is free."""
        room_m = self._usual_m + self.grid.window.cell_m
        self.grid.assume_free(position, room_m, room_m)

    def column_is_clear(self, height_m: float, climbed_m: float) -> bool:
        if self.poses.latest is None:
            return False
        x, y, z = self.poses.latest.position.tolist()
        radius = self._config.vehicle.radius + cautious_margin_m(self._config)
        cell = self.grid.window.cell_m
        lowest = z + max(radius + 2 * cell - climbed_m, 0.0)  # clear of the ground that it started from
        top = max(z + height_m, lowest)
        return is_clear(self.grid.view(), OCCUPIED, (x, y, lowest), (x, y, top), radius)
