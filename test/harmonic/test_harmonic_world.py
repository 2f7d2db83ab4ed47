"""An exported world behaves in Gazebo Harmonic as its file says, with no node running."""

import numpy as np
import pytest
from harmonic_rig import harmonic_rig, seconds

WORLD = {
    "start": [0, 0, 2],
    "goals": [[12, 0, 2]],
    "limits": {"v_max": 3, "a_max": 5, "j_max": 20},
    "vehicle_radius": 0.25,
    "fence": [[-3, -6, 0.6], [15, 6, 4]],
    "time_limit": 60,
    "cylinders": [[6, 0, 0.4, 2.5]],
    "boxes": [
        {"min": [-4, -2, 1], "max": [-3, 2, 3]},
        {"min": [1, -5, 1], "max": [3, -4, 3], "present": [1.05, 2.05]},
        {"min": [1, 4, 1], "max": [3, 5, 3], "present": [0, 1.55]},
    ],
    "movers": [{"center": [4, 0, 3], "scale": [2, 4, 1], "phase": 2.4, "slowness": 1.5, "radius": 0.5}],
}
SHAPE_TOLERANCE_M = 0.15  # the noise, and the size of a pixel of the lidar's cube map


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with harmonic_rig(tmp_path_factory.mktemp("world"), WORLD) as rig:
        rig.start_gazebo(speed=0.25)
        rig.until(lambda: rig.now_s > 3, 4)
    return rig


@pytest.fixture(scope="module")
def scans(rig):
    """Each one's time, and its points in the world. The last ones may have no odometry."""
    scans = [(seconds(cloud), rig.returns(cloud)) for cloud in rig.clouds if rig.flown()[0][0] <= seconds(cloud) < 3]
    assert len(scans) > 15
    return scans


def test_the_quadrotor_hovers_at_the_start(rig):
    assert np.linalg.norm(rig.flown()[1] - WORLD["start"], axis=1).max() < 0.3


def test_no_return_comes_from_thin_air(rig, scans):
    for time_s, points in scans:
        gaps_m = np.minimum(rig.world.static_distance(points, time_s), rig.world.mover_distance(points, time_s))
        ranges_m = np.linalg.norm(points - WORLD["start"], axis=1)
        assert len(points) > 2000 and (np.abs(gaps_m) < SHAPE_TOLERANCE_M + 0.01 * ranges_m).all(), f"at {time_s} s"


@pytest.mark.parametrize("box", WORLD["boxes"][1:], ids=["comes and goes", "goes"])
def test_a_timed_box_is_seen_just_while_it_is_present(scans, box):
    low, high = np.subtract(box["min"], SHAPE_TOLERANCE_M), np.add(box["max"], SHAPE_TOLERANCE_M)
    for time_s, points in scans:
        seen = ((points > low) & (points < high)).all(axis=1).any()
        assert seen == (box["present"][0] <= time_s < box["present"][1]), f"at {time_s} s"


def test_the_mover_is_seen_along_its_path(rig, scans):
    for time_s, points in scans:
        assert (np.abs(rig.world.mover_distance(points, time_s)) < 0.05).sum() > 20, f"at {time_s} s"
    first, last = rig.world.mover_positions([scans[0][0], scans[-1][0]])[0]
    assert np.linalg.norm(last - first) > 1
