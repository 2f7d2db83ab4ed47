"""The launch file, the model and the bridge file agree. `launch` is not on PyPI, so a recorder stands in for it."""

import os
import runpy
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace
from xml.etree import ElementTree

import pytest
import yaml

import mighty_planner.ros
from mighty_planner.errors import InputError

ROOT = Path(__file__).parents[3]
PX4_FIRMWARE = "PX4-Autopilot/build/px4_sitl_default/bin/px4"
ROS_MODULES = (
    "ament_index_python ament_index_python.packages launch launch.actions launch.event_handlers "
    "launch_ros launch_ros.actions launch_ros.parameter_descriptions"
)


class Recorder(ModuleType):
    """Whatever is imported from it returns what it was called with."""

    def __getattr__(self, kind):
        if kind.startswith("__"):
            raise AttributeError(kind)
        return lambda *given, **options: SimpleNamespace(kind=kind, given=given, **options)


@pytest.fixture
def launch(monkeypatch, tmp_path):
    for name in ROS_MODULES.split():
        monkeypatch.setitem(sys.modules, name, Recorder(name))
    sys.modules["ament_index_python.packages"].get_package_share_directory = lambda package: str(ROOT)
    for program in ("ign", "gz", "MicroXRCEAgent", PX4_FIRMWARE):
        (tmp_path / program).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / program).touch(0o755)
    (tmp_path / "ign").write_text("#!/bin/sh\necho 6.16.0\n")
    (tmp_path / "gz").write_text("#!/bin/sh\necho 9.1.0; echo 8.10.0\n")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("IGN_IP", "GZ_IP"):
        monkeypatch.delenv(name, raising=False)

    def run(**arguments):
        *declared, start = runpy.run_path(str(ROOT / "launch/gazebo.launch.py"))["generate_launch_description"]().given[
            0
        ]
        defaults = {argument.given[0]: argument.default_value for argument in declared}
        actions = start.function(SimpleNamespace(launch_configurations={**defaults, "world": "gate", **arguments}))
        programs = {Path(a.cmd[0]).name: a for a in actions if a.kind == "ExecuteProcess"}
        (sdf_file,) = (Path(word) for p in programs.values() for word in p.cmd if word.endswith(".sdf"))
        (ending,) = (a.given[0].on_shutdown for a in actions if a.kind == "RegisterEventHandler")
        nodes = {a.executable: a for a in actions if a.kind == "Node"}
        return SimpleNamespace(programs=programs, nodes=nodes, sdf_file=sdf_file, end=ending)

    yield run
    sys.modules.pop("mighty_planner.ros.launching", None)
    vars(mighty_planner.ros).pop("launching", None)


def gazebo_topics(sdf_file):
    """What Gazebo's systems make of the file: each topic's type and direction."""
    world = ElementTree.parse(sdf_file).find("world")
    vehicle = world.find("model[@name='vehicle']")
    topics = {
        f"/world/{world.get('name')}/clock": ("Clock", "GZ_TO_ROS"),
        vehicle.findtext(".//sensor[@type='gpu_lidar']/topic") + "/points": ("PointCloudPacked", "GZ_TO_ROS"),
        vehicle.findtext("plugin/odom_topic"): ("Odometry", "GZ_TO_ROS"),
    }
    for controller in vehicle.findall("plugin[velocityGain]"):
        topic = f"/{controller.findtext('robotNamespace')}/{controller.findtext('commandSubTopic')}"
        assert vehicle.find("plugin/output").get("topic") == topic, "nothing starts the motors"
        topics[topic] = ("Twist", "ROS_TO_GZ")
    assert {trigger.get("topic") for trigger in world.iter("input")} <= set(topics)
    return topics


