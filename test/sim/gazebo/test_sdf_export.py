"""The exported SDF is valid, and describes the world and the vehicle that the planner is told of."""

import functools
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mighty_planner.config import Config
from mighty_planner.sim.builtin import BUILT_IN
from mighty_planner.sim.scanned_world import scanned_world
from mighty_planner.sim.world import load_world
from mighty_planner.tools.cli.main import main
from mighty_planner.tools.io.parameters import read_parameters

SPECIFICATION = next(Path("/usr/share").glob("sdformat*/1.9"), None)
HARMONIC = ["--gazebo", "harmonic"]
MIXED = {
    "start": [0, 0, 2],
    "goals": [[12, 0, 2]],
    "limits": {"v_max": 3, "a_max": 5, "j_max": 20},
    "vehicle_radius": 0.1,
    "fence": [[-3, -6, 0.6], [15, 6, 4]],
    "time_limit": 60,
    "cylinders": [[6, 3, 0.4, 2.5]],
    "boxes": [
        {"min": [-4, -2, 1], "max": [-3, 2, 3]},
        {"min": [12, 2, 0], "max": [12, 4, 3]},
        {"min": [8, -3, 0], "max": [8.3, -1, 4], "present": [1.05, 3]},
        {"min": [3, 4, 1], "max": [4, 5, 3], "present": [0, 2]},
        {"min": [9, 4, 1], "max": [10, 5, 3], "present": [2.5, 1e9]},
        {"min": [1, -5, 1], "max": [2, -4, 3], "present": [2, 2]},
    ],
    "wires": [
        {"from": [2, -4, 1.5], "to": [3, 3, 3], "radius": 0.01},
        {"from": [11, -4, 3.5], "to": [11, -4, 0.5], "radius": 0.01},
    ],
    "movers": [
        {"center": [4, -3, 2.5], "scale": [4, 5, 2], "phase": 2.4, "slowness": 2, "radius": 0.5},
        {"center": [5, 1, 2.5], "scale": [-6, 0, 0], "phase": -0.7, "slowness": 4, "radius": 0.4},
    ],
}
# Like PX4's, its frame is at its feet.
X500_STAND_IN = (
    '<sdf version="1.9"><model name="x500"><pose>0 0 0.24 0 0 0</pose><link name="base_link"/></model></sdf>'
)
MODEL_CONFIG = '<model><name>x500</name><sdf version="1.9">model.sdf</sdf></model>'


@pytest.fixture
def mixed(tmp_path):
    path = tmp_path / "a <mixed> & odd name.json"
    path.write_text(json.dumps(MIXED))
    return str(path)


@pytest.fixture
def export(tmp_path):
    def run(world, *options):
        assert main(["export", world, "--out", str(tmp_path), *options]) == 0
        config = Config().with_values(read_parameters(tmp_path / "parameters.yaml"))
        return ElementTree.parse(tmp_path / "world.sdf").getroot(), config

    return run


def numbers(element, path):
    return np.array(element.findtext(path).split(), dtype=float)


def placed(element):
    pose = np.zeros(6) if element.find("pose") is None else numbers(element, "pose")
    return pose[:3], Rotation.from_euler("xyz", pose[3:])


def distance_to(part, points):
    """From points in the link's frame to one of its shapes; zero inside."""
    origin, rotation = placed(part)
    local, shape = rotation.apply(points - origin, inverse=True), part.find("geometry")[0]
    if shape.tag == "plane":
        return np.maximum(local @ numbers(shape, "normal"), 0)
    if shape.tag == "box":
        beyond = np.abs(local) - numbers(shape, "size") / 2
    else:
        across = np.hypot(local[:, 0], local[:, 1]) - numbers(shape, "radius")
        beyond = np.column_stack([across, np.abs(local[:, 2]) - numbers(shape, "length") / 2])
    return np.linalg.norm(np.maximum(beyond, 0), axis=1)


