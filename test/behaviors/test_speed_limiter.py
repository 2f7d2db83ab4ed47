import numpy as np
import pytest

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.occlusion import nears_occlusion
from mighty_planner.behaviors.speed_limiter import SpeedLimiter
from mighty_planner.config import Config
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.search.space_time_search import AvoidanceCost
from mighty_planner.trajectory.limits import Limits


@pytest.mark.parametrize(("growth_m", "count", "slows"), [(0.5, 2, True), (0.5, 1, False), (0.0, 5, False)])
def test_it_slows_among_obstacles_whose_paths_are_in_doubt(growth_m, count, slows):
    radii = np.tile(np.linspace(1, 1 + growth_m, 13), (count, 1))
    avoidance = AvoidanceCost(np.zeros((count, 13, 3)), radii, radii + 1, 0.25, (-1.0, 1.0))
    start = Start(0.0, np.array([[0, 0, 2], [9.0, 0, 0], [0, 0, 0]]), 0.0, 0.0, None, 0.8)
    assert (SpeedLimiter().limits(Limits(10.0, 10.0, 30.0), start, avoidance).v_max < 9) == slows


def test_it_slows_further_in_a_crowd():
    def cap_mps(count):
        radii = np.tile(np.linspace(1, 1.5, 13), (count, 1))
        avoidance = AvoidanceCost(np.zeros((count, 13, 3)), radii, radii + 1, 0.25, (-1.0, 1.0))
        return (
            SpeedLimiter()
            .limits(Limits(10.0, 10.0, 30.0), Start(0.0, np.zeros((3, 3)), 0.0, 0.0, None), avoidance)
            .v_max
        )

    assert cap_mps(20) <= 3 < cap_mps(2)


def test_it_stays_slow_for_a_while_after_traffic():
    radii = np.tile(np.linspace(1, 1.5, 13), (2, 1))
    pace, knot = SpeedLimiter(), np.array([[0, 0, 2], [9.0, 0, 0], [0, 0, 0]])

    def cap_mps(time_s, avoidance=None):
        return pace.limits(Limits(10.0, 10.0, 30.0), Start(time_s, knot, 0.0, 0.0, None, 0.8), avoidance).v_max

    assert cap_mps(0.0, AvoidanceCost(np.zeros((2, 13, 3)), radii, radii + 1, 0.25, (-1.0, 1.0))) == cap_mps(2.0) == 4
    assert cap_mps(4.0) >= 9


@pytest.mark.parametrize(
    ("x_m", "heights_m", "tracks", "wanted_mps"),
    [(5, (0, 5), 2, 2), (8, (0, 5), 2, 4), (5, (1.5, 2.5), 2, 4), (5, (0, 5), 0, 4.01)],
    ids=["a trunk ahead", "one farther off", "a trail", "no traffic"],
)
def test_in_traffic_it_slows_for_what_a_mover_could_be_behind(x_m, heights_m, tracks, wanted_mps):
    grid, knot = OccupancyGrid(0.3, 0.1, Config().fence), np.array([[0, 0, 2], [4.0, 0, 0], [0, 0, 0]])
    grid.centre_on(knot[0])
    grid.add_returns(np.array([(x_m, y, z) for y in np.arange(1, 2, 0.05) for z in np.arange(*heights_m, 0.05)]))
    radii = np.tile(np.linspace(1, 1.5, 13), (tracks, 1))
    avoidance = AvoidanceCost(np.zeros((tracks, 13, 3)), radii, radii + 1, 0.25, (-1.0, 1.0))
    start, near = Start(0.0, knot, 0.0, 0.0, None, 0.8), nears_occlusion(grid.occupied, grid.window, knot)
    assert SpeedLimiter().limits(Limits(10.0, 10.0, 30.0), start, avoidance, near).v_max == pytest.approx(wanted_mps)