@pytest.mark.parametrize(("px4", "pilot"), [("false", "gazebo_node"), ("true", "setpoint_node")])
def test_topics_agree_among_the_model_the_bridge_and_the_nodes(launch, px4, pilot):
    started = launch(px4=px4, namespace="left")
    assert set(started.nodes) == {"parameter_bridge", "planner_node", pilot, "rviz2"}
    entries = yaml.safe_load(Path(started.nodes["parameter_bridge"].parameters[0]["config_file"]).read_text())
    bridged = {e["gz_topic_name"]: (e["gz_type_name"].removeprefix("gz.msgs."), e["direction"]) for e in entries}
    if px4 == "true":
        del bridged["/vehicle/cmd_vel"]
    assert bridged == gazebo_topics(started.sdf_file)
    assert {e["ros_topic_name"] for e in entries} == {"/clock", "cloud", "odom", "cmd_vel"}
    assert {node.namespace for node in started.nodes.values()} == {"left"}
    for name in ("planner_node", pilot):
        assert started.nodes[name].parameters[0]["use_sim_time"] and not started.nodes[name].remappings
    fixed_frame = started.nodes["rviz2"].arguments[-1]
    assert fixed_frame == ElementTree.parse(started.sdf_file).findtext(".//odom_frame")


def test_the_default_is_a_running_fortress_on_this_machine_alone(launch):
    started = launch(speed="0.5")
    assert list(started.programs) == ["ign"]
    gazebo = started.programs["ign"]
    assert " ".join(gazebo.cmd).startswith("ign gazebo --force-version 6 -r -z 125 ") and "-s" not in gazebo.cmd
    assert gazebo.additional_env["IGN_IP"] == started.nodes["parameter_bridge"].additional_env["IGN_IP"] == "127.0.0.1"
    assert started.sdf_file.exists()
    started.end(None, None)
    assert not started.sdf_file.parent.exists()


@pytest.mark.parametrize(("on_vision", "gnss_setting"), [(False, "EKF2_GPS_CTRL 7"), (True, "EKF2_GPS_CTRL 0")])
def test_px4_gets_the_file_of_its_mode_and_the_vision_node_outlasts_the_launch(
    launch, tmp_path, on_vision, gnss_setting
):
    (tmp_path / "mine.yaml").write_text(f"px4: {{external_vision: {on_vision}}}")
    started = launch(px4="true", config=str(tmp_path / "mine.yaml"))
    script = Path(started.programs["px4"].additional_env["PATH"].split(os.pathsep)[0], "px4-rc.simulator").read_text()
    assert f"param set {gnss_setting}\n" in script and "param set UXRCE_DDS_SYNCT 0\n" in script
    assert ("vision_node" in started.nodes) == on_vision
    if on_vision:
        assert started.nodes["vision_node"].respawn and float(started.nodes["vision_node"].sigterm_timeout) > 3600


def test_px4_attaches_to_the_exported_vehicle(launch, tmp_path):
    started = launch(px4="true", gui="false", namespace="/left")
    assert set(started.programs) == {"gz", "px4", "MicroXRCEAgent"} and "-s" in started.programs["gz"].cmd
    px4, world = started.programs["px4"].additional_env, ElementTree.parse(started.sdf_file).find("world")
    assert (px4["PX4_GZ_WORLD"], px4["PX4_UXRCE_DDS_NS"]) == (world.get("name"), "left")
    assert world.findtext(f"model[@name='{px4['PX4_GZ_MODEL_NAME']}']/include/uri") == "model://x500"
    models = started.programs["gz"].additional_env["GZ_SIM_RESOURCE_PATH"].split(os.pathsep)[0]
    assert Path(models) == tmp_path.resolve() / "PX4-Autopilot/Tools/simulation/gz/models"


