"""What stands between the topics and the planner, which is played by a mock."""

from unittest.mock import create_autospec

import numpy as np
import pytest

from mighty_planner.config import Config
from mighty_planner.flight.handover import StreamReport
from mighty_planner.flight.planning import Planning
from mighty_planner.inputs import Odometry, Scan
from mighty_planner.planner import Planner


def test_the_column_above_is_still_checked_after_the_odometry_jumps_up_in_the_climb():
    planner = create_autospec(Planner, instance=True)
    planner.column_is_clear.side_effect = lambda height_m: height_m < 1.0  # a branch 1 m above the vehicle
    planning = Planning(Config(), planner)
    for step in range(40):
        now_s, height_m = 10 + step / 100, 2.0 * (step >= 30)
        reading = Odometry(now_s, np.array([0, 0, height_m]), np.array([0, 0, 0, 1.0]), np.zeros(3))
        planning.on_odometry(reading, "odom", "base_link", now_s)
        planning.on_stream(StreamReport("climbing" if step > 10 else "starting"), now_s)
        planning.on_scan(Scan(now_s, np.ones((1, 3))), "livox_frame", now_s)
        planning.replan(now_s)
        assert planning.takeoff_blocker(now_s) == "the lidar sees something above the vehicle"
    assert planning.odometry.jumps == 1


def test_after_a_jump_only_the_rest_of_the_climb_must_be_clear():
    planner = create_autospec(Planner, instance=True)
    planning = Planning(Config(), planner)
    for step in range(130):
        now_s, height_m = 10 + step / 100, min(max(step - 10, 0) / 100, 1.0) + 2.0 * (step >= 120)
        reading = Odometry(
            now_s, np.array([0, 0, height_m]), np.array([0, 0, 0, 1.0]), np.array([0, 0, 10 < step < 110])
        )
        planning.on_odometry(reading, "odom", "base_link", now_s)
        planning.on_stream(StreamReport("climbing" if step > 10 else "starting"), now_s)
        planning.on_scan(Scan(now_s, np.ones((1, 3))), "livox_frame", now_s)
        planning.replan(now_s)
    planning.takeoff_blocker(now_s)
    assert planning.odometry.jumps == 1 and planner.column_is_clear.call_args.args[0] == pytest.approx(0.5)
