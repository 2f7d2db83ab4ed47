"""The one owner of the map. All else only reads the occupancy grid and the global map."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mighty_planner.common.checks import checked_time
from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.mapping.dark_surfaces import DarkSurfaces
from mighty_planner.mapping.global_map import GlobalMap
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.poses import PoseHistory
from mighty_planner.mapping.queries import SET, is_clear
from mighty_planner.mapping.range_image import range_image
from mighty_planner.mapping.scan_filter import FilteredScan, clean
from mighty_planner.trajectory.flight_limits import comfort_m, start_volume_m, swept_radius_m
from mighty_planner.types import Scan

_FEWEST_RETURNS = 200  # a scan with fewer proves no space free
_LEAST_SHARE = 0.2  # nor does one with less than this share of the recent scans' returns
_AGEING_PERIOD_S = 0.45


class Mapper:
    """Turns scans into occupied and free cells, and says whether the inputs are good enough to fly on."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.poses = PoseHistory(config.lidar)
        self.grid = OccupancyGrid(swept_radius_m(config), comfort_m(config), config.fence)
        self.global_map = GlobalMap()
        self._dark_surfaces = DarkSurfaces()
        self._usable_s = self._scan_s = self._aged_s = -math.inf
        self._usual_returns = 0.0
        self._complaint = ""  # about the last scan

    @property
    def ready(self) -> bool:
        return self._usable_s > -math.inf

    def filter(self, raw: Scan) -> FilteredScan | None:
        """Its returns in the odometry frame, with the grid centred on them; or None for a scan that cannot be used."""
        if not self.poses.covers(checked_time(raw.time_s, "a scan's stamp")):
            self._complaint = "its stamps lie outside the odometry's; do both use one clock?"
            return None
        if raw.time_s == self._scan_s:
            self._complaint = "it repeats one stamp"
            return None
        scan = clean(raw, self.poses, self._config.vehicle.radius, np.array(self._config.lidar.position))
        self._scan_s = raw.time_s
        self.grid.centre_on(scan.origin)
        return scan

    def integrate(self, scan: FilteredScan, static_returns: Array) -> None:
        """Cells that the scan saw through become free, and those of its static returns (N, 3) occupied."""
        if self._is_healthy(scan):
            self._usable_s = scan.time_s
            viewpoint = self.grid.viewpoint_near(scan.origin)
            self.grid.update_free_space(
                range_image(scan, viewpoint, self._config.lidar, self._dark_surfaces), viewpoint
            )
        self.grid.add_returns(static_returns)
        self.global_map.update(self.grid)

    def age_cells(self, scan: FilteredScan, in_traffic: bool) -> None:
        """In traffic, things that are not tracked leave trails too, so new cells expire unless they are hit again."""
        if scan.time_s - self._aged_s >= _AGEING_PERIOD_S:
            self._aged_s = scan.time_s
            self.grid.settle(scan.origin, in_traffic)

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

    def forget_beyond(self, centre: Array, distance_m: float) -> None:
        """All obstacles but the nearest become unknown, so that they must be seen again."""
        self.grid.forget_beyond(centre, distance_m)
        self.global_map.rebuild(self.grid)

    def fault(self, now_s: float) -> str:
        """Why the inputs are not good enough to fly on, or an empty string."""
        odometry = self.poses.latest
        if odometry is None:
            return self.poses.absence
        if now_s - odometry.time_s > self._config.odometry.timeout:
            return "the odometry is stale"
        if now_s - self._usable_s > self._config.lidar.timeout:
            return f"no usable scan from the lidar{': ' if self._complaint else ''}{self._complaint}"
        return ""

    def take_start_as_free(self, position: Array) -> None:
        self.grid.centre_on(position)
        self.grid.assume_free(position, *start_volume_m(self._config))
        if self.grid.closed_blocks.any():
            self.global_map.update(self.grid)

    def take_own_volume_as_free(self, position: Array) -> None:
        """The vehicle is there, so that much is free."""
        room_m = self.grid.radius_m + self.grid.window.cell_m
        self.grid.assume_free(position, room_m, room_m)

    def column_is_clear(self, height_m: float, climbed_m: float) -> bool:
        if self.poses.latest is None:
            return False
        x, y, z = self.poses.latest.position.tolist()
        radius, cell = self.grid.radius_m, self.grid.window.cell_m
        lowest = z + max(radius + 2 * cell - climbed_m, 0.0)  # clear of the ground that it started from
        top = max(z + height_m, lowest)
        return is_clear(self.grid.occupied, SET, self.grid.window, (x, y, lowest), (x, y, top), radius)

    def _is_healthy(self, filtered: FilteredScan) -> bool:
        returns, self._complaint = len(filtered.points), ""
        if returns < max(_FEWEST_RETURNS, _LEAST_SHARE * self._usual_returns):
            self._complaint = "it holds too few returns"
        elif not self.poses.is_sure_of(filtered.time_s):
            self._complaint = "the odometry lags behind it"
        self._usual_returns += 0.1 * (returns - self._usual_returns)
        return not self._complaint
