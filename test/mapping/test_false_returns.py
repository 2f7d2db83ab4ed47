"""Dust, glare and the trails of edges stay out of the map, and hide no wire."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.stats import poisson
from still_lidar import HOME, Watcher, scene

from mighty_planner.mapping.false_returns import company_needed
from mighty_planner.mapping.neighbours import find_in_ball, index_points
from mighty_planner.types import Scan

YARD = [(-12, -10.3, 0, 16, -10, 6), (-12, 10, 0, 16, 10.3, 6), (16, -10, 0, 16.3, 10, 6)]


def in_the_open(watcher, world):
    points = watcher.occupied()
    return points[world.static_distance(points) > 0.3]


def gaps_m(watcher, first, last):
    return cKDTree(watcher.occupied()).query(np.linspace(first, last, 60))[0]


@pytest.mark.parametrize("fault", ["dust=0.01", "dust=0.1", "dust=1", "dust=0.5,1", "glare=0.1"])
def test_false_returns_leave_the_air_free(fault):
    world, watcher = scene(YARD), Watcher()
    watcher.watch(world, 20, [fault])
    for _ in range(5):
        assert len(in_the_open(watcher.watch(world, 6, [fault]), world)) <= 3
    assert cKDTree(watcher.free()).query(np.linspace(HOME, (9, 0, 1.5), 40)[5:])[0].max() < 0.1
    assert not watcher.tracks()


@pytest.mark.parametrize("fault, cause", [("dust=0.3", "dust"), ("glare=0.3", "glare"), ("loss=0", "")])
def test_the_cause_is_named(fault, cause):
    assert Watcher().watch(scene(YARD), 40, [fault]).pipeline.strays.false_returns.cause == cause


@pytest.mark.parametrize("percent", [0, 0.1, 1])
def test_a_wire_is_mapped_without_a_gap_through_dust(percent):
    world = scene(YARD, wires=[[5, -9, 1.8, 5, 9, 1.8, 0.0025]])
    watcher = Watcher().watch(world, 15, [f"dust={percent}"])
    for _ in range(5):
        assert gaps_m(watcher.watch(world, 5, [f"dust={percent}"]), (5, -2, 1.8), (5, 2, 1.8)).max() < 0.3


def test_the_gaps_between_a_far_wires_hits_are_filled_but_not_that_between_two_posts():
    posts = [[9, y, 0.01, 4] for y in (3.4, 4.6)]
    watcher = Watcher().watch(scene(YARD, wires=[[7, -9, 1.8, 7, -3, 1.8, 0.0025]], cylinders=posts), 30)
    assert gaps_m(watcher, (7, -6, 1.8), (7, -3.5, 1.8)).max() < 0.3
    assert gaps_m(watcher, (9, 4, 1), (9, 4, 3)).min() > 0.4


def test_a_wire_is_carried_on_to_where_few_rays_have_met_it():
    watcher = Watcher().watch(scene(YARD, wires=[[8, -10, 1.8, 8, 10, 1.8, 0.0015]]), 20, ["dust=0.3"])
    assert gaps_m(watcher, (8, -8, 1.8), (8, 8, 1.8)).max() < 0.3


def test_the_air_beside_a_short_bar_is_cleared_again_from_near_by():
    watcher = Watcher().watch(scene(YARD, wires=[[10, -1.2, 1.8, 10, 1.2, 1.8, 0.005]]), 70, velocity=(1.0, 0.0, 0.0))
    cells = watcher.occupied()
    assert np.abs(cells[(np.abs(cells[:, 0] - 10) < 1) & (np.abs(cells[:, 1]) < 3.5), 1]).max() < 2.2


def test_the_trails_of_edges_do_not_close_a_doorway():
    world = scene([(4, -6, 0, 4.1, -0.6, 4), (4, 0.6, 0, 4.1, 6, 4), (5.8, -6, 0, 6, 6, 4)])
    cells = Watcher().watch(world, 30, ["trails=0.5", "beam=0.3"]).occupied()
    assert np.count_nonzero((cells[:, 0] > 4.5) & (cells[:, 0] < 5.3)) <= 10  # of some 800 such returns


def test_a_bar_behind_a_fence_is_not_left_free_as_if_it_were_the_fences_trail():
    pickets, bar = [[3, y, 0.02, 3] for y in np.arange(-3, 3, 0.16)], [4.5, -1, 1.6, 4.5, 1, 1.6, 0.01]
    watcher = Watcher({"movers.track": False}).watch(scene(YARD), 10)
    free = watcher.watch(scene(YARD, cylinders=pickets, wires=[bar]), 10).free()
    assert np.median(cKDTree(free).query(np.linspace(bar[:3], bar[3:6], 40))[0]) > 0.07


def with_one_more(watcher, place, intensity):
    """The next scan of dust also holds one return, given in the lidar's frame."""
    add_scan = watcher.pipeline.add_scan

    def added(scan):
        fields = (scan.points, [place]), (scan.offsets_s, [0.05]), (scan.intensities, [intensity])
        points, offsets_s, intensities = map(np.concatenate, fields)
        add_scan(replace(scan, points=points, offsets_s=offsets_s, intensities=intensities))

    watcher.pipeline.add_scan = added
    return watcher


@pytest.mark.parametrize("intensity, counts", [(200.0, True), (1.0, False), (math.nan, False)])
def test_in_dust_a_lone_return_counts_at_once_only_if_it_is_brighter_than_the_dust(intensity, counts):
    world = scene(YARD)
    watcher = with_one_more(Watcher().watch(world, 20, ["dust=0.5"]), (0, 2.5, 0), intensity)
    found = in_the_open(watcher.watch(world, 1, ["dust=0.5"]), world)
    assert (np.linalg.norm(found - HOME - (0, 2.5, 0), axis=1) < 0.15).any() == counts


def test_a_dark_wall_that_appears_in_dust_is_not_seen_through():
    watcher = Watcher().watch(scene([(1, -1, 0, 1.2, 1, 3)]), 20, ["dust=0.1"])
    free = watcher.watch(scene([(3, -4, 0, 3.2, 4, 5)]), 10, ["dust=0.1", "dark=0.1"]).free()
    assert not (np.linalg.norm(free - (4.5, 0, 1.5), axis=1) < 1).any()


def test_a_scan_with_the_wrong_count_of_intensities_is_refused():
    with pytest.raises(ValueError, match="5 points but 4 intensities"):
        Watcher().watch(scene()).pipeline.add_scan(Scan(0.15, np.ones((5, 3)), intensities=np.ones(4)))


@pytest.mark.parametrize("mean, trials", [(0.01, 1), (0.5, 20), (3, 500), (0.2, 0)])
def test_the_company_needed_is_a_poisson_tail(mean, trials):
    chances = trials * poisson.sf(np.arange(40) - 1, mean)
    assert company_needed(mean, trials) == np.argmax(chances <= 2e-4)


def test_the_points_in_a_ball_are_those_that_scipy_finds():
    random = np.random.default_rng(0)
    points, found = random.uniform((-30, -30, 0), (30, 30, 3), (5000, 3)), np.empty(5000, np.int64)
    index, tree = index_points(points, HOME), cKDTree(points)
    for place, radius_m in zip(points[:100], random.uniform(0.1, 3, 100)):
        rows = index.rows[found[: find_in_ball(index, tuple(place), radius_m, found)]]
        assert sorted(rows) == sorted(tree.query_ball_point(place, radius_m))
