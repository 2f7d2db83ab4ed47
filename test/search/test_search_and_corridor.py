"""The search against scipy's graphs, and corridors against the cells that they must keep off."""

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from mighty_planner.config import Config
from mighty_planner.mapping.global_map import SEEN, SHAPE
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.search.block_lines import HEIGHT_COST, blocks_along
from mighty_planner.search.corridor import decompose
from mighty_planner.search.global_planner import GlobalPlanner
from mighty_planner.search.path import split
from mighty_planner.search.staged_search import StagedSearch
from mighty_planner.search.theta_star import FOUND, NO_WAY

SIZE = (14, 14, 3)
START, GOAL = np.array([0.0, 0.0, 2.0]), np.array([9.0, 0.5, 2.0])
FENCE = {"fence.min": (-2, -4, 1), "fence.max": (11, 4, 3)}


def graph_of(shut):
    """Shut faces (3, *SIZE), each on a block's far side -> the graph of the open ones."""
    index, edges = np.arange(np.prod(SIZE)).reshape(SIZE), []
    for axis, cost in enumerate((1.0, 1.0, HEIGHT_COST)):
        here, there = np.delete(index, -1, axis), np.delete(index, 0, axis)
        is_open = ~np.delete(shut[axis], -1, axis)
        edges += [(a, b, cost) for a, b in zip(here[is_open], there[is_open])]
    first, second, costs = zip(*edges)
    return coo_matrix((costs, (first, second)), (index.size,) * 2).tocsr()


def test_the_search_agrees_with_dijkstra_in_random_mazes():
    random, search, flags = np.random.default_rng(6), StagedSearch(), np.zeros(SHAPE, np.uint8)
    corner, found = np.array([-7, -3, -1]), 0  # across the global map's seams
    bounds = np.array([corner, corner + SIZE - 1])
    for _ in range(80):
        shut = random.random((3, *SIZE)) < random.uniform(0.3, 0.75)
        flags[np.ix_(*(np.arange(*ends) for ends in zip(corner, corner + SIZE)))] = (
            SEEN + shut[0] + 2 * shut[1] + 4 * shut[2]
        )
        start, goal = random.integers(0, SIZE, (2, 3))
        graph = graph_of(shut)
        shortest = dijkstra(graph, False, np.ravel_multi_index(start, SIZE))[np.ravel_multi_index(goal, SIZE)]
        outcome, corners = search.find(flags, bounds, start + corner, goal + corner, 0, True)
        assert outcome == (FOUND if shortest < np.inf else NO_WAY)
        if outcome == FOUND:
            found += 1
            blocks = blocks_along(corners) - corner
            np.testing.assert_array_equal(blocks[[0, -1]], [start, goal])
            chain = np.ravel_multi_index(blocks.T, SIZE)
            assert all(graph[min(a, b), max(a, b)] for a, b in zip(chain, chain[1:]))
            length = np.linalg.norm(np.diff(corners, axis=0) * (1, 1, HEIGHT_COST), axis=1).sum()
            assert length <= 1.25 * shortest + 4  # it is greedy, and prefers a level way
    assert 20 < found < 75


def test_a_sealed_goal_is_told_from_a_far_one_in_a_fence_too_large_to_search():
    flags, bounds = np.full(SHAPE, SEEN, np.uint8), np.array([(0, 0, 0), (900, 900, 40)])
    start, goal = np.array([400, 400, 20]), np.array([430, 400, 20])
    for axis in range(3):
        flags[tuple(goal)] += 1 << axis
        flags[tuple(goal - np.eye(3, dtype=int)[axis])] += 1 << axis
    assert StagedSearch().find(flags, bounds, start, goal, 0, True)[0] == NO_WAY


def routed(points, radius_m, thin=True, cruising_m=None):
    """For a vehicle that needs that radius where it creeps."""
    mapper = Mapper(Config().with_values({"vehicle.radius": radius_m - 0.05} | FENCE))
    mapper.set_room(radius_m, cruising_m or radius_m, 2.0)
    mapper.grid.centre_on(START)
    mapper.grid.assume_free(START, 12.0, 2.0)
    mapper.grid.add_returns(points, thin)
    mapper.global_map.update(mapper.grid)
    planner = GlobalPlanner(mapper)
    for step in range(10):  # a replan closes only so many gaps
        if (route := planner.route(START, 0.0, GOAL, 20.0, step / 20)).path is not None or route.no_way:
            break
    return mapper.grid, route, planner


def wall(door_m, middle_m=1.7, slant=0.0):
    y, z = (values.ravel() for values in np.meshgrid(np.arange(-5.5, 5.5, 0.04), np.arange(0, 4.5, 0.04)))
    return np.column_stack([4.5 + slant * y, y, z])[np.abs(y - middle_m) >= door_m / 2]


