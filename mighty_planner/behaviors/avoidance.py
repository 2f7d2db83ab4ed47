"""How far the vehicle must keep from the moving obstacles in its reach, and how far it would like to."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.config import Config, LidarConfig
from mighty_planner.search.space_time_search import COMFORT_SLACK_M, AvoidanceCost
from mighty_planner.tracking.prediction import ObstaclePredictor
from mighty_planner.trajectory.flight_limits import LEAST_GAP_M, swept_radius_m


def avoidance_from(start: Start, predictor: ObstaclePredictor, margin_m: float, config: Config) -> AvoidanceCost | None:
    """None where nothing moves in reach."""
    least_m = max(config.vehicle.radius + margin_m, swept_radius_m(config)) + LEAST_GAP_M
    comfortable_m = max(config.vehicle.radius + config.movers.clearance, least_m) + COMFORT_SLACK_M
    bodies = predictor.near(start.position, start.time_s, comfortable_m, float(config.limits.v_max))
    if bodies is None:
        return None
    least = bodies.radii + least_m
    # The wished gap already allows for some of the doubt that makes radii grow.
    comfortable = np.maximum(bodies.radii[:, :1] + comfortable_m, least + COMFORT_SLACK_M)
    return AvoidanceCost(bodies._replace(radii=least), comfortable, _view_abeam(config.lidar))


def _view_abeam(lidar: LidarConfig) -> tuple[float, float]:
    low, high = (math.sin(math.radians(edge)) for edge in (lidar.elevation_min, lidar.elevation_max))
    return (low, high) if math.cos(lidar.roll) > 0 else (-high, -low)
