"""Whole flights on PX4's firmware, with its stock gains and the parameter files in config/."""

import os
from pathlib import Path

import numpy as np
import pytest

from mighty_planner.sim.scanned_world import scanned_world

HALL = Path(__file__).parents[3] / "shared/clouds/livox_mid40_building_map.pcd"


@pytest.mark.parametrize("repeat", range(int(os.environ.get("SITL_REPEATS", 1))))
@pytest.mark.parametrize("mode", ["vision", "gnss", "gnss_vision"])
def test_it_takes_off_flies_four_legs_and_lands_twice(start, figures, mode, repeat):
    rig = start(mode, source="ros")
    for speeds_mps in ((2, 4, 2, 4), (4, 2, 4, 2)):
        rig.take_off()
        since_s = rig.now_s
        figures("error at the hand-over", error_m := np.linalg.norm(rig.position - rig.commit_end))
        assert error_m < 0.2
        for goal, speed_mps in zip(rig.world.goals, speeds_mps):
            rig.set_speed(speed_mps)
            leg_s = rig.now_s
            rig.fly_to(goal)
            figures(f"tracking error at {speed_mps} m/s", rig.tracking_error_m(leg_s))
            figures(f"seconds for a leg at {speed_mps} m/s", rig.now_s - leg_s)
        figures("clearance", rig.clearance_m(since_s))
        assert not rig.stops and not rig.status.warnings and rig.clearance_m(since_s) > 0
        assert rig.margin_used(since_s) <= 1
        figures("sideways in the landing", strayed_m := rig.land())
        assert strayed_m < 1


@pytest.mark.skipif(not HALL.exists(), reason="the scan of the hall is in ../shared, which is absent")
def test_it_flies_through_a_scanned_hall(start, figures):
    """It takes off 3 m from the route's start, since clutter on the floor there is too near for an x500."""
    place = scanned_world(HALL, [-2, 11.5, 0.5], [[-5, 12, 0.5], [70, 3, 0.5]])
    rig = start("vision", place=place, settings={"movers.track": False})
    rig.take_off()
    rig.fly_to(place.goals[0])
    since_s = rig.now_s
    rig.fly_to(place.goals[1], 200)
    figures("seconds", rig.now_s - since_s)
    figures("clearance", rig.clearance_m(since_s))
    figures("tracking error", rig.tracking_error_m(since_s))
    assert not rig.stops and rig.clearance_m(since_s) > 0
