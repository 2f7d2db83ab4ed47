"""A point cloud's solids, against brute force."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim import solids as solids_module
from mighty_planner.sim.lidar import RANGE_M, RAYS, Lidar
from mighty_planner.sim.rays import BOX, SOLID
from mighty_planner.sim.solids import Solids, balls_for
from mighty_planner.sim.world import load_world
from mighty_planner.sim.world_model import World


def solids_of(points):
    return Solids(*balls_for(np.asarray(points, float)), Path("cloud.pcd"))


def world_of(points, **shapes):
    return World(np.zeros(3), np.zeros((1, 3)), {}, 0.25, np.zeros((2, 3)), 1.0, solids=solids_of(points), **shapes)


def sheet(step_x, step_y, z=0.0, half=4.0):
    x, y = np.meshgrid(np.arange(-half, half, step_x), np.arange(-half, half, step_y))
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, z)])


def clumps(random):
    """Dense and sparse ones, so that every size of ball occurs."""
    return np.concatenate([random.normal(random.uniform(-8, 8, 3), s, (150, 3)) for s in np.geomspace(0.05, 3, 12)])


def brute_ranges(solids, origins, directions, range_m):
    """The roots of |origin + t direction - centre| = radius, for every ray and every ball."""
    offsets = origins[:, None] - solids.centres
    b, c = 2 * (offsets * directions[:, None]).sum(axis=2), (offsets**2).sum(axis=2) - solids.radii_m**2
    with np.errstate(invalid="ignore"):
        first, last = ((-b + sign * np.sqrt(b * b - 4 * c)) / 2 for sign in (-1, 1))
        ranges = np.where(last >= 0, first.clip(0), np.inf).min(axis=1)
    return np.where(ranges < range_m, ranges, np.inf)


@pytest.mark.parametrize("wrapped", [False, True])
def test_rays_agree_with_brute_force(wrapped):
    random = np.random.default_rng(1)
    points = clumps(random)
    # Far outliers make the grid wrap round; the copies then share its cells with the originals.
    far = [points[::3] + (128, 0, 0), points[::3] - (0, 0, 128), [[9e3, -9e3, 9e3]]] if wrapped else []
    solids = solids_of(np.concatenate([points, *far]))
    origins = np.concatenate([random.uniform(-30, 30, (900, 3)), points[::18] + random.normal(0, 0.1, (100, 3))])
    directions = points[random.integers(len(points), size=1000)] + random.normal(0, 0.5, (1000, 3)) - origins
    directions[:200] = np.vstack([np.eye(3), -np.eye(3)])[random.integers(6, size=200)]
    origins[:200] = points[::9] - 12 * directions[:200] + random.normal(0, 0.1, (200, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    expected = brute_ranges(solids, origins, directions, 30.0)
    assert min(np.isinf(expected).sum(), (expected == 0).sum(), np.isfinite(expected[:200]).sum()) > 30
    np.testing.assert_allclose(solids.grid.cast(np.hstack([origins, directions]), 30.0), expected, atol=1e-8)


def test_distances_agree_with_brute_force():
    random = np.random.default_rng(2)
    world = world_of(points := clumps(random))
    places = np.concatenate([random.uniform(-20, 20, (500, 3)), points[::4] + random.normal(0, 0.2, (450, 3))])
    expected = (cdist(places, world.solids.centres) - world.solids.radii_m).min(axis=1)
    assert len(set(world.solids.radii_m)) > 5 and expected.min() < 0
    np.testing.assert_allclose(world.static_distance(places), expected, atol=1e-12)


def test_a_moving_lidar_sees_the_solids_and_no_ground():
    world, config = world_of(clumps(np.random.default_rng(3))), Config().with_values({"lidar.pitch": 0.6})
    lidar, turn = Lidar(world, config), Rotation.from_euler("z", 0.7)
    path = np.array([[-12.0, -9, 1], [-11.6, -9, 1.1], [-11.2, -9, 1.2]])
    ranges, _ = lidar.true_ranges(0.0, path, np.tile(turn.as_quat(), (3, 1)), 0.3)
    some = np.arange(0, RAYS, 13)
    origins = path[0] + (some / RAYS)[:, None] * (path[-1] - path[0])
    directions = turn.apply(lidar.directions(0.3)[some] @ config.lidar.rotation.T)
    expected = brute_ranges(world.solids, origins, directions, RANGE_M)
    assert np.isfinite(expected).sum() > 20 and np.isinf(expected[directions[:, 2] < -0.2]).any()
    np.testing.assert_allclose(ranges[some], expected, atol=1e-8)


def test_a_box_hides_the_solids_behind_it():
    box = np.array([[-1.0, -1, 1, 1, 1, 1.2, -np.inf, np.inf]])
    world = world_of(sheet(0.1, 0.1, z=2.0), boxes=box)
    ranges, kinds = Lidar(world, Config()).true_ranges(0.0, np.zeros((1, 3)), np.array([0.0, 0, 0, 1]), 0.0)
    assert ranges[kinds == BOX].max() < 1.8 < ranges[kinds == SOLID].min()
    assert world.static_distance(np.zeros(3))[0] == pytest.approx(1.0)


@pytest.mark.parametrize("steps", [(0.02, 0.02), (0.1, 0.1), (0.3, 0.3), (0.06, 0.18), (0.1, 0.39)])
def test_a_sampled_surface_closes_and_stays_thin(steps):
    random = np.random.default_rng(4)
    solids = solids_of(sheet(*steps, half=2.0))
    rays = np.column_stack([random.uniform(-1, 1, (5000, 2)), np.tile([1.0, 0, 0, -1], (5000, 1))])
    heights = 1 - solids.grid.cast(rays, 5.0)
    assert heights.min() > 0 and heights.max() <= max(steps) + 0.06


def test_every_point_is_inside_a_solid_and_repeats_change_nothing():
    points = np.random.default_rng(5).uniform(0, 0.5, (20_000, 3))
    once, thrice = solids_of(points), solids_of(np.tile(points, (3, 1)))
    assert len(once.centres) <= 11**3 and once.distance(points).max() <= 0
    np.testing.assert_allclose(thrice.grid.balls, once.grid.balls, atol=1e-12)


@pytest.mark.parametrize("others", [np.empty((0, 3)), sheet(0.1, 0.1)])
def test_a_lone_point_stays_small(others):
    assert solids_of([*others, (0, 0, 30)]).distance(np.array([[0.0, 0, 31]]))[0] == pytest.approx(0.75)


def test_too_many_solids_are_refused(monkeypatch):
    monkeypatch.setattr(solids_module, "MAX_SOLIDS", 1000)
    with pytest.raises(InputError, match="the limit is 1,000"):
        solids_of(sheet(0.1, 0.1))


def test_the_floor_is_the_surface_below_even_over_a_hole():
    floor, ceiling, table = (
        sheet(0.1, 0.1, z=-3.0),
        sheet(0.1, 0.1, z=2.0),
        sheet(0.1, 0.1, z=-2.0, half=0.5) + (3, 3, 0),
    )
    wall = sheet(0.1, 0.1, half=1.5)[:, [2, 0, 1]] + (2.5, 0, -1.5)
    world = world_of(np.concatenate([floor[np.hypot(*floor.T[:2]) > 1.5], ceiling, table, wall]))
    for position, height in (((-3, 0, 0), -3), ((0, 0, 0), -3), ((3, 3, 0), -2), ((0, 0, 5), 2), ((-9, 0, 0), -3)):
        assert height < world.floor_below(position) < height + 0.2
    assert world.floor_below((0, 0, -10)) < -10
    assert replace(world, solids=None).floor_below((0, 0, 5)) == load_world("forest").floor_below((1, 2, 3)) == 0