def test_a_parameter_file_reaches_both_the_model_and_the_nodes(launch, tmp_path):
    (tmp_path / "mine.yaml").write_text("lidar: {pitch: 0.5}")
    started = launch(config="~/mine.yaml")
    assert started.nodes["planner_node"].parameters[0]["lidar.pitch"] == 0.5
    assert ElementTree.parse(started.sdf_file).findtext(".//sensor/pose").split()[4] == "0.5"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"seed": "x"}, "seed"),
        ({"speed": "nan"}, "speed"),
        ({"gazebo": "garden"}, "fortress or harmonic"),
        ({"gazebo": "fortress", "px4": "true"}, "PX4 needs"),
        ({"render_engine": "optix"}, "ogre or ogre2"),
        ({"px4": "true", "px4_dir": "/nowhere"}, "make px4_sitl"),
    ],
)
def test_a_bad_argument_is_named(launch, arguments, cause):
    with pytest.raises(InputError, match=cause):
        launch(**arguments)


@pytest.mark.usefixtures("launch")
def test_the_simulators_launch_file_names_a_bad_seed_too():
    actions = runpy.run_path(str(ROOT / "launch/sim.launch.py"))["actions"]
    with pytest.raises(InputError, match="seed must be"):
        actions({"world": "gate", "seed": "x"})


@pytest.mark.usefixtures("launch")
@pytest.mark.parametrize("topic", ["goal_pose", "waypoints", "mission"])
def test_the_replays_launch_file_plays_each_kind_of_goal(topic):
    actions = runpy.run_path(str(ROOT / "launch/replay.launch.py"))["actions"]
    given = {"bag": "flight", "namespace": "", "config": "", "rate": "1", "loop": "0", "rviz": "0", "frame": "odom"}
    on_planner, on_player, *_ = actions(given)
    command = on_planner.given[0].on_stderr(SimpleNamespace(text=b"[mighty_planner]: ready")).cmd
    assert f"/{topic}" in command and f"/{topic}:=/mighty_replay/{topic}" in command
    assert "--start-paused" in command and "--delay" not in command  # or /clock would run, and then jump back
    wait = on_player.given[0].on_stderr(SimpleNamespace(text=b"Opened database"))
    assert wait.period > 3  # or DDS may lose a goal at the bag's start
    assert f"/{command[-1].removeprefix('__node:=')}/resume" in wait.actions[0].cmd


@pytest.mark.usefixtures("launch")
def test_the_viewers_launch_file_starts_only_rviz_and_takes_no_heavy_topic():
    actions = runpy.run_path(str(ROOT / "launch/view.launch.py"))["actions"]
    (rviz,) = actions({"namespace": "left", "cloud": "livox/lidar", "frame": "map", "use_sim_time": "false"})
    assert rviz.executable == "rviz2" and rviz.arguments[-1] == "map"
    displays = yaml.safe_load(Path(rviz.arguments[1]).read_text())["Visualization Manager"]["Displays"]
    shown = {dict(rviz.remappings)[d["Topic"]["Value"]]: d["Enabled"] for d in displays if "Topic" in d}
    assert {topic for topic in shown if shown[topic]} == {"/left/markers", "/left/occupancy_coarse"}
    assert {topic for topic in shown if not shown[topic]} == {"/left/livox/lidar", "/left/occupancy"}


def test_a_missing_gazebo_names_its_package(launch, tmp_path):
    (tmp_path / "ign").unlink()
    with pytest.raises(InputError, match=r"Fortress was not found; install ros-humble-ros-gz$"):
        launch(gazebo="fortress")
    (tmp_path / "gz").write_text("#!/bin/sh\necho 7.9.0\n")
    with pytest.raises(InputError, match="ros-humble-ros-gz or ros-humble-ros-gzharmonic"):
        launch()


@pytest.mark.parametrize("chosen", [True, False], ids=["chosen", "the only one installed"])
def test_harmonic_runs_a_world_with_harmonics_names(launch, tmp_path, chosen):
    if not chosen:
        (tmp_path / "ign").write_text("#!/bin/sh\necho 'sdf: Utilities for SDF files.'\n")
    started = launch(gazebo="harmonic" if chosen else "auto")
    assert " ".join(started.programs["gz"].cmd).startswith("gz sim --force-version 8 ")
    assert "ignition" not in started.sdf_file.read_text() and "gazebo_node" in started.nodes
