"""What scans make occupied and free, against the true geometry."""

import math

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from still_lidar import HOME, Watcher, facing, scene

from mighty_planner.errors import InputError
from mighty_planner.mapping.bins import BIN_RAD
from mighty_planner.mapping.ray_density import MID_360
from mighty_planner.sim.lidar import Lidar
from mighty_planner.types import Odometry, Scan

WALL = (4, -3, 0, 4.3, 3, 5)
WIRE = [3, -2, 1.6, 3, 2, 1.6, 0.01]
UNTRACKED = {"movers.track": False}


def near(points, place, distance_m):
    return points[np.linalg.norm(points - place, axis=1) < distance_m]


def test_free_cells_are_outside_obstacles_and_occupied_ones_on_them():
    world = scene([WALL, (-3, 2, 0, 2, 2.1, 2.5)], cylinders=[[2, -1.5, 0.3, 6], [7, -6, 0.5, 6], [1.5, 1, 0.1, 6]])
    watcher = Watcher().watch(world, 10, velocity=(1.0, 0.0, 0.0))
    free, cell_m = near(watcher.free(), HOME, 10), watcher.mapper.grid.window.cell_m
    assert len(near(free, (3, 0, 1.5), 0.5)) > 0.9 * (4 / 3 * math.pi * 0.5**3) / cell_m**3
    assert world.static_distance(free).min() > -cell_m / 2
    assert not len(near(free, (5.5, 0, 1.5), 1.0))  # the wall's shadow
    assert np.abs(world.static_distance(watcher.occupied())).max() < cell_m + 0.1


def test_the_blind_cones_stay_unknown():
    free = Watcher().watch(scene(), 10).free() - HOME
    rays = Rotation.from_euler("y", 0.3).inv().apply(free[np.linalg.norm(free, axis=1) > 1])
    elevations = np.degrees(np.arcsin(rays[:, 2] / np.linalg.norm(rays, axis=1)))
    assert -7 - 2 < elevations.min() < 0 and 45 < elevations.max() < 52 + 2


def test_misses_free_nothing_at_first_and_nothing_far():
    sky = (5, 0, 3)
    watcher = Watcher({"lidar.miss_range": 8}).watch(scene())
    assert not len(near(watcher.free(), sky, 0.5))
    free = watcher.watch(scene(), 5).free()
    assert len(near(free, sky, 0.5))
    assert np.linalg.norm(free[free[:, 2] > 1.7] - HOME, axis=1).max() < 8.3


def test_without_a_miss_range_only_space_before_returns_is_free():
    free = Watcher({"lidar.miss_range": 0}).watch(scene([WALL]), 10).free()
    assert len(near(free, (2.5, 0, 2), 0.5))
    assert not len(near(free, (3, 5, 3), 1.0))


@pytest.mark.parametrize("fault", ["empty", "sparse=30", "sparse=800"])
def test_thin_frames_prove_no_air_clear(fault):
    free = Watcher().watch(scene(), 30, [fault]).free()
    assert not len(free[free[:, 2] > 2])


