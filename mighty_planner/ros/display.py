"""What the planner node shows a viewer."""

from __future__ import annotations

import math

import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import PointCloud2, PointField
from visualization_msgs.msg import MarkerArray

from mighty_planner.common.jit import Array
from mighty_planner.msg import Status
from mighty_planner.ros import convert
from mighty_planner.ros.markers import Drawing
from mighty_planner.ros.planning import Planning
from mighty_planner.tools.io.pointcloud2 import XYZ_LAYOUT, encode_cloud
from mighty_planner.types import Scan

_MARKERS_PERIOD_S, _OCCUPANCY_PERIOD_S = 0.19, 0.99
_COARSE_CELL_M, _MOST_COARSE_CELLS = 0.3, 8000  # 96 kB, for Wi-Fi; rviz/view.rviz draws boxes of this size


def phrases(status: Status) -> list[str]:
    """The state, its reason and the warnings, each once."""
    return list(dict.fromkeys(filter(None, [status.state, status.reason, *status.warnings])))


def coarse_cells(points: Array, vehicle: Array) -> Array:
    """Points (N, 3) -> the centres (M, 3) of the coarse cells that hold any; of too many, those nearest the vehicle."""
    if not len(points):
        return points
    cells = np.floor(points / _COARSE_CELL_M).astype(np.int64)
    corner = cells.min(axis=0)
    shape = tuple(cells.max(axis=0) - corner + 1)
    held = np.unique(np.ravel_multi_index(tuple((cells - corner).T), shape))  # far faster than unique rows
    centres = (np.column_stack(np.unravel_index(held, shape)) + corner + 0.5) * _COARSE_CELL_M
    return centres[np.argsort(np.linalg.norm(centres - vehicle, axis=1))[:_MOST_COARSE_CELLS]]


class Display:
    def __init__(self, node: Node, planning: Planning) -> None:
        self._planning, self._drawing = planning, Drawing()
        self._markers = node.create_publisher(MarkerArray, "markers", 1)
        self._occupancy = node.create_publisher(PointCloud2, "occupancy", 1)
        self._coarse = node.create_publisher(PointCloud2, "occupancy_coarse", 1)
        self._drawn_s = dict.fromkeys((self._markers, self._occupancy, self._coarse), -math.inf)

    def draw(self, status: Status, now_s: float) -> None:
        """One drawing at most, since this runs in the time left after a replan."""
        planner, odometry = self._planning.planner, self._planning.odometry
        if not odometry.frame:
            return
        if self._take_turn(self._occupancy, _OCCUPANCY_PERIOD_S, now_s):
            self._occupancy.publish(self._cloud(planner.occupied_points(), now_s))
        elif odometry.latest and self._take_turn(self._coarse, _OCCUPANCY_PERIOD_S, now_s):
            self._coarse.publish(self._cloud(coarse_cells(planner.occupied_points(), odometry.latest.position), now_s))
        elif self._take_turn(self._markers, _MARKERS_PERIOD_S, now_s):
            self._markers.publish(self._drawing.markers(self._planning, "\n".join(phrases(status)), now_s))

    def _cloud(self, points: Array, now_s: float) -> PointCloud2:
        header = convert.header(now_s, self._planning.odometry.frame)
        return PointCloud2(header=header, **encode_cloud(Scan(now_s, points), XYZ_LAYOUT, PointField))

    def _take_turn(self, publisher: Publisher, period_s: float, now_s: float) -> bool:
        if not publisher.get_subscription_count() or abs(now_s - self._drawn_s[publisher]) < period_s:
            return False
        self._drawn_s[publisher] = now_s
        return True
