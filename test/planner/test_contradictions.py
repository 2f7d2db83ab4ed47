import numpy as np
import pytest

from mighty_planner import Config, InputError


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"lidar.pitch": -0.3}, "does not see level ahead"),
        ({"lidar.pitch": 1.0}, "does not see level ahead"),
        ({"planner.start_radius": 0.3}, "planner.start_radius must be more"),
        ({"lidar.miss_range": 1, "vehicle.radius": 1}, "lidar.miss_range must be more"),
        ({"fence.min": [0, 0, 6]}, "must be below fence.max"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Config().with_values(values)


def test_the_view_ahead_agrees_with_the_mount():
    lidar = Config().with_values({"lidar.roll": 0.2, "lidar.pitch": 0.3, "lidar.yaw": 0.5}).lidar
    elevation = np.degrees(np.arcsin((lidar.rotation.T @ [1, 0, 0])[2]))
    assert lidar.view_ahead_deg == pytest.approx(min(elevation + 7, 52 - elevation))


def test_a_lidar_that_hangs_upside_down_sees_more_below_than_above():
    lidar = Config().with_values({"lidar.roll": 3.1416, "lidar.pitch": 0}).lidar
    assert lidar.view_below_and_above_deg == pytest.approx((52, 7), abs=0.01)
