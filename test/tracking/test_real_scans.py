"""Real scans of still places, replayed with the pose errors of an odometry."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from still_lidar import Watcher

from mighty_planner.tools.io.point_files import read_points
from mighty_planner.types import Odometry, Scan

CLOUDS = Path(__file__).parents[3] / "shared" / "clouds"


@pytest.mark.skipif(not CLOUDS.is_dir(), reason="the real scans are in ../shared, which is absent")
@pytest.mark.parametrize("name", ["livox_outdoor_scan.pcd", "spinning_outdoor_scan.ply"])
@pytest.mark.parametrize("jitter_m, jitter_deg", [(0.01, 0.1), (0.03, 0.3)])
def test_they_give_no_track(name, jitter_m, jitter_deg):
    pytest.importorskip("pypcd4")
    points, random = read_points(CLOUDS / name).points, np.random.default_rng(0)
    watcher = Watcher({"lidar.pitch": 0, "lidar.elevation_min": -30, "fence.min": [-50, -50, -3]})
    for time_s in np.arange(0, 8, 0.1).tolist():
        turn = Rotation.from_rotvec(random.normal(0, np.radians(jitter_deg), 3)).as_quat()
        watcher.mapper.poses.add(Odometry(time_s, random.normal(0, jitter_m, 3), turn, np.zeros(3)))
        watcher.pipeline.add_scan(Scan(time_s, points[random.choice(len(points), 20_000, replace=False)]))
        assert not watcher.tracks()
    assert len(watcher.mapper.grid.occupied_points()) > 1000 and len(watcher.free()) > 10_000
