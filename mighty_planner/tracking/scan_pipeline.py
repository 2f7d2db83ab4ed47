"""Takes each scan from the driver to the map and the tracks."""

from __future__ import annotations

from mighty_planner.config import Config
from mighty_planner.mapping.lidar_input import LidarInput
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.mapping.range_noise import remove_range_noise
from mighty_planner.mapping.returns import SURFACE, TRAIL, ReturnSorter
from mighty_planner.mapping.strays import StrayFilter
from mighty_planner.tracking.prediction import ObstaclePredictor
from mighty_planner.tracking.tracker import Tracker
from mighty_planner.types import Scan


class ScanPipeline:
    """Keeps false returns, and those of moving obstacles, out of the map."""

    def __init__(self, config: Config) -> None:
        self.mapper, self.predictor = Mapper(config), ObstaclePredictor(config.movers.timeout)
        self.lidar, self.strays = LidarInput(config, self.mapper.poses), StrayFilter(self.mapper.grid)
        self._sorter = ReturnSorter(config.lidar)
        self._tracker = Tracker(self.mapper.grid) if config.movers.track else None

    def add_scan(self, raw: Scan) -> None:
        # Place the returns, and sort them into surfaces and strays. Surfaces show the mount's and the clock's errors.
        if (scan := self.lidar.place(raw)) is None:
            return
        reach_m = self.lidar.reach_m
        returns = self._sorter.sort(scan, self.mapper.centre_on(scan, reach_m), self.strays.false_returns)
        pointing_error_rad = self.lidar.calibrate(returns)

        # Set apart what moves.
        static = self.predictor.outside_known(scan.points, scan.time_s)
        if self._tracker:
            self.mapper.age_cells(scan)
            self.mapper.erase(self._tracker.update(returns, static, pointing_error_rad, self.lidar.rays.per_sr))
            self.predictor.set_tracks(self._tracker.predictions())

        # Weigh the strays, and see how far the scan proves the air clear.
        remove_range_noise(returns)
        verdict, surfaces = self.strays.weigh(returns, static, reach_m), static & (returns.kinds == SURFACE)
        image = self.lidar.image(returns, verdict.doubtful, surfaces)
        if image and self._tracker:
            self._tracker.history.add(image, pointing_error_rad)
        trails = scan.points.compress(static & (returns.kinds == TRAIL), axis=0)
        self.mapper.integrate(image, scan.points, surfaces, verdict.thin, trails)