@pytest.mark.parametrize("radius_m", [0.12, 0.45])
@pytest.mark.parametrize("slant", [0.0, 0.6])
def test_a_door_is_found_if_the_vehicle_fits_and_a_thin_wall_never_leaks(radius_m, slant):
    for middle_m in (1.7, 1.83, -2.11):
        assert routed(wall(2 * radius_m + 0.35, middle_m, slant), radius_m)[1].at_goal
        assert routed(wall(1.6 * radius_m, middle_m, slant), radius_m)[1].no_way


def fine_wall(*doors, slant=0.0):
    """Doors are pairs of middle and width, measured along the wall."""
    along, z = (values.ravel() for values in np.meshgrid(np.arange(-6.5, 6.5, 0.01), np.arange(0, 4.5, 0.05)))
    is_wall = np.all([np.abs(along - middle_m) >= width_m / 2 for middle_m, width_m in doors], axis=0)
    return np.column_stack([4.5 + np.sin(slant) * along, np.cos(slant) * along, z])[is_wall]


@pytest.mark.parametrize("slant", [0.0, 0.3, 0.7])
def test_a_door_with_less_than_a_cell_to_spare_is_found_wherever_it_lies_among_the_cells(slant):
    for middle_m in np.random.default_rng(0).uniform(-2, 2, 4):
        points = fine_wall((middle_m, 0.69), slant=slant)
        _, route, _ = routed(points, 0.3, thin=False)
        assert route.at_goal, middle_m
        assert cKDTree(points).query(split(route.path, 0.01))[0].min() >= 0.3


@pytest.mark.parametrize("width_m", [0.4, 0.58])
def test_a_door_that_is_too_narrow_is_given_up_and_measured(width_m):
    _, route, planner = routed(fine_wall((1.23, width_m)), 0.3, thin=False)
    gap = planner.gap_in_the_way(START, GOAL)
    assert route.no_way and width_m - 0.07 < gap.width_m <= width_m + 0.01
    assert gap.centre[:2] == pytest.approx([4.5, 1.23], abs=0.1)


def test_a_door_that_was_given_up_is_tried_again_when_the_margin_has_shrunk():
    grid, _, planner = routed(fine_wall((1.23, 0.72)), 0.3, thin=False)
    planner._mapper.set_room(0.38, 0.38, 2.0)
    assert [planner.route(START, 0.0, GOAL, 20.0, 1 + step / 20) for step in range(5)][-1].no_way
    grid._inflate_all()  # as a roll in height does
    planner._mapper.set_room(0.3, 0.3, 2.0)
    assert planner.route(START, 0.0, GOAL, 20.0, 3.0).at_goal


def test_a_wall_without_a_door_has_no_gap():
    _, route, planner = routed(fine_wall((0, 0)), 0.3, thin=False)
    assert route.no_way and planner.gap_in_the_way(START, GOAL) is None


def test_a_short_detour_through_a_wide_door_goes_before_a_narrow_one():
    _, route, _ = routed(fine_wall((0.2, 0.7), (-1.8, 1.4)), 0.3, thin=False, cruising_m=0.45)
    assert np.interp(4.5, *route.path[:, :2].T) < -1.2


@pytest.mark.parametrize("seed", range(8))
def test_each_polytope_holds_its_leg_and_keeps_the_swept_radius_from_every_cell(seed):
    random, radius_m = np.random.default_rng(seed), (0.15, 0.3, 0.45)[seed % 3]
    specks = random.uniform((1, -4, 0), (8, 4, 4), (int(25 / radius_m), 3))
    grid, route, _ = routed(np.vstack([specks, wall(2.5, random.uniform(-2, 2), random.uniform(-0.4, 0.4))]), radius_m)
    assert route.at_goal
    cubes, half_m = grid.occupied_points(), grid.window.cell_m / 2
    momentum = START + np.outer([0, 0.1, 0.2], random.uniform(-4, 4, 3))
    for segment, faces in enumerate(decompose(grid.view(), route.path, momentum)):
        normals, bounds = faces[:, :3], faces[:, 3]
        np.testing.assert_allclose(np.linalg.norm(normals, axis=1), 1, atol=1e-9)
        assert (route.path[segment : segment + 2] @ normals.T <= bounds + 1e-6).all()
        # A cell is clear if one face has it a radius outside. Past the polytope's corners, distance says so.
        beyond = (cubes @ normals.T - half_m * np.abs(normals).sum(axis=1) - bounds).max(axis=1)
        inside = random.uniform(
            route.path[segment : segment + 2].min(0) - 2, route.path[segment : segment + 2].max(0) + 2, (4000, 3)
        )
        inside = inside[(inside @ normals.T <= bounds).all(axis=1)]
        gaps = (np.abs(inside[:, None] - cubes[beyond < radius_m - 1e-6]) - half_m).clip(0)
        assert np.linalg.norm(gaps, axis=2).min(initial=np.inf) >= radius_m - 1e-6
        assert ((grid.fence[0] - 1e-9 <= inside) & (inside <= grid.fence[1] + 1e-9)).all()
