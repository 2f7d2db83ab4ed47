"""What the planner node shows a viewer."""

from __future__ import annotations

import math

from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import PointCloud2, PointField
from visualization_msgs.msg import MarkerArray

from mighty_planner.flight.planning import Planning
from mighty_planner.formats.pointcloud2 import XYZ_LAYOUT, encode_cloud
from mighty_planner.inputs import Scan
from mighty_planner.msg import Status
from mighty_planner.ros import convert
from mighty_planner.ros.markers import Drawing

_MARKERS_PERIOD_S, _OCCUPANCY_PERIOD_S = 0.19, 0.99


def phrases(status: Status) -> list[str]:
    """The state, its reason and the warnings, each once."""
    return list(dict.fromkeys(filter(None, [status.state, status.reason, *status.warnings])))


class Display:
    def __init__(self, node: Node, planning: Planning) -> None:
        self._planning, self._drawing = planning, Drawing()
        self._markers = node.create_publisher(MarkerArray, "markers", 1)
        self._occupancy = node.create_publisher(PointCloud2, "occupancy", 1)
        self._drawn_s = {self._markers: -math.inf, self._occupancy: -math.inf}

    def draw(self, status: Status, now_s: float) -> None:
        """One drawing at most, since this runs in the time left after a replan."""
        if not (frame := self._planning.odometry.frame):
            return
        if self._take_turn(self._occupancy, _OCCUPANCY_PERIOD_S, now_s):
            cloud = encode_cloud(Scan(now_s, self._planning.planner.occupied_points()), XYZ_LAYOUT, PointField)
            self._occupancy.publish(PointCloud2(header=convert.header(now_s, frame), **cloud))
        elif self._take_turn(self._markers, _MARKERS_PERIOD_S, now_s):
            self._markers.publish(self._drawing.markers(self._planning, "\n".join(phrases(status)), now_s))

    def _take_turn(self, publisher: Publisher, period_s: float, now_s: float) -> bool:
        if not publisher.get_subscription_count() or abs(now_s - self._drawn_s[publisher]) < period_s:
            return False
        self._drawn_s[publisher] = now_s
        return True
