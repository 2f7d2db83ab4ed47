"""The grid's kernels against brute force."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from mighty_planner.config import FenceConfig
from mighty_planner.mapping.cells import centres
from mighty_planner.mapping.columns import HEIGHT, SIDE
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.mapping.queries import nearest

WIDE = FenceConfig((-500.0, -500.0, -50.0), (500.0, 500.0, 50.0))


def distance_to_boxes(points, lows, highs):
    """The least over points (N, 3) and boxes with corners (M, 3)."""
    return np.linalg.norm(points[:, None].clip(lows, highs) - points[:, None], axis=2).min()


def boxes_of(points, cell_m):
    """For each cell, the box around its points: in quarters of a cell sideways, and the whole cell in height."""
    steps, cells = cell_m * np.array([0.25, 0.25, 1]), np.floor(points / cell_m)
    groups = [np.floor(points[(cells == cell).all(axis=1)] / steps) for cell in np.unique(cells, axis=0)]
    return np.array([group.min(0) for group in groups]) * steps, np.array(
        [group.max(0) + 1 for group in groups]
    ) * steps


def cells_of(points, cell_m):
    return set(map(tuple, np.floor(points / cell_m).astype(int).tolist()))


@pytest.mark.parametrize("not_free", [False, True])
def test_nearest_agrees_with_brute_force(not_free):
    random, grid, middle = np.random.default_rng(1), OccupancyGrid(0.3, 0.2, WIDE), np.array([-43.0, 17.0, -1.0])
    grid.centre_on(middle)
    seeds = middle + random.uniform(-1.5, 1.5, (30, 3))
    points = np.vstack([seeds, seeds[:10] + (0, 0, 0.09), seeds[:5] + (0.01, 0, 0.17), seeds[5:] + (0.04, -0.03, 0)])
    grid.assume_free(middle, 4.0, 2.5)
    grid.add_returns(points, thin=False)
    lows, highs = boxes_of(points, grid.window.cell_m)
    if not_free:
        unknown = middle + random.uniform(-1.5, 1.5, (10, 3))
        unknown = unknown[
            [not cells_of(point[None], grid.window.cell_m) & cells_of(points, grid.window.cell_m) for point in unknown]
        ]
        grid.doubt(unknown)
        corners = np.floor(unknown / grid.window.cell_m) * grid.window.cell_m
        lows, highs = np.vstack([lows, corners]), np.vstack([highs, corners + grid.window.cell_m])
    for trial in range(300):
        a = middle + random.uniform(-1, 1, 3)
        b = a + random.uniform(-0.6, 0.6, 3) * (random.random(3) < 0.7)  # also along axes, and of no length
        distance, gap = nearest(grid.view(), not_free, tuple(a), tuple(b), 0.5, 0.0)
        expected = min(distance_to_boxes(np.linspace(a, b, 300), lows, highs), 0.5)
        assert expected - 2e-3 <= distance <= expected + 1e-7, trial
        assert distance == 0.5 or np.linalg.norm(gap) == pytest.approx(distance)


def test_space_outside_the_window_is_not_free():
    grid = OccupancyGrid(0.3, 0.2, WIDE)
    grid.centre_on(np.zeros(3))
    grid.free[:] = -1
    size, *corner = grid.window
    low, high = np.array(corner) * size, (np.array(corner) + (SIDE, SIDE, HEIGHT)) * size
    for axis in range(3):
        for edge in (low[axis] + 0.2, high[axis] - 0.2):
            point = tuple(np.where(np.arange(3) == axis, edge, 0.0))
            assert nearest(grid.view(), True, point, point, 1.0, 0.0)[0] == pytest.approx(0.2)


@pytest.mark.parametrize("radius_m", [0.12, 0.45, 1.2])
def test_the_grown_layer_agrees_with_brute_force_through_rolling_clearing_and_climbing(radius_m):
    random, grid, place = np.random.default_rng(2), OccupancyGrid(radius_m, 0.2, WIDE), np.zeros(3)
    size, kept = grid.window.cell_m, set()
    for step in range(12):
        place = place + size * random.uniform(-1, 1, 3) * (150, 150, 25 * (step % 3 == 0))
        grid.centre_on(place)
        low = np.array(grid.window[1:])
        high = low + (SIDE, SIDE, HEIGHT)
        cells = random.integers(low - 3, high + 3, (8, 3))
        cells[:2, 0], cells[2:4, 1] = (low[0], high[0] - 1), (low[1], high[1] - 1)  # at the seams
        cells = np.vstack([cells, cells + (3, 1, 2)])
        grid.add_returns((cells + 0.5) * size)
        grid.erase((cells[7] + 0.5) * size, 0.9 * size)
        kept = (kept | set(map(tuple, cells.tolist()))) - {tuple(cells[7].tolist())}
        kept = {cell for cell in kept if ((low <= cell) & (cell < high)).all()}
        assert cells_of(grid.occupied_points(), size) == kept

        reach = int(radius_m / size) + 2
        shifts = np.array(list(np.ndindex(*[2 * reach + 1] * 3))) - reach
        gaps = np.linalg.norm((np.abs(shifts) - 0.5).clip(0), axis=1) * size
        barred = (np.array(list(kept))[:, None] + shifts[gaps < radius_m]).reshape(-1, 3)
        inflated = np.floor(centres(grid.inflated.layer, grid.window) / size)
        assert cKDTree(inflated).query(barred[((low <= barred) & (barred < high)).all(axis=1)])[0].max() == 0
        # What has rolled out may still bar cells along the edge.
        inner = inflated[((low + reach <= inflated) & (inflated < high - reach)).all(axis=1)]
        allowed = (np.array(list(kept))[:, None] + shifts[gaps < radius_m + 0.01]).reshape(-1, 3)
        assert cKDTree(allowed).query(inner)[0].max(initial=0) == 0


def test_a_cell_that_is_filled_anew_forgets_where_its_old_returns_lay():
    grid, eye = OccupancyGrid(0.3, 0.2, WIDE), (0.0, 0.0, 0.01)
    grid.centre_on(np.zeros(3))
    size = grid.window.cell_m
    grid.add_returns(np.array([[10.1 * size, 0.01, 0.01]]), thin=False)
    grid.erase(np.array([10.5, 0.5, 0.5]) * size, size)
    grid.add_returns(np.array([[10.9 * size, 0.01, 0.01]]), thin=False)
    assert nearest(grid.view(), False, eye, eye, 2.0, 0.0)[0] == pytest.approx(10.75 * size)


def test_a_lone_stray_fills_its_cell_and_one_beside_a_surface_does_not():
    grid, eye = OccupancyGrid(0.3, 0.2, WIDE), (0.0, 0.0, 0.01)
    grid.centre_on(np.zeros(3))
    size = grid.window.cell_m
    grid.add_returns(np.array([[11.1 * size, 0.01, 0.01]]), thin=False)
    grid.add_returns(np.array([[10.9 * size, 0.01, 0.01]]))
    assert nearest(grid.view(), False, eye, eye, 2.0, 0.0)[0] == pytest.approx(10.75 * size)
    grid.add_returns(np.array([[5.9 * size, 0.01, 0.01]]))
    assert nearest(grid.view(), False, eye, eye, 2.0, 0.0)[0] == pytest.approx(5 * size)


def test_an_inflation_that_was_resized_is_that_of_the_new_radius():
    points = np.random.default_rng(3).uniform(-2, 2, (30, 3))
    grid, fresh = OccupancyGrid(0.45, 0.2, WIDE), OccupancyGrid(0.45, 0.2, WIDE)
    for each in (grid, fresh):
        each.centre_on(np.zeros(3))
    grid.add_returns(points)
    usual = grid.inflated.layer.copy()
    for each in (grid, fresh):
        each.inflate_for(0.66)
    fresh.add_returns(points)
    assert np.array_equal(grid.inflated.layer, fresh.inflated.layer) and not np.array_equal(usual, fresh.inflated.layer)
    grid.inflate_for(0.3)
    assert np.array_equal(grid.inflated.layer, usual)


def test_far_from_the_lidar_no_part_of_an_occupied_cell_counts_as_seen():
    grid = OccupancyGrid(0.3, 0.2, WIDE)
    grid.centre_on(np.zeros(3))
    size = grid.window.cell_m
    grid.assume_free(np.zeros(3), 9.0, 2.0)
    grid.add_returns(np.array([[(cell + 0.9) * size, 0.01, 0.01] for cell in (15, 60)]), thin=False)
    beside = [((cell - 5) * size, 0.01, 0.01) for cell in (15, 60)]
    rooms = [nearest(grid.view(), True, place, place, 1.0, 0.0)[0] / size for place in beside]
    assert rooms == pytest.approx([5.75, 5])
