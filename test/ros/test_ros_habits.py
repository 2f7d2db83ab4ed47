"""Parameters, names, diagnostics, RViz and the doctor."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from mighty_planner.msg import Obstacle, Obstacles, Trajectory
from rclpy.parameter import Parameter
from scipy.spatial import ConvexHull
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.ros.markers import edges_of
from mighty_planner.ros.node_base import LATCHED, NodeBase
from mighty_planner.ros.planner_node import PlannerNode
from mighty_planner.sim.nodes.demo import overrides
from mighty_planner.tools.cli.main import main
from mighty_planner.tools.doctor import examination
from mighty_planner.tools.doctor.listener import Listener
from mighty_planner.tools.io.messages import links_of
from mighty_planner.tools.io.transform_tree import TransformTree

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("file", ["defaults.yaml", "vehicle.yaml"])
def test_ros_reads_the_shipped_files_and_parameters_are_described(ros, file):
    node = NodeBase("reader", cli_args=["--ros-args", "--params-file", str(ROOT / "config" / file)])
    assert (node.config == Config()) == (file == "defaults.yaml")
    for parameter in Config().parameters():
        assert parameter.meaning in node.describe_parameter(parameter.name).description
    assert node.describe_parameter("limits.v_max").floating_point_range[0].to_value == 20
    node.destroy_node()


@pytest.mark.parametrize("source", ["dlio", "fast_lio"])
def test_open_sky_is_refused_with_a_lidar_odometry(ros, source):
    with pytest.raises(InputError, match="open_sky needs an odometry that does not rest on the lidar"):
        NodeBase("sky", parameter_overrides=overrides({"lidar.open_sky": True, "odometry.source": source}))
    NodeBase("sky", parameter_overrides=overrides({"lidar.open_sky": True, "odometry.source": "ros"})).destroy_node()


def test_limits_change_in_flight_and_nothing_else_does(start):
    rig = start()
    planner = rig.nodes["planner_node"]
    rig.until_flying(2.9)
    for name, value in [("limits.v_max", 99), ("limits.v_max", 0.0), ("limits.v_max", "x"), ("vehicle.radius", 0.1)]:
        assert not planner.set_parameters([Parameter(name, value=value)])[0].successful
    assert planner.set_parameters([Parameter("limits.v_max", value=1)])[0].successful
    rig.run(3)
    assert 0.5 < rig.speed < 1.001
    rig.assert_smooth()


def test_names_stay_in_the_namespace_and_are_documented(start):
    rig = start(namespace="/left")
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    rig.until(lambda: {"/left/mighty_planner", "/left/mighty_setpoint"} <= {d.status[0].name for d in diagnostics}, 60)
    manual = (ROOT / "docs/topics.md").read_text()
    for node in rig.nodes.values():
        names = {entity.topic_name for entity in (*node.publishers, *node.subscriptions)} - {"/parameter_events"}
        assert {name for name in names if not name.startswith("/left/")} <= {
            "/clock",
            "/diagnostics",
            "/tf",
            "/tf_static",
        }
        for name in names:
            assert f"`{re.sub(r'^/left/|_v[0-9]+$', '', name)}`" in manual


def test_a_replaying_planner_cannot_steer_the_vehicle(start):
    rig = start(send_goals=False)
    rig.until_flying()
    values = {p.name: p.value for p in rig.config.parameters()} | {"use_sim_time": True, "replay": True}
    remaps = ["--ros-args", "-r", "status:=other_status", "-r", "__node:=replayer"]
    replayer = PlannerNode(namespace=rig.user.get_namespace(), parameter_overrides=overrides(values), cli_args=remaps)
    try:
        rig.sim.spinner.add_node(replayer)
        heard = rig.listen(Trajectory, "trajectory")
        rig.call("hold")
        rig.until(lambda: rig.sim.status.state == "holding")
        rig.sim.send_goals([[8, 0, 2]])
        rig.until(lambda: any(m.handover == 0 and m.knots[-9] > 1 for m in heard))
        rig.run(0.5)
        assert np.abs(np.array(rig.flown) - [0, 0, 2]).max() < 1e-3
    finally:
        rig.sim.spinner.remove_node(replayer)
        replayer.destroy_node()


@pytest.mark.parametrize("source", ["dlio", "fast_lio"])
def test_the_rviz_layout_shows_what_the_nodes_publish(start, source):
    layout = yaml.safe_load((ROOT / "rviz/mighty.rviz").read_text())["Visualization Manager"]
    displays = {d["Topic"]["Value"][1:]: d for d in layout["Displays"] if "Topic" in d}
    kinds = {"PointCloud2": PointCloud2, "MarkerArray": MarkerArray}
    rig = start(settings={"odometry.source": source, "movers.track": False})
    heard = {topic: rig.listen(kinds[d["Class"].split("/")[1]], topic) for topic, d in displays.items()}
    tree = TransformTree()
    for topic, qos in (("/tf", 10), ("/tf_static", LATCHED)):
        rig.user.create_subscription(TFMessage, topic, lambda message: tree.add(links_of(message)), qos)
    rig.until_flying(2)
    ball = Obstacle(radius=0.3, times=[0.0], positions=[5.0, 4.0, 2.0])
    rig.publisher(Obstacles, "obstacles").publish(Obstacles(obstacles=[ball]))
    rig.run(2)

    markers = [marker for message in heard["markers"] for marker in message.markers]
    assert {marker.ns for marker in markers} == set(displays["markers"]["Namespaces"])
    assert any(marker.ns == "tracks" and marker.action == Marker.DELETE for marker in markers)
    fixed = layout["Global Options"]["Fixed Frame"]
    assert {message.header.frame_id for message in (*markers, *heard["occupancy"])} == {fixed}
    (tool,) = [tool for tool in layout["Tools"] if "Topic" in tool]
    assert rig.user.count_subscribers(tool["Topic"]["Value"][1:]) == 1
    lidar = tree.lookup(fixed, heard["cloud"][-1].header.frame_id)
    assert lidar.position == pytest.approx(rig.position, abs=0.6)
    assert lidar.rotation[2, 0] == pytest.approx(-np.sin(rig.config.lidar.pitch), abs=0.15)


def test_a_polytopes_edges_are_those_of_its_hull():
    corners = np.random.default_rng(0).normal(size=(12, 3))
    hull = ConvexHull(corners)
    ends = edges_of(hull.equations * [1, 1, 1, -1])
    nearest = np.linalg.norm(ends[:, None] - corners, axis=2)
    assert nearest.min(axis=1).max() < 1e-6
    expected = {frozenset((face[i], face[i - 1])) for face in hull.simplices for i in range(3)}
    assert {frozenset(pair) for pair in nearest.argmin(axis=1).reshape(-1, 2)} == expected


def findings(rig, settings=None, cloud="cloud", odom="odom"):
    rig.user.set_parameters([Parameter("use_sim_time", value=True)])
    listener = Listener(rig.user, rig.config.with_values(settings or {}), cloud, odom)
    for _ in range(30):
        listener.look_around()
        rig.run(0.1)
    return "\n".join(map(str, examination.findings(listener)))


def test_the_doctor_passes_a_sound_vehicle(start):
    rig = start(airborne=False, pilot=False)
    rig.until(lambda: rig.px4.position_is_valid)
    said = findings(rig)
    assert "FAIL" not in said and "odometry and PX4 agree" in said and "at 10.0 Hz" in said
    assert re.search(r"at 100 Hz and [012]?0 ms late", said)


def test_the_doctor_names_wrong_topics_a_wrong_preset_and_px4s_namespace(start):
    rig = start(world={"start": [0, -4, 2], "goals": [[0, 4, 2]]})
    rig.until_flying()
    said = findings(rig, {"odometry.source": "ros", "px4.namespace": "/px4_1"}, cloud="livox/lidar")
    namespace = rig.user.get_namespace()
    for words in ("set odometry.source to dlio", f"name one of {namespace}/cloud", f"PX4 is heard on {namespace}/fmu"):
        assert words in said


def test_the_doctor_does_not_offer_the_nodes_own_outputs_as_inputs(start):
    rig = start(airborne=False, pilot=False)
    rig.until(lambda: rig.px4.position_is_valid)
    said = findings(rig, cloud="wrong_cloud", odom="wrong_odom")
    for topic in ("cloud", "odom"):
        assert f"name one of {rig.user.get_namespace()}/{topic} with" in said


def test_the_doctor_command_reports_silence_and_refuses_bad_names(capsys):
    assert main(["doctor", "--seconds", "1", "--namespace", "nobody"]) == 1
    said = capsys.readouterr().out
    assert "/nobody/dlio/odom_node/odom" in said and "/nobody/fmu/out/vehicle_status" in said
    for option in ("--namespace", "--cloud", "--odom"):
        assert main(["doctor", option, "not a name"]) == 2