def slide_m(model, link, time_s):
    """Where the messages that Gazebo has published by then have sent a link."""
    controllers = model.findall(f"plugin[joint_name='{link.get('name')}_joint']")
    topics, position_m = [plugin.findtext("topic") for plugin in controllers], 0.0
    for trigger in model.findall("plugin[output]"):
        moment = {match.get("field"): int(match.text) for match in trigger.iter("match")}
        assert moment["sim.nsec"] % 4_000_000 == 0, "the clock never shows this time"
        if trigger.find("output").get("topic") in topics and moment["sim.sec"] + moment["sim.nsec"] / 1e9 <= time_s:
            position_m = float(trigger.findtext("output").removeprefix("data:"))
    return position_m


@functools.cache
def specified(file):
    path = SPECIFICATION / file  # Debian's package lacks a few, of things that we do not use
    return ElementTree.parse(path).getroot() if path.exists() else ElementTree.Element("element")


def unknown_names(element, rule):
    """Tags and attributes that SDF's own specification lacks. Gazebo passes over them in silence."""
    if element.tag == "plugin":
        return []
    rules = [*rule.findall("element"), *(specified(part.get("filename")) for part in rule.findall("include"))]
    known = {entry.get("name"): entry for entry in rules}
    unknown = list(set(element.attrib) - {entry.get("name") for entry in rule.findall("attribute")})
    for child in element:
        unknown += unknown_names(child, known[child.tag]) if child.tag in known else [child.tag]
    return unknown


@pytest.mark.skipif(not shutil.which("ign"), reason="needs ignition-tools and libsdformat-dev")
@pytest.mark.parametrize("options", [[], HARMONIC, ["--px4"]])
def test_sdformat_accepts_it(export, mixed, tmp_path, options):
    export(mixed, *options)
    (tmp_path / "x500").mkdir()
    (tmp_path / "x500/model.sdf").write_text(X500_STAND_IN)
    (tmp_path / "x500/model.config").write_text(MODEL_CONFIG)

    def check():
        command, environment = ["ign", "sdf", "-k", tmp_path / "world.sdf"], {**os.environ, "SDF_PATH": str(tmp_path)}
        result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)
        return result.stdout + result.stderr

    assert "Valid." in (verdict := check()) and "Error" not in verdict
    file = tmp_path / "world.sdf"
    file.write_text(file.read_text().replace("<parent>base_link", "<parent>nowhere"))
    assert "Valid." not in check()


@pytest.mark.skipif(not SPECIFICATION, reason="needs sdformat's specification, from libsdformat-dev")
@pytest.mark.parametrize(
    ("options", "frame_tag"), [([], "ignition_frame_id"), (HARMONIC, "gz_frame_id"), (["--px4"], "gz_frame_id")]
)
def test_no_tag_is_misspelt(export, mixed, options, frame_tag):
    root, _ = export(mixed, *options)
    assert unknown_names(root, specified("root.sdf")) == [frame_tag]  # which Gazebo reads although SDF lacks it


@pytest.mark.parametrize(("options", "prefix"), [([], "ignition"), (HARMONIC, "gz"), (["--px4"], "gz")])
def test_every_name_is_of_one_release(export, mixed, options, prefix):
    root, _ = export(mixed, *options)
    plugins = {(plugin.get("filename"), plugin.get("name")) for plugin in root.iter("plugin")}
    systems = {"physics": "Physics", "user-commands": "UserCommands", "scene-broadcaster": "SceneBroadcaster"}
    systems |= {"sensors": "Sensors", "odometry-publisher": "OdometryPublisher", "joint-controller": "JointController"}
    systems |= {"joint-position-controller": "JointPositionController", "triggered-publisher": "TriggeredPublisher"}
    if "--px4" in options:
        systems |= {"imu": "Imu", "air-pressure": "AirPressure", "magnetometer": "Magnetometer", "navsat": "NavSat"}
    else:
        systems["multicopter-control"] = "MulticopterVelocityControl"
        systems["multicopter-motor-model"] = "MulticopterMotorModel"
    library, space = ("gz-sim", "gz::sim") if options else ("ignition-gazebo", "ignition::gazebo")
    assert plugins == {(f"{library}-{file}-system", f"{space}::systems::{name}") for file, name in systems.items()}
    assert {part.get("type").split(".")[0] for part in root.iterfind(".//plugin/*[@type]")} == {prefix}
    for model in root.iter("model"):
        parts = {part.get("name") for part in model if part.tag in ("link", "joint")}
        for plugin in model.findall("plugin"):
            assert {e.text for e in plugin.iter() if re.fullmatch("(joint|link|comLink)_?[nN]ame", e.tag)} <= parts


