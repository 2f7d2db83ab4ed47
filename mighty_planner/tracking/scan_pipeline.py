"""Takes each scan through the filter, the tracker and the mapper."""

from __future__ import annotations

from mighty_planner.config import Config
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.tracking.prediction import ObstaclePredictor
from mighty_planner.tracking.tracker import Tracker
from mighty_planner.types import Scan


class ScanPipeline:
    """Keeps the returns of moving obstacles out of the map."""

    def __init__(self, config: Config) -> None:
        self.mapper, self.predictor = Mapper(config), ObstaclePredictor(config.movers.timeout)
        self._tracker = Tracker(self.mapper.grid) if config.movers.track else None

    def add_scan(self, raw: Scan) -> None:
        if (scan := self.mapper.filter(raw)) is None:
            return
        static = self.predictor.without_known(scan.points, scan.time_s)
        if self._tracker:
            self.mapper.age_cells(scan, self._tracker.sees_traffic)
            static, trails = self._tracker.update(static, scan.origin, scan.time_s)
            self.mapper.erase(trails)
            self.predictor.set_tracks(self._tracker.predictions())
        self.mapper.integrate(scan, static)
