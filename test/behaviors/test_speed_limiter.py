import numpy as np
import pytest

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.occlusion import nears_occlusion
from mighty_planner.behaviors.speed_limiter import SpeedLimiter
from mighty_planner.config import Config
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles

LIMITS, FAST = Limits(10.0, 10.0, 30.0), np.array([[0, 0, 2], [9.0, 0, 0], [0, 0, 0]])


def obstacles(count, tracked=True):
    radii = np.tile(np.linspace(1, 1.5, 13), (count, 1))
    return PredictedObstacles(np.zeros((count, 13, 3)), radii, 0.25, np.full(count, tracked))


def cap_mps(among=None, time_s=0.0, limiter=None):
    return (limiter or SpeedLimiter(3.2)).limits(LIMITS, Start(time_s, FAST, 0.0, 0.0, None, 0.8), among).v_max


@pytest.mark.parametrize(("tracked", "count", "slows"), [(True, 2, True), (True, 1, True), (False, 5, False)])
def test_it_slows_among_tracks_and_not_among_known_paths(tracked, count, slows):
    assert (cap_mps(obstacles(count, tracked)) < 9) == slows


def test_it_slows_further_in_a_crowd():
    assert cap_mps(obstacles(20)) <= 3 < cap_mps(obstacles(2))


def test_it_stays_slow_for_a_while_after_the_tracks_have_gone():
    limiter = SpeedLimiter(3.2)
    assert cap_mps(obstacles(2), 0.0, limiter) == cap_mps(None, 2.0, limiter) == 4
    assert cap_mps(None, 4.0, limiter) >= 9


@pytest.mark.parametrize(
    ("x_m", "heights_m", "tracks", "wanted_mps"),
    [(5, (0, 5), 2, 2), (8, (0, 5), 2, 4), (5, (1.5, 2.5), 2, 4), (5, (0, 5), 0, 4.01)],
    ids=["a trunk ahead", "one farther off", "a trail", "no tracks"],
)
def test_among_tracks_it_slows_for_what_a_mover_could_be_behind(x_m, heights_m, tracks, wanted_mps):
    grid, knot = OccupancyGrid(0.3, 0.1, Config().fence), np.array([[0, 0, 2], [4.0, 0, 0], [0, 0, 0]])
    grid.centre_on(knot[0])
    grid.add_returns(np.array([(x_m, y, z) for y in np.arange(1, 2, 0.05) for z in np.arange(*heights_m, 0.05)]))
    start, near = Start(0.0, knot, 0.0, 0.0, None, 0.8), nears_occlusion(grid.occupied, grid.window, knot)
    assert SpeedLimiter(3.2).limits(LIMITS, start, obstacles(tracks), lambda: near).v_max == pytest.approx(wanted_mps)
