"""The lidar model: its rays against MuJoCo, its motion distortion, its pattern and its faults."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation, Slerp

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.lidar import RANGE_M, RAYS, SCAN_PERIOD_S, Lidar
from mighty_planner.sim.world import load_world

MOUNT = Config().with_values({"lidar.position": (0.1, -0.05, 0.08), "lidar.roll": 0.1, "lidar.yaw": -0.4})
LEVEL = np.array([[0.0, 0.0, 0.0, 1.0]])


def cluttered(seed):
    random = np.random.default_rng(seed)
    corners = random.uniform((-30, -30, 0), (30, 30, 5), (25, 3))
    boxes = np.hstack([corners, corners + random.uniform(0.1, 5, (25, 3)), np.tile((-np.inf, np.inf), (25, 1))])
    return replace(
        load_world("forest"),
        cylinders=random.uniform((-45, -45, 0.1, 1), (45, 45, 1.5, 8), (80, 4)),
        boxes=np.vstack([boxes, (-6, -4, 7, 3, 9, 7.3, -np.inf, np.inf)]),
        wires=random.uniform((-15, -15, 0, -15, -15, 0, 0.01), (15, 15, 6, 15, 15, 6, 0.2), (12, 7)),
        movers=random.uniform((-15, -15, 1, 2, 5, 2, 0, 4, 0.3), (15, 15, 6, 5, 10, 4, 6, 6, 1), (20, 9)),
    )


def swerve(world, seed, poses=11):
    """Poses over a scan at 15 m/s and 3 rad/s, in free space."""
    random, times_s = np.random.default_rng(seed), np.linspace(0, SCAN_PERIOD_S, poses)
    while True:
        positions = random.uniform((-5, -5, 1), (5, 5, 5)) + times_s[:, None] * (12, 9, 1)
        if min(world.static_distance(positions).min(), world.mover_distance(positions).min()) > 0.5:
            turns = Rotation.from_rotvec(random.normal(0, 0.4, 3)) * Rotation.from_rotvec(times_s[:, None] * (2, 1, 2))
            return times_s, positions, turns


def sensor_poses(times_s, positions, turns, offsets_s):
    bodies, mount = Slerp(times_s, turns)(offsets_s), MOUNT.lidar
    origins = np.column_stack([np.interp(offsets_s, times_s, axis) for axis in positions.T])
    rotations = bodies * Rotation.from_euler("xyz", [mount.roll, mount.pitch, mount.yaw])
    return origins + bodies.apply(np.array(mount.position)), rotations


@pytest.mark.parametrize("seed", range(3))
def test_ranges_agree_with_mujoco(seed):
    mujoco = pytest.importorskip("mujoco")
    world = cluttered(seed)
    world = replace(world, movers=world.movers * (1, 1, 1, 1, 1, 1, 1, 1e9, 1))  # MuJoCo's scene stands still

    def words(*numbers):
        return " ".join(map(str, np.hstack(numbers)))

    geoms = ['type="plane" size="0 0 1"']
    geoms += [f'type="cylinder" pos="{x} {y} {h / 2}" size="{r} {h / 2}"' for x, y, r, h in world.cylinders]
    geoms += [f'type="box" pos="{words(b[:3] + b[3:6])}" size="{words(b[3:6] - b[:3])}"' for b in world.boxes / 2]
    geoms += [f'type="capsule" fromto="{words(w[:6])}" size="{w[6]}"' for w in world.wires]
    balls = zip(world.mover_positions([0.0])[:, 0], world.movers[:, 8])
    geoms += [f'type="sphere" pos="{words(centre)}" size="{radius}"' for centre, radius in balls]
    scene = "".join(f"<geom {geom}/>" for geom in geoms)
    model = mujoco.MjModel.from_xml_string(f"<mujoco><worldbody>{scene}</worldbody></mujoco>")
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)

    lidar, (times_s, positions, turns) = Lidar(world, MOUNT, seed), swerve(world, seed, poses=2001)
    ranges_m, kinds = lidar.true_ranges(0.0, positions, turns.as_quat(), 0.7)
    origins, rotations = sensor_poses(times_s, positions, turns, np.arange(RAYS) * SCAN_PERIOD_S / RAYS)
    rays, hit = zip(origins, rotations.apply(lidar.directions(0.7))), np.zeros(1, np.int32)
    expected = np.array([mujoco.mj_ray(model, data, origin, ray.copy(), None, 1, -1, hit) for origin, ray in rays])
    expected[(expected < 0) | (expected >= RANGE_M)] = np.inf
    assert len(set(kinds[np.isfinite(ranges_m)])) == 5
    np.testing.assert_allclose(ranges_m, expected, rtol=0, atol=1e-4)


def test_points_lie_on_surfaces_only_when_each_is_placed_by_its_own_time():
    world = cluttered(5)
    times_s, positions, turns = swerve(world, 5)
    scan = Lidar(world, MOUNT).scan(0.0, positions, turns.as_quat())
    returned = scan.points.any(axis=1)

    def misplaced(offsets_s):
        origins, rotations = sensor_poses(times_s, positions, turns, offsets_s)
        points = origins + rotations.apply(scan.points[returned])
        return np.minimum(np.abs(world.static_distance(points)), np.abs(world.mover_distance(points, offsets_s)))

    assert misplaced(scan.offsets_s[returned]).max() < 0.1
    assert np.median(misplaced(0 * scan.offsets_s[returned])) > 0.2


def room(*faults, seed=0, present=(-np.inf, np.inf)):
    """A level lidar in a closed room, where every ray returns."""
    walls = [
        (-9, -9, 0, -4, 9, 9),
        (4, -9, 0, 9, 9, 9),
        (-9, -9, 0, 9, -4, 9),
        (-9, 4, 0, 9, 9, 9),
        (-9, -9, 5, 9, 9, 9),
    ]
    world = replace(load_world("sealed"), boxes=np.array([(*wall, *present) for wall in walls], dtype=float))
    lidar = Lidar(world, Config().with_values({"lidar.pitch": 0}), seed, [Fault.parse(fault) for fault in faults])
    return lambda time_s=0.0: lidar.scan(time_s, np.array([[0.0, 0.0, 2.0]]), LEVEL)


def returns(scan):
    points = scan.points[scan.points.any(axis=1)]
    ranges_m = np.linalg.norm(points, axis=1)
    return points / ranges_m[:, None], ranges_m


def test_the_scan_has_a_mid360s_view_noise_and_loss():
    scan = room()()
    directions, ranges_m = returns(scan)
    elevations = np.degrees(np.arcsin(directions[:, 2]))
    assert scan.points.shape == (20_000, 3) and len(ranges_m) == pytest.approx(19_000, abs=120)
    assert (elevations.min(), elevations.max()) == pytest.approx((-7, 52), abs=0.05)
    exact_m = 1 / (np.abs(directions) / (4, 4, 3)).max(axis=1)
    assert (ranges_m - exact_m).std() == pytest.approx(0.02, rel=0.05)


def test_the_pattern_is_even_and_does_not_repeat():
    scan = room("loss=0")
    scans = [returns(scan())[0] for _ in range(11)]
    one, ten = (np.degrees(cKDTree(np.vstack(rays)).query(scans[0])[0]) for rays in (scans[1:2], scans[1:]))
    assert one.max() < 1.3 and 0.05 < ten.mean() < 0.2


def test_a_seed_sets_the_scan():
    assert np.array_equal(room()().points, room()().points)
    assert not np.array_equal(room()().points, room(seed=1)().points)


def test_a_box_returns_rays_only_while_it_is_present():
    scan = room(present=(1.05, 2))
    shares = [(returns(scan(time_s))[1] < 9).sum() / RAYS for time_s in (0.5, 1.0, 1.5, 2.5)]
    assert shares == pytest.approx([0, 0.475, 0.95, 0], abs=0.01)


def test_faults_act_in_their_time():
    scan = room("silence@1:2", "empty@2:3", "sparse@3:4", "dark@4:5", "loss@5:6")
    assert scan(1.5) is None and len(scan(2.5).points) == 0 and len(scan(3.5).offsets_s) == 30
    shares = [len(returns(scan(time_s))[1]) / RAYS for time_s in (0.5, 4.5, 5.5, 6.5)]
    assert shares == pytest.approx([0.95, 0.095, 0.71, 0.95], abs=0.01)


def test_a_covered_sector_returns_nothing():
    directions = returns(room("covered=90,60")())[0]
    off_centre = np.abs(np.degrees(np.arctan2(directions[:, 0], directions[:, 1])))
    assert off_centre.min() == pytest.approx(30, abs=0.1)


def test_the_airframe_returns_rays_from_close_by():
    ranges_m = returns(room("airframe")())[1]
    assert (ranges_m < 1).sum() > 300 and ranges_m[ranges_m < 1].mean() == pytest.approx(0.15, abs=0.005)


@pytest.mark.parametrize("text", ["silence@5:8", "covered=-20,60@0.1", "loss=0.3", "push=0,1.5,0@2:2.5", "held@1:4"])
def test_a_fault_is_written_as_it_is_read(text):
    assert str(Fault.parse(text)) == text


@pytest.mark.parametrize("text", ["silense", "loss=2", "loss=nan", "empty=1", "covered=1", "held@3:1", "held@x"])
def test_a_bad_fault_is_refused(text):
    with pytest.raises(InputError, match="fault"):
        Fault.parse(text)
