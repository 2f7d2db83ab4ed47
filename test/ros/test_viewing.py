"""What a viewer on Wi-Fi is sent."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from rclpy.serialization import serialize_message
from scipy.spatial import cKDTree
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from mighty_planner.ros.display import coarse_cells

LAYOUT = yaml.safe_load((Path(__file__).parents[2] / "rviz/view.rviz").read_text())["Visualization Manager"]
DISPLAYS = {display["Topic"]["Value"][1:]: display for display in LAYOUT["Displays"] if "Topic" in display}
CELL_M = DISPLAYS["occupancy_coarse"]["Size (m)"]


def test_the_viewers_layout_shows_the_flight_in_under_two_megabits_a_second(start):
    kinds, rig, seconds = {"PointCloud2": PointCloud2, "MarkerArray": MarkerArray}, start(), 6
    rig.until_flying(2)
    heard = {topic: rig.listen(kinds[d["Class"].split("/")[1]], topic) for topic, d in DISPLAYS.items()}
    rig.run(seconds)

    sizes = {topic: [len(serialize_message(message)) for message in heard[topic]] for topic in heard}
    print({topic: f"{sum(sizes[topic]) / seconds / 1000:.0f} kB/s" for topic in sizes})
    assert all(sizes.values())
    assert sum(sum(sizes[topic]) for topic in sizes if DISPLAYS[topic]["Enabled"]) * 8 / seconds < 2e6
    cells = np.frombuffer(heard["occupancy_coarse"][-1].data, "<f4").reshape(-1, 3)
    assert len(cells) > 500 and np.abs(rig.sim.world.static_distance(cells)).max() < 2 * CELL_M
    # Left at 0, Humble's RViz makes a space as wide as a letter 1 m high.
    (text,) = (marker for marker in heard["markers"][-1].markers if marker.type == Marker.TEXT_VIEW_FACING)
    assert 0 < text.scale.x < text.scale.z


def test_coarse_cells_cover_the_points_and_nothing_else():
    points = np.random.default_rng(0).uniform(-5, 5, (3000, 3))
    cells = coarse_cells(points, np.zeros(3))
    assert len(np.unique(cells, axis=0)) == len(cells)
    for these, those in ((points, cells), (cells, points)):
        assert cKDTree(those).query(these, p=np.inf)[0].max() <= CELL_M / 2
    assert coarse_cells(np.empty((0, 3)), np.zeros(3)).shape == (0, 3)


def test_of_a_large_map_the_nearest_coarse_cells_are_kept():
    ground, vehicle = np.mgrid[-30:30:0.1, -30:30:0.1, 0:1].reshape(3, -1).T, np.array([5.0, 0, 0])
    cells = coarse_cells(ground, vehicle)
    assert len(cells) == 8000
    assert np.linalg.norm(cells - vehicle, axis=1).max() == pytest.approx(CELL_M * np.sqrt(8000 / np.pi), rel=0.02)