@pytest.mark.parametrize("kind", ["visual", "collision"])
@pytest.mark.parametrize("time_s", [0.0, 1.04, 1.06, 2.2, 2.6, 3.1])
def test_the_shapes_are_the_worlds_at_every_time(export, mixed, kind, time_s):
    root, _ = export(mixed)
    points = np.random.default_rng(0).uniform([-5, -6, 0], [15, 6, 6], (4000, 3))
    distances = []
    for model in root.findall(".//model[@name='scenery']") + root.findall(".//model[@name='timed_boxes']"):
        for link in model.findall("link"):
            local = points - placed(link)[0] - [0, 0, slide_m(model, link, time_s)]
            distances += [distance_to(part, local) for part in link.findall(kind)]
    truth = np.maximum(load_world(mixed).static_distance(points, time_s), 0)
    np.testing.assert_allclose(np.min(distances, axis=0), truth, atol=0.011)  # a wire's ends are cut square


def test_the_turning_arms_carry_each_mover_along_its_path(export, mixed):
    root, _ = export(mixed)
    world, times_s = load_world(mixed), np.linspace(0, 40, 30)
    for index, truth in enumerate(world.mover_positions(times_s)):
        model = root.find(f".//model[@name='mover_{index}']")
        position, turned, pivot = placed(model)[0], Rotation.identity(len(times_s)), np.zeros(3)
        for joint in model.findall("joint[@type='revolute']"):
            link = model.find(f"link[@name='{joint.findtext('child')}']")
            rate = numbers(model, f"plugin[joint_name='{joint.get('name')}']/initial_velocity")
            position, pivot = position + turned.apply(placed(link)[0] - pivot), placed(link)[0]
            turned = turned * Rotation.from_rotvec(np.outer(rate * times_s, numbers(joint, "axis/xyz")))
        np.testing.assert_allclose(position + turned.apply(placed(link.find("visual"))[0]), truth, atol=1e-6)
        assert numbers(link, "visual/geometry/sphere/radius") == world.movers[index, 8]


def test_the_quadrotor_fits_its_ball_and_is_out_of_its_lidars_view(export, mixed):
    root, config = export(mixed)
    model = root.find(".//model[@name='vehicle']")
    points = np.random.default_rng(0).uniform([-0.3, -0.3, -0.05], [0.3, 0.3, 0.05], (200_000, 3))
    gaps = [distance_to(c, points - placed(link)[0]) for link in model.iter("link") for c in link.iter("collision")]
    airframe = points[np.min(gaps, axis=0) == 0]
    assert 0.23 < np.linalg.norm(airframe, axis=1).max() <= config.vehicle.radius
    origin, rotation = placed(model.find(".//sensor"))
    seen = rotation.apply(airframe - origin, inverse=True)
    assert np.arcsin(seen[:, 2] / np.linalg.norm(seen, axis=1)).max() < numbers(model, ".//vertical/min_angle")
    np.testing.assert_array_equal(placed(model)[0], MIXED["start"])


@pytest.mark.parametrize("options", [[], ["--px4"]])
def test_the_lidar_is_mounted_as_the_planner_is_told(export, mixed, options):
    changes = ["lidar.pitch=0.5", "lidar.yaw=1", "lidar.position=0.1,0,0.2", "lidar.elevation_max=30"]
    root, config = export(mixed, *options, *(f"--set={change}" for change in changes))
    np.testing.assert_allclose(numbers(root, ".//sensor/pose"), [0.1, 0, 0.2, 0, 0.5, 1])
    assert np.degrees(numbers(root, ".//vertical/max_angle")) == pytest.approx(30)
    assert (config.lidar.pitch, config.lidar.position, config.odometry.source) == (0.5, (0.1, 0, 0.2), "ros")
    assert (config.limits.v_max, config.fence.max) == (3, (15, 6, 4))
    assert config.vehicle.radius == (0.39 if options else 0.25)


