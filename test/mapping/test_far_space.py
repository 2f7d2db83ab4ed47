"""Free space beyond the near rings, against the true geometry."""

import numpy as np
import pytest
from still_lidar import HOME, Watcher, scene

from mighty_planner.config import FenceConfig
from mighty_planner.mapping.cell_codes import OUTSIDE, cell_codes, decoded
from mighty_planner.mapping.columns import HEIGHT, SIDE, Window
from mighty_planner.mapping.occupancy_grid import OccupancyGrid

FAR = {"lidar.miss_range": 40, "lidar.thinnest_obstacle": 0.15, "movers.track": False}
FAST = (15.0, 0.0, 0.0)


def farthest_m(watcher, velocity=FAST):
    """Of the free cells above the lidar, which no ray to the ground has crossed."""
    free = watcher.free() - HOME - watcher.time_s * np.array(velocity)
    return free[free[:, 2] > 0.5, 0].max()


@pytest.mark.parametrize(
    ("settings", "least_m", "most_m"),
    [({}, 34, 40), ({"lidar.miss_range": 30}, 24, 30), ({"lidar.thinnest_obstacle": 0.005}, 15, 20.5)],
    ids=["both allow it", "a shorter miss range", "thin obstacles"],
)
def test_space_is_free_as_far_as_both_settings_allow(settings, least_m, most_m):
    assert least_m < farthest_m(Watcher(FAR | settings).watch(scene(), 8, velocity=FAST)) < most_m


def test_far_misses_count_only_at_the_third_scan():
    watcher = Watcher(FAR)
    far_cells = [np.count_nonzero((watcher.watch(scene()).free() > (15, -99, 2)).all(axis=1)) for _ in range(3)]
    assert far_cells[:2] == [0, 0] and farthest_m(watcher, (0, 0, 0)) > 23


@pytest.mark.parametrize("seed", range(3))
def test_far_trunks_are_mapped_and_nothing_in_them_or_behind_a_wall_is_free(seed):
    random = np.random.default_rng(seed)
    trunks = np.column_stack([random.uniform((36, -14, 0.15), (46, 2, 0.6), (6, 3)), np.full(6, 9.0)])
    world = scene([(42, 8, 0, 42.3, 20, 9)], cylinders=trunks)
    watcher = Watcher(FAR).watch(world, 10, velocity=FAST)
    free, cell_m = watcher.free(), watcher.mapper.grid.window.cell_m
    free = free[(free[:, 0] > 35.5) & (free[:, 2] > 1)]
    assert (free[:, 0] > 48).any() and world.static_distance(free).min() > -cell_m
    assert not ((free[:, 0] > 42.4) & (free[:, 0] < 46) & (free[:, 1] > 10) & (free[:, 1] < 19)).any()
    nearest = trunks[trunks[:, 0].argmin()]
    assert np.linalg.norm(watcher.occupied()[:, :2] - nearest[:2], axis=1).min() < nearest[2] + 0.2


def test_a_far_cable_of_the_stated_thickness_is_mapped_before_a_stop_from_20_mps():
    watcher = Watcher(FAR).watch(scene(wires=[[50, -12, 2, 50, 12, 2, 0.075]]), 11, velocity=(20.0, 0.0, 0.0))
    sideways_m = np.sort(watcher.occupied()[:, 1])
    assert np.diff(np.concatenate([[-4], sideways_m[np.abs(sideways_m) < 4], [4]])).max() < 0.5


@pytest.mark.parametrize("velocity", [(20, 0, 0), (-14, 14, 0), (0, -15, 1)])
def test_the_window_leads_fast_flight_and_still_holds_what_lies_just_behind(velocity):
    grid, place = OccupancyGrid(0.45, 0.2, FenceConfig()), np.array([3.0, -7.0, 2.0])
    way = np.array(velocity) * (1, 1, 0) / np.hypot(*velocity[:2])
    ends = place + np.outer([39.5, -5, -22], way)
    grid.centre_on(place, velocity, 40.0)
    assert (cell_codes(ends, grid.window) != OUTSIDE).tolist()[:2] == [True, True]
    grid.centre_on(place, velocity, 15.0)
    assert (cell_codes(ends, grid.window) != OUTSIDE).tolist() == [False, True, True]


def test_cell_codes_agree_with_plain_arithmetic():
    window = Window(0.1013, -700, 36, -20)
    points = np.random.default_rng(0).uniform((-75, 0, -3), (-15, 60, 5), (3000, 3))
    points[:3] = [[np.nan, 20, 1], [-40, np.inf, 1], [-40, 20, -1e30]]
    quarters = np.floor(4 * points / window.cell_m)
    cells = np.floor(points / window.cell_m)
    inside = ((cells >= window[1:]) & (cells < np.add(window[1:], (SIDE, SIDE, HEIGHT)))).all(axis=1)
    codes = cell_codes(points, window)
    assert np.array_equal(codes != OUTSIDE, inside) and 1000 < inside.sum() < 2500
    for code, (i, j, k), (x, y, _) in zip(codes[inside], cells[inside], quarters[inside].astype(int)):
        assert decoded(code, window) == (i, j, k - window.z, (1 << x % 4) + (16 << y % 4))