@pytest.mark.parametrize("voxel_m, wall_m", [(0.1, 1), (0.25, 1), (0.25, 2), (0.25, 3), (0.5, 2), (0.5, 4)])
def test_a_voxel_filtered_cloud_frees_nothing_behind_a_near_wall(voxel_m, wall_m):
    watcher = Watcher()
    add_scan = watcher.pipeline.add_scan

    def filtered(scan):
        points = scan.points[scan.points.any(axis=1)]
        _, voxels, counts = np.unique(points // voxel_m, axis=0, return_inverse=True, return_counts=True)
        sums = np.column_stack([np.bincount(voxels.ravel(), axis) for axis in points.T])
        add_scan(Scan(scan.time_s, sums / counts[:, None]))

    watcher.pipeline.add_scan = filtered
    yard = [(-20, -18, 0, 20, -17.7, 8), (-20, 17.7, 0, 20, 18, 8), (18, -18, 0, 18.3, 18, 8)]
    free = watcher.watch(scene([(wall_m, -1.5, 0, wall_m + 0.3, 1.5, 3), *yard]), 10).free()
    assert len(free) and not len(near(free, (wall_m + 1.5, 0, 1.5), 1.0))


@pytest.mark.parametrize("points", [20_000, 6000, 2000, 1000])
def test_the_density_of_rays_is_not_overrated_in_a_thinned_scan(points):
    room = [(-6, y, 0, 6, y + 0.3, 9) for y in (-5.3, 5)] + [(x, -5, 0, x + 0.3, 5, 9) for x in (-6.3, 6)]
    rays = Watcher().watch(scene(room), 60, [f"sparse={points}"]).pipeline.lidar.rays
    assert 0.5 < rays.per_sr_s / (MID_360 * points / 20_000) < 1.4


def test_scans_are_used_again_after_a_large_neighbour_has_gone():
    watcher = Watcher().watch(scene([(x, -20, 0, x + 0.3, 20, 30) for x in (-2.3, 2)]), 10)
    far_post = scene(cylinders=[[-9, 0, 0.5, 9]])
    assert "covered" in watcher.watch(far_post, 10, ["loss=0.5"]).pipeline.lidar.fault(watcher.time_s)
    assert not watcher.watch(far_post, 30, ["loss=0.5"]).pipeline.lidar.fault(watcher.time_s)


def test_the_airframe_is_around_the_body_whatever_the_mount():
    watcher = Watcher({"lidar.position": (0, 0, -0.15), "lidar.roll": math.pi, "lidar.pitch": 0}).watch(scene(), 1)
    scan = watcher.pipeline.lidar.place(Scan(0.15, np.array([[0, 0, 0.3], [0.12, 0, -0.3]]), offsets_s=np.zeros(2)))
    np.testing.assert_allclose(scan.points, [HOME - (0, 0, 0.45)], atol=1e-9)
    assert len(scan.airframe) == 1


def test_a_covered_sector_stays_unknown():
    free = Watcher().watch(scene(), 10, ["covered=0,60"]).free() - HOME
    free = Rotation.from_euler("y", 0.3).inv().apply(free)
    inside_m = free[:, 0] * math.sin(math.radians(30)) - np.abs(free[:, 1]) * math.cos(math.radians(30))
    # At the sector's edge it may be wrong by a bin of the range image, and a cell.
    assert (inside_m < BIN_RAD * np.linalg.norm(free, axis=1) + 0.1).all()
    assert len(near(free, (2, 4, 1), 0.5))


def test_no_part_of_a_dark_corridor_is_seen_free():
    world = scene([(-5, side, 0, 25, side + 0.3, 6) for side in (-2.3, 2)])
    watcher = Watcher().watch(world, 30, ["dark=0.1"], velocity=(3.0, 0.0, 0.0))
    free = watcher.free()
    free = free[(free[:, 2] > 0.6) & (free[:, 2] < 4) & (np.abs(free[:, 0] - 10) < 14)]
    assert np.abs(free[:, 1]).max() < 2.1 and len(near(free, (12, 0, 1.5), 0.5))
    assert not watcher.tracks()


def test_the_sky_over_dark_walls_that_fill_most_of_the_view_is_seen_free():
    pen = [(-2, -7, 0, -1.7, 7, 6), (-2, -7, 0, 7, -6.7, 6), (-2, 6.7, 0, 7, 7, 6), (7, -7, 0, 7.3, 7, 2)]
    assert len(near(Watcher().watch(scene(pen), 10, ["dark=0.1"]).free(), (8, 0, 3.8), 0.3))


def test_a_hit_renews_a_cell_that_seven_scans_have_seen_through():
    watcher, point = Watcher(UNTRACKED).watch(scene()), np.array([[4.0, 0.0, 2.0]])
    for _ in range(2):
        watcher.mapper.grid.add_returns(point)
        watcher.watch(scene(), 7)
    assert len(watcher.occupied()) == 1
    assert not len(watcher.watch(scene(), 1).occupied())


def test_a_turn_is_carried_on_past_the_last_odometry_but_a_guessed_pose_frees_nothing():
    watcher = Watcher({"lidar.pitch": 0})
    for time_s in np.arange(0, 1.001, 0.01).tolist():
        watcher.mapper.poses.add(Odometry(time_s, HOME, facing(time_s), np.zeros(3)))
    ahead = watcher.mapper.poses.lidar_poses(np.array([1.2]))[0][0, :, 0]
    assert math.atan2(ahead[1], ahead[0]) == pytest.approx(1.2, abs=0.01)
    watcher.pipeline.add_scan(Lidar(scene([WALL]), watcher.config).scan(1.15, HOME[None], facing(1.2)))
    assert len(watcher.occupied()) and not len(watcher.free())


def test_a_thin_wire_survives_the_scans_that_miss_it():
    watcher = Watcher().watch(scene([(8, -9, 0, 8.3, 9, 6)], wires=[WIRE]), 5)
    seen = near(watcher.occupied(), (3, 0, 1.6), 1.8)
    assert np.diff(np.sort(seen[:, 1])).max() < 0.25
    watcher.watch(scene([(8, -9, 0, 8.3, 9, 6)]), 4)
    assert len(near(watcher.occupied(), (3, 0, 1.6), 1.8)) == len(seen)


def test_a_far_wire_that_is_seldom_hit_is_kept():
    world, watcher = scene(wires=[[9, -3, 1.8, 9, 3, 1.8, 0.005]]), Watcher()
    along = np.linspace((9, -2.5, 1.8), (9, 2.5, 1.8), 50)
    watcher.watch(world, 20)
    for _ in range(4):
        assert cKDTree(watcher.watch(world, 10).occupied()).query(along)[0].max() < 0.45


def test_what_has_gone_is_cleared():
    watcher = Watcher().watch(scene(cylinders=[[4, 0, 0.4, 2.5]]), 25)
    assert len(watcher.occupied()) > 100
    left = watcher.watch(scene(), 12).occupied()
    assert not len(left[left[:, 2] > 0.6])


@pytest.mark.parametrize("settings", [{}, UNTRACKED], ids=["tracked", "untracked"])
def test_a_trail_against_the_sky_clears_within_a_second(settings):
    watcher = Watcher(settings).watch(scene(), 5)
    for y in np.arange(-2, 2, 0.14):
        watcher.watch(scene(cylinders=[[4, y, 0.25, 1.9]]))
    trail = watcher.occupied()
    assert not len(trail[(trail[:, 1] < y - 1.4 - 0.25 - 0.3) & (trail[:, 2] > 0.6)])


def test_zeros_and_the_airframe_make_no_phantom():
    # Twelve seconds stand for ten minutes: no count in the map runs for longer than two.
    watcher = Watcher().watch(scene(), 120, ["airframe", "loss=0.29"])
    assert not len(watcher.occupied()) and not watcher.tracks()
    assert len(near(watcher.free(), (3, 0, 1.5), 0.5))


def test_the_same_map_from_either_frame_while_yawing():
    world, watchers = scene([(-6, 2, 0, 6, 2.3, 4)]), [Watcher({"lidar.position": (0.1, 0, 0.08)}) for _ in range(2)]
    lidar = Lidar(world, watchers[0].config)
    for step in range(20):
        times = 0.1 * step + np.linspace(0, 0.1, 11)  # and the yaws, at 1 rad/s
        raw = lidar.scan(times[0], np.tile(HOME, (11, 1)), np.array([facing(yaw) for yaw in times]))
        hit = raw.points.any(axis=1)
        body = Rotation.from_euler("y", 0.3).apply(raw.points[hit]) + (0.1, 0, 0.08)
        placed = Rotation.from_rotvec(np.outer(times[0] + raw.offsets_s[hit], (0, 0, 1))).apply(body) + HOME
        for watcher, scan in zip(watchers, (raw, Scan(times[0], placed, False, raw.offsets_s[hit]))):
            for time_s in times.tolist():
                watcher.mapper.poses.add(Odometry(time_s, HOME, facing(time_s), np.zeros(3)))
            watcher.pipeline.add_scan(scan)
    for layer in (Watcher.occupied, Watcher.free):
        first, second = (near(layer(watcher), HOME, 5) for watcher in watchers)
        assert len(first) > 1000 and abs(len(second) / len(first) - 1) < 0.01
        assert (cKDTree(first).query(second[::7])[0] > 0.01).mean() < 0.01
    assert np.abs(world.static_distance(watchers[0].occupied())).max() < 0.2


def test_misses_may_be_zeros_nan_or_infinity():
    watcher = Watcher().watch(scene(), 20)
    points = np.array([[0, 0, 0], [math.nan, 1, 1], [math.inf, 0, 0], [-math.inf, math.inf, 0], [3, 0, 1]], np.float32)
    watcher.pipeline.add_scan(Scan(2.05, points))
    assert len(watcher.occupied()) == 1


@pytest.mark.parametrize(
    "scan",
    [
        Scan(0.1, np.ones((5, 4))),
        Scan(0.1, np.ones((5, 3)), offsets_s=np.zeros(4)),
        Scan(0.1, np.ones((5, 3)), offsets_s=np.full(5, 1e8)),
        Scan(0.1, np.ones((5, 3)), offsets_s=np.full(5, math.nan)),
    ],
)
def test_a_malformed_scan_is_refused(scan):
    with pytest.raises(InputError, match="scan"):
        Watcher().watch(scene()).pipeline.add_scan(scan)
