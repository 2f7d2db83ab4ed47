"""Moving things found in the scans alone."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from still_lidar import Watcher, scene

from mighty_planner.sim.world import load_world
from mighty_planner.tracking.clusters import clusters
from mighty_planner.tracking.shapes import ball_among

VELOCITY = np.array([-0.5, 1.2, 0.0])
FIRST = np.array([6.0, -2.5, 1.5])


def ball(place):
    return scene(movers=[[*place, 0, 0, 0, 0, 1, 0.3]])


def person(place):
    return scene(cylinders=[[place[0], place[1], 0.25, 1.8]])


def walked(thing, scans):
    """The watcher, and where the thing was last."""
    watcher = Watcher().watch(scene(), 5)
    for step in range(scans):
        place = FIRST + 0.1 * step * VELOCITY
        watcher.watch(thing(place))
    return watcher, place


def velocity_of(balls):
    return np.diff(balls[0].positions, axis=0)[0] / np.diff(balls[0].times_s)[0]


@pytest.mark.parametrize("thing, error_m", [(ball, 0.08), (person, 0.3)])
def test_it_follows_a_thing_which_leaves_no_trail(thing, error_m):
    watcher, place = walked(thing, 20)
    (balls,) = watcher.bodies()
    centres = np.array([ball.positions[0] for ball in balls])
    assert np.linalg.norm((centres.mean(axis=0) - place)[:2]) < error_m
    assert np.linalg.norm(velocity_of(balls) - VELOCITY) < 0.3
    assert np.linalg.norm(place + (0, 0, 0.3) - centres, axis=1).min() < balls[0].radius_m + 0.15
    assert not (watcher.occupied()[:, 2] > 0.6).any()


def test_a_thing_that_stops_becomes_an_ordinary_obstacle_and_is_never_neither():
    watcher, place = walked(ball, 12)
    for _ in range(35):
        watcher.watch(ball(place))
        tracked = any(np.linalg.norm(track.positions[0] - place) < 0.3 for track in watcher.tracks())
        assert tracked or (np.linalg.norm(watcher.occupied() - place, axis=1) < 0.45).sum() > 10
    assert not watcher.tracks()


def test_a_thing_that_has_gone_loses_its_track():
    watcher, _ = walked(ball, 12)
    assert watcher.tracks() and not watcher.watch(scene(), 20).tracks()


def test_a_ball_that_creeps_is_tracked():
    watcher = Watcher().watch(scene(), 5)
    for step in range(25):
        watcher.watch(ball((4, 0.02 * step, 1.5)))
    (track,) = watcher.tracks()
    assert np.linalg.norm(track.positions[0] - (4, 0.02 * step, 1.5)) < 0.08
    assert not len(watcher.occupied()[watcher.occupied()[:, 1] > 0.02 * step + 0.2])


def test_a_ball_of_known_size_is_found_from_its_cap_beside_a_neighbour():
    rays = np.random.default_rng(0).normal(size=(2000, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    near_side = 0.5 * rays[rays[:, 0] < 0]
    returns = FIRST + np.vstack([near_side[near_side[:, 2] > 0.3], near_side[:100] + (0, 1.1, 0)])
    shape = ball_among(returns, FIRST + (0.1, 0.12, -0.08), 0.5)
    assert np.linalg.norm(shape.centre - FIRST) < 0.04 and shape.roundness > 0.9


def test_two_balls_that_were_tracked_as_one_get_a_track_each_when_they_part():
    watcher = Watcher().watch(scene(), 5)
    for step in range(25):
        apart_m = 0.9 + 0.03 * step
        places = FIRST + 0.1 * step * VELOCITY + np.outer((-0.5, 0.5), (0, apart_m, 0))
        watcher.watch(scene(movers=[[*place, 0, 0, 0, 0, 1, 0.5] for place in places]))
        assert step != 4 or len(watcher.bodies()) == 1
    centres = np.array([track.positions[0] for track in watcher.tracks()])
    assert len(centres) == 2 and cKDTree(centres).query(places)[0].max() < 0.1


def test_a_track_survives_a_lost_older_one_that_drifts_through_it():
    watcher, meeting, ids = Watcher().watch(scene(), 5), np.array([5.0, 0.0, 1.5]), []
    for step in range(-20, 6):
        lost, seen = meeting + (0.12 * step, 0, 0), meeting + (0, 0.12 * step, 0)
        places = [lost] * (step < -8) + [seen] * (step > -16)
        watcher.watch(scene(movers=[[*place, 0, 0, 0, 0, 1, 0.3] for place in places]))
        ids.append([track.id for track in watcher.tracks()])
    assert len(ids[10]) == 2 and all(ids[10][1] in later for later in ids[10:])


def test_a_newcomer_is_in_the_map_until_it_is_predicted_from_its_third_scan():
    watcher, place = walked(ball, 2)
    assert not watcher.tracks() and (np.linalg.norm(watcher.occupied() - place, axis=1) < 0.45).sum() > 10
    assert walked(ball, 3)[0].tracks()


def test_a_van_is_covered_closely_and_its_speed_is_found():
    watcher = Watcher().watch(scene(), 5)
    for y in np.arange(-14, -1, 0.6):
        watcher.watch(scene([(7, y - 2.5, 0.3, 9, y + 2.5, 2.3)]))
    (balls,) = watcher.bodies()
    assert np.linalg.norm(velocity_of(balls) - (0, 6, 0)) < 1.0
    side = np.array([(7, y + along, z) for along in np.linspace(-2.4, 2.4, 13) for z in (0.5, 1.3, 2.1)])
    centres, radius_m = np.array([ball.positions[0] for ball in balls]), balls[0].radius_m
    assert cKDTree(centres).query(side)[0].max() < radius_m + 0.1
    assert centres[:, 0].min() - radius_m > 6  # one ball around it would reach to 5.1


def test_ground_that_rises_with_the_odometrys_drift_starts_no_track():
    watcher = Watcher().watch(scene(), 5)
    for step in range(40):
        assert not watcher.watch(scene([(-20, -20, 0, 20, 20, 0.01 * step)])).tracks()


@pytest.mark.parametrize("speed_mps", [0.0, 4.0])
def test_leaves_in_the_wind_start_no_track(speed_mps):
    watcher, forest = Watcher(), load_world("leafy_forest")
    for _ in range(10):
        assert not watcher.watch(forest, 3, ["trails=0.3", "dust=0.05"], velocity=(speed_mps, 0.0, 0.0)).tracks()


def test_clusters_are_the_connected_voxels_that_scipy_finds():
    points = np.random.default_rng(0).uniform(-2, 2, (600, 3))
    voxels = np.floor(points / 0.25)
    _, labels = connected_components(np.abs(voxels[:, None] - voxels).max(axis=2) <= 1)
    found = {frozenset(rows.tolist()) for rows in clusters(points, np.ones(600, bool), 1)}
    assert found == {frozenset(np.flatnonzero(labels == label).tolist()) for label in set(labels)}


def test_trunks_seen_from_a_moving_vehicle_make_no_tracks():
    random = np.random.default_rng(0)
    sides = random.choice([-1, 1], 40) * random.uniform(1.2, 7, 40)
    forest = scene(
        cylinders=np.column_stack([random.uniform(2, 25, 40), sides, random.uniform(0.1, 0.5, 40), [6] * 40])
    )
    watcher = Watcher()
    for _ in range(10):
        assert not watcher.watch(forest, 4, velocity=(4.0, 0.0, 0.0)).tracks()


def test_all_of_a_carried_board_is_in_a_track_or_in_the_grid():
    watcher = Watcher().watch(scene(), 5)
    for step in range(25):
        x, y, _ = FIRST + 0.1 * step * VELOCITY
        watcher.watch(scene([(x - 0.3, y - 1.2, 1.0, x - 0.27, y + 1.2, 1.5)], cylinders=[[x, y, 0.25, 1.8]]))
        board = np.linspace((x - 0.3, y - 1.15, 1.25), (x - 0.3, y + 1.15, 1.25), 12)
        gaps = cKDTree(watcher.mapper.grid.occupied_points()).query(board)[0]
        for track in watcher.tracks():
            gaps = np.minimum(gaps, np.linalg.norm(board - track.positions[0], axis=1) - track.radius_m)
        assert gaps.max() < 0.25, f"in scan {step}"
