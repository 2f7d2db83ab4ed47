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


def distance_to_cubes(points, cubes, cell_m):
    """The least over points (N, 3) and cubes' centres (M, 3)."""
    return np.linalg.norm((np.abs(points[:, None] - cubes) - cell_m / 2).clip(0), axis=2).min()


def cells_of(points, cell_m):
    return set(map(tuple, np.floor(points / cell_m).astype(int).tolist()))


@pytest.mark.parametrize("unset", [False, True])
def test_nearest_agrees_with_brute_force(unset):
    random, grid, middle = np.random.default_rng(1), OccupancyGrid(0.3, 0.2, WIDE), np.array([-43.0, 17.0, -1.0])
    grid.centre_on(middle)
    seeds = middle + random.uniform(-1.5, 1.5, (30, 3))
    grid.add_returns(np.vstack([seeds, seeds[:10] + (0, 0, 0.09), seeds[:5] + (0, 0, 0.17)]))
    cubes, layer = grid.occupied_points(), ~grid.occupied if unset else grid.occupied
    for trial in range(300):
        a = middle + random.uniform(-1, 1, 3)
        b = a + random.uniform(-0.6, 0.6, 3) * (random.random(3) < 0.7)  # also along axes, and of no length
        distance, gap = nearest(layer, unset, grid.window, tuple(a), tuple(b), 0.5, 0.0)
        expected = min(distance_to_cubes(np.linspace(a, b, 300), cubes, grid.window.cell_m), 0.5)
        assert expected - 2e-3 <= distance <= expected + 1e-7, trial
        assert distance == 0.5 or np.linalg.norm(gap) == pytest.approx(distance)


def test_space_outside_the_window_is_not_free():
    grid = OccupancyGrid(0.3, 0.2, WIDE)
    grid.centre_on(np.zeros(3))
    size, *corner = grid.window
    low, high = np.array(corner) * size, (np.array(corner) + (SIDE, SIDE, HEIGHT)) * size
    for axis in range(3):
        for edge in (low[axis] + 0.2, high[axis] - 0.2):
            point = tuple(np.where(np.arange(3) == axis, edge, 0.0))
            assert nearest(~grid.free, True, grid.window, point, point, 1.0, 0.0)[0] == pytest.approx(0.2)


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
        inflated = np.floor(centres(grid.inflated, grid.window) / size)
        assert cKDTree(inflated).query(barred[((low <= barred) & (barred < high)).all(axis=1)])[0].max() == 0
        # What has rolled out may still bar cells along the edge.
        inner = inflated[((low + reach <= inflated) & (inflated < high - reach)).all(axis=1)]
        allowed = (np.array(list(kept))[:, None] + shifts[gaps < radius_m + 0.01]).reshape(-1, 3)
        assert cKDTree(allowed).query(inner)[0].max(initial=0) == 0
