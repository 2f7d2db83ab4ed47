"""Climbs and descents that are steeper than the lidar's view are flown by ramps, without stopping to look."""

import pytest
from small_worlds import assert_clean, box, flown, speeds, world


@pytest.mark.parametrize("heights_m", [(2, 14), (14, 2)], ids=["up", "down"])
def test_a_cliff_of_12_m_is_flown_at_a_useful_pace(heights_m):
    ends = [(0, 0, 2), (16, 0, 14)][:: 1 if heights_m[0] < heights_m[1] else -1]
    cliff = box((10, -40, 0), (50, 40, 12))
    flight = flown(world(ends[1], start=ends[0], fence=((-12, -15, 0.8), (25, 15, 17)), seconds=60, boxes=[cliff]))
    assert_clean(flight)
    assert flight.summary["travel_s"] < 30 and (speeds(flight) < 0.1).mean() < 0.15


def test_a_climb_at_the_edge_of_the_view_does_not_stop():
    walls = [box((-30, y, 0), (40, y + 1, 20)) for y in (-10, 9)]  # or the lidar would have nothing to see up there
    flight = flown(world((10, 0, 9), speed=3, fence=((-6, -8, 0.8), (30, 8, 12)), boxes=walls), vehicle="quadrotor")
    assert_clean(flight)
    assert flight.summary["travel_s"] < 15 and (speeds(flight) < 0.1).mean() < 0.15
