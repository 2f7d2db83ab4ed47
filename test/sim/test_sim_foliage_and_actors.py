"""Leaves, people and vans: in the file, to the lidar, and to the referee."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.actors import PART_WIDTH, PARTS, actor_pose, place_parts
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.intersections import ACTOR, FOLIAGE
from mighty_planner.sim.lidar import Lidar
from mighty_planner.sim.world import load_world
from mighty_planner.sim.world_file import world_from_dict

EMPTY = {
    "start": [0, 0, 1],
    "goals": [[1, 0, 1]],
    "limits": {"v_max": 3, "a_max": 5, "j_max": 15},
    "vehicle_radius": 0.25,
    "fence": [[-2, -2, 0.5], [2, 2, 4]],
    "time_limit": 10,
    "reachable": True,
}
CROWN = {"center": [4, 0, 2.5], "radius": 1.5, "density": 1.0, "sway": 0.0}
PERSON = {"kind": "person", "from": [2, -2, 0], "to": [3, 3, 0], "speed": 1.3, "phase": 0.1, "turn_radius": 0.4}
VAN = {"kind": "van", "from": [-9, 4, 0], "to": [-5, -9, 0], "speed": 6, "phase": 0.05, "turn_radius": 3}
LEVEL, FACING_X = Config().with_values({"lidar.pitch": 0}), np.array([0.0, 0, 0, 1])


def world_of(**shapes):
    return world_from_dict(EMPTY | shapes)


def cast(world, time_s=0.0, spin_rad=0.0):
    """The ranges, the kinds and the directions of a scan's rays from the start."""
    lidar = Lidar(world, LEVEL)
    return *lidar.true_ranges(time_s, world.start[None], FACING_X, spin_rad), lidar.directions(spin_rad)


def test_only_a_world_with_the_new_shapes_is_written_as_version_2():
    content = {"version": 2, **EMPTY, "foliage": [CROWN], "actors": [PERSON, VAN]}
    assert json.loads(json.dumps(world_from_dict(content).to_dict())) == content
    assert world_of(version=1).to_dict() == world_of().to_dict() == EMPTY


def test_the_shapes_move_with_the_origin():
    world, shift = world_of(foliage=[CROWN], actors=[PERSON, VAN]), np.array([100.0, -200, 0])
    moved, points = world.counted_from(shift), np.random.default_rng(0).uniform(0, 5, (50, 3))
    assert moved.static_distance(points - shift) == pytest.approx(world.static_distance(points))
    assert moved.mover_distance(points - shift, 2.0) == pytest.approx(world.mover_distance(points, 2.0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3, "rivers": []}, "reads worlds of version 1 to 2, not 3"),
        ({"version": "2"}, "reads worlds of version"),
        ({"foliage": [CROWN | {"density": 5}]}, r"foliage\[0\].density must be from 0 to 2"),
        ({"foliage": [CROWN | {"center": [1, 0, 1]}]}, "touches"),
        ({"actors": [PERSON | {"kind": "dog"}]}, "must be one of person, van"),
        ({"actors": [PERSON | {"to": [2, -2, 1]}]}, "has no heading"),
        ({"actors": [PERSON | {"speed": -1}]}, r"actors\[0\].speed must be from 0"),
    ],
)
def test_a_bad_shape_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        world_of(**change)


@pytest.mark.parametrize("density", [0.3, 1.0])
def test_rays_pass_through_leaves_as_the_beer_lambert_law_says(density):
    world = world_of(foliage=[CROWN | {"density": density}])
    ranges_m, kinds, directions = (np.concatenate(x) for x in zip(*(cast(world, 0, spin) for spin in range(6))))
    centre = world.foliage[0, :3] - world.start
    chords_m = (
        2 * np.sqrt(np.maximum(1.5**2 - centre @ centre + (directions @ centre) ** 2, 0)) * (directions[:, 0] > 0)
    )
    # Leaves that face every way show half of their area.
    assert (kinds == FOLIAGE).sum() == pytest.approx((1 - np.exp(-density / 2 * chords_m)).sum(), rel=0.1)
    leaves = (ranges_m[:, None] * directions)[kinds == FOLIAGE]
    assert np.linalg.norm(leaves - centre, axis=1).max() <= 1.5 + 1e-9
    assert world.static_distance([4, 0, 4.5]) == pytest.approx(0.5)


def test_leaves_stay_where_they_are_unless_they_sway():
    def moved_m(sway):
        world = world_of(foliage=[CROWN | {"density": 0.2, "sway": sway}])
        scans = [cast(world, time_s, spin) for time_s, spin in ((0, 0), *((0.8, n) for n in range(1, 9)))]
        first, *later = ((ranges[:, None] * rays)[kinds == FOLIAGE] for ranges, kinds, rays in scans)
        return np.median(cKDTree(np.vstack(later)).query(first)[0])

    assert moved_m(0.0) < 0.02 and moved_m(0.15) > 0.04


