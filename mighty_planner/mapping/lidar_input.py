"""What the lidar's frames are worth: where their returns lie, how far they saw, and whether they will do to fly on."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from mighty_planner.common.checks import checked_time
from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.mapping.bins import BIN_RAD, binned
from mighty_planner.mapping.calibration import Calibrator
from mighty_planner.mapping.climb_ceiling import ClimbCeiling
from mighty_planner.mapping.dark_surfaces import DarkSurfaces
from mighty_planner.mapping.frames import FrameJoiner
from mighty_planner.mapping.free_space import SIGHTINGS
from mighty_planner.mapping.point_order import PointOrder
from mighty_planner.mapping.poses import PoseHistory
from mighty_planner.mapping.range_image import RangeImage, range_image
from mighty_planner.mapping.ray_density import RayDensity
from mighty_planner.mapping.returns import Returns
from mighty_planner.mapping.scan_filter import FilteredScan, clean
from mighty_planner.mapping.silence import SilenceMonitor
from mighty_planner.types import Scan


class LidarInput:
    """Places the lidar's returns with the best known mount and clock, and watches the sensor's health."""

    def __init__(self, config: Config, poses: PoseHistory) -> None:
        self._config, self._poses = config, poses
        self.calibrator, self.silence = Calibrator(config.lidar), SilenceMonitor(config.lidar.open_sky)
        self.rays, self.ceiling = RayDensity(), ClimbCeiling(config.lidar)
        self._frames, self._order, self._dark_surfaces = FrameJoiner(), PointOrder(), DarkSurfaces()
        self._usable_s = self._stamp_s = -math.inf
        self._gaps_s: deque[float] = deque(maxlen=10)  # between stamps; the least is the period, as frames get dropped
        self._complaint = ""  # about the last frame
        self.blur_s = 0.0  # of the last scan

    @property
    def ready(self) -> bool:
        return self._usable_s > -math.inf

    @property
    def reach_m(self) -> float:
        """How far misses count, and the thinnest obstacle gives each bin a return in the scans that free a cell."""
        lidar = self._config.lidar
        return min(lidar.miss_range, SIGHTINGS * self.rays.per_sr * BIN_RAD * lidar.thinnest_obstacle)

    def place(self, raw: Scan) -> FilteredScan | None:
        """The scan that a frame completes, in the odometry frame; None while there is none that can be used."""
        stamp_s = checked_time(raw.time_s, "a scan's stamp")
        time_s = stamp_s + self.calibrator.time_offset_s
        if not self._poses.covers(time_s):
            self._complaint = "its stamps lie outside the odometry's; do both use one clock?"
            return None
        if stamp_s == self._stamp_s:
            self._complaint = "it repeats one stamp"
            return None
        self._gaps_s.append(abs(stamp_s - self._stamp_s))
        lever_m, period_s = np.array(self._config.lidar.position), min(self._gaps_s)
        airframe_m, in_order = self._config.vehicle.radius, self._order.is_in_time
        frame = clean(replace(raw, time_s=time_s), self._poses, airframe_m, lever_m, period_s, in_order)
        self._stamp_s, self.blur_s = stamp_s, frame.blur_s
        return self._frames.add(frame)

    def calibrate(self, returns: Returns) -> float:
        """Learn from a scan. Gives back how far off the directions of its returns may be, in radians."""
        self._order.update(returns)
        self.calibrator.update(returns)
        self._poses.mount = self.calibrator.mount
        return self.calibrator.pointing_error_rad(returns.scan)

    def image(self, returns: Returns, doubtful: Array, surfaces: Array) -> RangeImage | None:
        """None for a scan that proves no space free. The masks (N,) are of doubtful returns and of static surfaces."""
        scan, real = returns.scan, binned(returns.polar, ~doubtful)
        self._complaint = self.silence.complaint_about(returns, real.counts, surfaces)
        if not (self._complaint or self._poses.is_sure_of(scan.time_s)):
            self._complaint = "the odometry lags behind it"
        if self._complaint:
            return None
        self._usable_s = scan.time_s
        self.rays.update(returns, real)
        self.ceiling.update(scan, real.counts)
        miss_m = 0.0 if self.rays.is_thinned else float(self._config.lidar.miss_range)
        dark_m = self._dark_surfaces.depths_m(scan.points, real, returns.viewpoint)
        return range_image(returns, doubtful, real, self.silence.live, miss_m, dark_m)._replace(reach_m=self.reach_m)

    def fault(self, now_s: float) -> str:
        """Why the inputs are not good enough to fly on, or an empty string."""
        odometry = self._poses.latest
        if odometry is None:
            return self._poses.absence
        if now_s - odometry.time_s > self._config.odometry.timeout:
            return "the odometry is stale"
        if now_s - self._usable_s > self._config.lidar.timeout:
            return f"no usable scan from the lidar{': ' if self._complaint else ''}{self._complaint}"
        return ""
