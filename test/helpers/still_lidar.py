"""Scans of hand-made worlds, from a vehicle that is put where the test wants it."""

import math

import numpy as np

from mighty_planner.config import Config
from mighty_planner.mapping.cells import centres
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.lidar import SCAN_PERIOD_S, Lidar
from mighty_planner.sim.world_model import World
from mighty_planner.tracking.scan_pipeline import ScanPipeline
from mighty_planner.types import Odometry

HOME = np.array([0.0, 0.0, 1.5])


def scene(boxes=(), **shapes):
    """Boxes are rows of a low and a high corner."""
    rows = np.array([[*corners, -math.inf, math.inf] for corners in boxes], float).reshape(-1, 8)
    shapes = {kind: np.array(values, float) for kind, values in shapes.items()}
    return World(HOME, HOME[None], {}, 0.25, np.zeros((2, 3)), 1.0, boxes=rows, **shapes)


def facing(yaw_rad):
    return np.array([0.0, 0.0, math.sin(yaw_rad / 2), math.cos(yaw_rad / 2)])


class Watcher:
    """The scan pipeline, and the clock of its scans."""

    def __init__(self, settings=None):
        self.config = Config().with_values(settings or {})
        self.pipeline, self.scans = ScanPipeline(self.config), 0
        self.mapper = self.pipeline.mapper

    @property
    def time_s(self):
        return self.scans * SCAN_PERIOD_S

    def watch(self, world, scans=1, faults=(), velocity=(0.0, 0.0, 0.0)):
        """From HOME at time 0, facing +x."""
        lidar = Lidar(world, self.config, self.scans, [Fault.parse(fault) for fault in faults])
        for _ in range(scans):
            times = self.time_s + np.array([0.0, SCAN_PERIOD_S])
            places = HOME + np.outer(times, velocity)
            for time_s, place in zip(times.tolist(), places):
                self.mapper.poses.add(Odometry(time_s, place, facing(0.0), np.array(velocity)))
            self.pipeline.add_scan(lidar.scan(self.time_s, places, np.array([facing(0.0)] * 2)))
            self.scans += 1
        return self

    def occupied(self):
        """Cell centres, but for the ground's."""
        points = self.mapper.grid.occupied_points()
        return points[points[:, 2] > 0.25]

    def free(self):
        return centres(self.mapper.grid.free, self.mapper.grid.window)

    def tracks(self):
        return self.pipeline.predictor.obstacles

    def bodies(self):
        """The confirmed tracks, each as the balls that cover it."""
        return self.pipeline._tracker.predictions()