@pytest.mark.parametrize("actor", [PERSON, VAN])
def test_an_actor_goes_round_at_its_speed_and_faces_the_way_that_it_goes(actor):
    actors, times_s = world_of(actors=[actor]).actors, np.arange(0, 30, 0.01)
    poses = np.array([actor_pose(actors, 0, time_s) for time_s in times_s])
    facing = np.column_stack([np.cos(poses[:, 3]), np.sin(poses[:, 3])])
    velocities = np.diff(poses[:, :2], axis=0) / 0.01
    assert velocities == pytest.approx(actor["speed"] * (facing[1:] + facing[:-1]) / 2, abs=0.02)
    for end in ("from", "to"):
        assert np.linalg.norm(poses[:, :3] - actor[end], axis=1).min() == pytest.approx(actor["turn_radius"])


def test_ranges_to_bodies_agree_with_mujoco():
    mujoco = pytest.importorskip("mujoco")
    world = world_of(actors=[PERSON | {"speed": 0}, VAN | {"speed": 0}])
    geoms, parts = ['type="plane" size="0 0 1"'], np.empty((PARTS, PART_WIDTH))
    for index in range(2):
        place_parts(world.actors, index, 0.0, parts)
        for x0, y0, z0, x1, y1, z1, radius, half_height in parts:
            block = f'type="box" pos="{(x0 + x1) / 2} {(y0 + y1) / 2} {z0}"'
            block += f' xyaxes="{x1 - x0} {y1 - y0} 0 {y0 - y1} {x1 - x0} 0"'
            block += f' size="{np.hypot(x1 - x0, y1 - y0) / 2} {radius} {half_height}"'
            geoms.append(
                block if half_height else f'type="capsule" fromto="{x0} {y0} {z0} {x1} {y1} {z1}" size="{radius}"'
            )
    scene = "".join(f"<geom {geom}/>" for geom in geoms)
    model = mujoco.MjModel.from_xml_string(f"<mujoco><worldbody>{scene}</worldbody></mujoco>")
    data, hit = mujoco.MjData(model), np.zeros(1, np.int32)
    mujoco.mj_forward(model, data)
    ranges_m, kinds, directions = cast(world)
    expected = np.array([mujoco.mj_ray(model, data, world.start, ray.copy(), None, 1, -1, hit) for ray in directions])
    expected[(expected < 0) | (expected >= 40)] = np.inf
    assert (kinds == ACTOR).sum() > 300
    np.testing.assert_allclose(ranges_m, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("actor", [PERSON, VAN])
def test_the_lidar_and_the_referee_agree_on_a_moving_body_and_the_told_balls_hold_it(actor):
    world = world_of(actors=[actor])
    for time_s in np.arange(0, 12, 0.7):
        ranges_m, kinds, directions = cast(world, time_s)
        (seen,) = np.nonzero(kinds == ACTOR)
        points, times_s = world.start + ranges_m[seen, None] * directions[seen], time_s + seen * 0.1 / len(kinds)
        assert len(seen) > 10 and np.abs(world.mover_distance(points, times_s)).max() < 0.05
        gaps_m = []
        for ball in world.mover_paths(time_s):
            centres = np.column_stack([np.interp(times_s, ball.times_s, axis) for axis in ball.positions.T])
            gaps_m.append(np.linalg.norm(points - centres, axis=1) - ball.radius_m)
        assert np.min(gaps_m, axis=0).max() < 0.02


def test_a_person_is_tall_and_slim_and_swings_the_legs():
    world = world_of(actors=[PERSON | {"from": [2, -2, 0], "to": [2, 9, 0], "phase": 0}])
    world = replace(world, start=np.array([0, 0, 0.3]))
    lidar, spans_m = Lidar(world, LEVEL, faults=[Fault.parse("rate=50")]), []
    for time_s in np.arange(1.0, 2.2, 0.02):
        points = lidar.scan(time_s, world.start[None], FACING_X).points + world.start
        body = points[(points[:, 2] > 0.1) & (points[:, 0] > 1)]
        assert 1.55 < body[:, 2].max() < 1.82 and np.ptp(body[:, 0]) < 0.7
        spans_m.append(np.ptp(body[body[:, 2] < 0.4, 1]))
    assert min(spans_m) < 0.25 and max(spans_m) > 0.55


@pytest.mark.parametrize(("name", "tallest_m"), [("hall", 1.76), ("road", 2.35)])
def test_the_people_and_the_vans_cannot_be_flown_over(name, tallest_m):
    world = load_world(name)
    x, y, _, _ = actor_pose(world.actors, 0, 0.0)
    assert world.mover_distance([x, y, tallest_m]) == pytest.approx(0, abs=1e-9)
    assert world.fence[1, 2] - world.vehicle_radius < tallest_m