def test_only_the_user_can_ask_for_more_speed_than_was_measured(export, mixed):
    Path(mixed).write_text(json.dumps({**MIXED, "limits": {**MIXED["limits"], "v_max": 15}}))
    assert export(mixed)[1].limits.v_max == 10
    assert export(mixed, "--set", "limits.v_max=12")[1].limits.v_max == 12


@pytest.mark.parametrize("name", ["hall", "road"])
def test_the_slide_and_the_arm_carry_each_actor_round_its_loop(export, name):
    root, world = export(name)[0], load_world(name)
    times_s = np.linspace(0, world.time_limit, 40)

    def travelled(model, joint):
        topic, changes = f"/model/{model.get('name')}/joint/{joint}/cmd_vel", [0.0]
        rates = [float(model.findtext(f"plugin[joint_name='{joint}']/initial_velocity"))]
        for plugin in model.findall(f"plugin/output[@topic='{topic}']/.."):
            seconds, nanoseconds = (float(match.text) for match in plugin.iter("match"))
            changes.append(seconds + nanoseconds / 1e9)
            rates.append(float(plugin.findtext("output").removeprefix("data:")))
        return np.interp(times_s, changes, np.cumsum([0, *(np.diff(changes) * rates[:-1])]))

    for index in range(len(world.actors)):
        model = root.find(f".//model[@name='actor_{index}']")
        body = model.find("link[@name='body']")
        pose, axis = numbers(body, "pose"), numbers(model, "joint[@type='prismatic']/axis/xyz")
        turned = Rotation.from_rotvec(np.outer(pose[5] + travelled(model, "body_joint"), (0, 0, 1)))
        middles = (
            pose[:3] + np.outer(travelled(model, "slide_joint"), axis) + turned.apply(numbers(body, "visual/pose")[:3])
        )
        alone = replace(world, actors=world.actors[index : index + 1])
        depth_m = 0.1 if name == "hall" else 1.0  # of the middle of the head, or of the load space
        assert alone.mover_distance(middles, times_s) == pytest.approx(-depth_m, abs=0.02)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_world_exports_whole(export, name):
    root, config = export(name, "--seed", "3")
    world = load_world(name, 3, radius=config.vehicle.radius)
    shapes = [v for model in root.iter("model") if model.get("name") != "vehicle" for v in model.iter("visual")]
    tables = (world.cylinders, world.boxes, world.wires, world.movers, world.foliage)
    assert len(shapes) == 1 + sum(map(len, tables)) + 6 * len(world.actors)
    np.testing.assert_allclose(config.fence.max, world.fence[1])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["forrest"], "forest"),
        (["forest", "--set", "vehicle.radius=0.1"], "size of Gazebo's vehicle"),
        (["forest", "--set", "odometry.source=dlio"], "odometry.source"),
        (["forest", "--seed", "-1"], "seed"),
        (["forest", "--px4", "--gazebo", "fortress"], "PX4 needs"),
    ],
)
def test_bad_input_gets_one_line_and_no_files(tmp_path, capsys, words, cause):
    assert main(["export", *words, "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not list(tmp_path.iterdir())


def test_a_scanned_place_is_refused_in_one_line(tmp_path, capsys):
    floor = np.mgrid[-2:6:0.2, -2:2:0.2, 0:1].reshape(3, -1).T
    header = f"ply\nformat ascii 1.0\nelement vertex {len(floor)}\n" + "".join(f"property float {a}\n" for a in "xyz")
    np.savetxt(tmp_path / "floor.ply", floor, header=header + "end_header", comments="")
    world = scanned_world(str(tmp_path / "floor.ply"), np.array([0.0, 0, 2]), [np.array([4.0, 0, 2])])
    (tmp_path / "world.json").write_text(json.dumps(world.to_dict()))
    assert main(["export", str(tmp_path / "world.json"), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "scanned place" in line and not (tmp_path / "out").exists()
