"""Clocks, odometry, clouds and goals as they come in the field, over DDS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Vector3
from mighty_planner.msg import Mission, Obstacle, Obstacles, Trajectory, Waypoint
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2, PointField
from tf2_msgs.msg import TFMessage

from mighty_planner.px4.frames import Pose, about_z
from mighty_planner.ros import convert
from mighty_planner.ros.node_base import LATCHED
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.nodes import simulator_node
from mighty_planner.tools.io.pointcloud2 import decode_cloud


def goal(position, frame="odom"):
    message = PoseStamped(header=convert.header(0, frame))
    message.pose.position = convert.point(position)
    return message


def test_the_clock_slows_pauses_and_jumps_back(start):
    # The lidar falls silent at the jump, so an empty map shows that it was reset.
    rig = start()
    maps = rig.listen(PointCloud2, "occupancy")
    rig.until_flying(2.5)
    rig.sim.options["pace"] = 0.5
    rig.run(0.3)
    rig.sim.options["pace"], sent = 0.0, rig.px4.setpoints
    pause = rig.user.create_timer(5.0, lambda: pause.cancel())
    while not pause.is_canceled():
        rig.sim.spinner.spin_once(timeout_sec=0.1)
    assert rig.px4.setpoints == sent
    rig.run(0.5)
    assert rig.speed > 2.5 and len(decode_cloud(maps[-1]).points) > 100
    rig.assert_smooth()

    handover = rig.sim.status.handover
    rig.sim.sensors.withheld_at = replace(rig.sim.vehicle.truth, position=np.full(3, math.nan))
    rig.sim.jump_clock(-100)
    rig.until(lambda: rig.sim.status.handover not in (0, handover))
    rig.run(1.1)
    assert rig.speed == 0 and rig.sim.status.goal_count == 0 and "clock went back" in rig.said
    assert not len(decode_cloud(maps[-1]).points)

    rig.sim.sensors.withheld_at = None
    rig.sim.send_goals([[0, 0, 2]])
    rig.until(lambda: rig.speed > 1)
    rig.assert_smooth()
    assert not rig.sim.waits_given_up


def test_a_2d_goal_keeps_the_height(start):
    rig = start(world={"start": [0, 0, 6]}, send_goals=False)
    rig.until_flying()
    rig.publisher(PoseStamped, "goal_pose").publish(goal([3, 0, 0]))
    rig.until(lambda: rig.sim.status.state == "reached")
    rig.until_at_rest()
    assert rig.position == pytest.approx([3, 0, 6], abs=0.1)


def test_it_returns_to_the_start_on_request(start):
    rig = start(send_goals=False)
    rig.until_flying()
    home = rig.position.copy()
    rig.sim.send_goals([home + (4, 0, 0), home + (4, 3, 0)])
    rig.until(lambda: rig.sim.status.state == "reached")
    assert rig.call("return_to_start").success
    rig.until(lambda: np.linalg.norm(rig.position - home - (4, 0, 0)) < 0.8)
    rig.until(lambda: rig.sim.status.state == "reached")
    assert rig.position == pytest.approx(home, abs=0.1) and rig.sim.status.goal_count > 2
    rig.assert_smooth()


def test_a_return_is_refused_on_the_ground(start):
    rig = start(airborne=False, pilot=False, send_goals=False)
    rig.run(0.5)
    answer = rig.call("return_to_start")
    assert not answer.success and "does not have the vehicle" in answer.message


def sinking(rig, speed):
    since_s = rig.sim.time_s
    return lambda state: replace(state, position=state.position - [0, 0, speed * (state.time_s - since_s)])


def frozen(rig):
    last = replace(rig.sim.vehicle.odometry(), time_s=rig.sim.time_s)
    return lambda state: last


def test_sinking_odometry_forbids_the_start(start):
    rig = start(airborne=False)
    rig.sim.spoil_odometry = sinking(rig, 0.1)
    rig.until(lambda: "disagrees with PX4" in rig.said)
    rig.run(1.5)
    refusal = rig.call("takeoff")
    assert not refusal.success and "down" in refusal.message and not rig.px4.armed


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda rig: sinking(rig, 0.5), "disagrees with PX4"),
        (frozen, "frozen"),
        (lambda rig: lambda state: replace(state, position=state.position + [0, 2, 0]), "jumped"),
    ],
    ids=["sinking", "frozen", "jumping"],
)
def test_odometry_fails_in_flight(start, fault, words):
    rig = start(vehicle_model="quadrotor", world={"cylinders": []})
    rig.until_flying(2.5)
    rig.sim.spoil_odometry = fault(rig)
    rig.until(lambda: words in rig.said, 3)
    rig.until_at_rest()
    rig.run(0.5)
    assert words in rig.said and rig.position[0] < 14 and rig.position[1:] == pytest.approx([0, 2], abs=0.6)
    rig.assert_smooth()
    assert not rig.call("resume").success


@pytest.mark.parametrize(
    ("preset", "actual", "advice"),
    [("dlio", "dlio", ""), ("ros", "ros", ""), ("fast_lio", "fast_lio", ""), ("dlio", "ros", "source to ros")],
)
def test_each_preset_flies_and_a_mismatch_is_reported(start, preset, actual, advice):
    """It flies along +y, so that the body's frame is not the world's."""
    world = {"start": [0, -4, 2], "goals": [[0, 4, 2]], "cylinders": [[0, 0.5, 0.3, 9]]}
    rig = start(settings={"odometry.source": preset}, world=world, cloud_format="custom")
    rig.sim.sensors.source = actual
    rig.until(lambda: rig.sim.status.state == "reached")
    assert rig.position == pytest.approx([0, 4, 2], abs=0.5)
    assert advice in rig.said if advice else not rig.sim.status.warnings
    rig.assert_smooth()


def test_dlio_sends_no_cloud_until_the_vehicle_moves(start):
    rig = start(airborne=False, pilot=False, cloud_format="dlio", world={"goals": [[4, 0, 2]]})
    rig.sim.sensors.withheld_at = rig.sim.vehicle.truth
    rig.until(lambda: "map/waitUntilMove" in rig.sim.status.reason)
    assert rig.call("takeoff").success
    rig.until(lambda: rig.sim.status.state == "reached", 20)
    assert not rig.sim.status.warnings
    rig.assert_smooth()


def test_it_does_not_take_off_under_a_ceiling(start):
    ceiling = {"min": [-4, -4, 1.3], "max": [4, 4, 1.4]}
    rig = start(airborne=False, pilot=False, world={"boxes": [ceiling]}, settings={"lidar.pitch": 0.8})
    rig.until(lambda: "above the vehicle" in rig.said)
    rig.run(2.5)
    assert "above the vehicle" in rig.call("takeoff").message and not rig.px4.requests


def test_a_goal_in_another_frame(start):
    rig = start(send_goals=False)
    rig.until_flying()
    goals = rig.publisher(PoseStamped, "goal_pose")
    goals.publish(goal([10, 3, 2], "map"))
    rig.until(lambda: "'map'" in rig.said and "'odom'" in rig.said, 1)
    assert rig.sim.status.goal_count == 0

    # The odometry's origin lies at (10, 0, 0) in the map, with its x along the map's y.
    link = convert.transform(0, "map", "odom", Pose(about_z(math.pi / 2), np.array([10.0, 0, 0])))
    rig.publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[link]))
    rig.run(0.2)
    goals.publish(goal([10, 3, 2], "map"))
    rig.until(lambda: rig.sim.status.state == "reached")
    rig.until_at_rest()
    assert rig.position == pytest.approx([3, 0, 2], abs=0.1) and not rig.sim.status.warnings


def test_a_waypoint_with_a_velocity_is_flown_through(start):
    rig = start(send_goals=False)
    rig.until_flying()
    through = Waypoint(position=convert.point([4, 0, 2]), velocity=Vector3(x=2.0))
    rig.publisher(Mission, "mission").publish(Mission(waypoints=[through, Waypoint(position=convert.point([8, 0, 2]))]))
    rig.until(lambda: rig.position[0] >= 4)
    assert rig.sim.vehicle.truth.velocity == pytest.approx([2, 0, 0], abs=0.5)


def test_a_hovering_vehicle_gives_way_to_a_known_path(start):
    rig = start(send_goals=False)
    rig.until_flying()
    rig.run(1)
    obstacles, began_s, gaps = rig.publisher(Obstacles, "obstacles"), rig.sim.time_s, []
    ball = Obstacle(id=7, radius=0.3, times=[0.0, 10.0], positions=[5.0, 0.1, 2.0, -10.0, 0.1, 2.0])
    for _ in range(50):  # the simulated world does not hold it, so only the topic tells of it
        obstacles.publish(Obstacles(header=convert.header(began_s, "odom"), obstacles=[ball]))
        rig.run(0.1)
        gaps.append(math.dist(rig.position, [5 - 1.5 * (rig.sim.time_s - began_s), 0.1, 2]))
    assert min(gaps) > 0.3 + rig.config.vehicle.radius


def test_malformed_messages_are_counted_and_dropped(start):
    rig = start(world={"goals": [[10, 0, 2]]})
    rig.until_flying(1.0)
    fields = [PointField(name=name, offset=4 * index, datatype=7, count=1) for index, name in enumerate("xyz")]
    odometry, link = Odometry(), convert.transform(0, "map", "odom", Pose(np.eye(3), np.full(3, math.nan)))
    odometry.pose.pose.position.x = math.nan
    messages = [
        ("cloud", PointCloud2(height=1, width=10**9, point_step=12, fields=fields, data=bytes(24))),
        ("cloud", PointCloud2(height=1, width=2, point_step=12, data=bytes(24))),
        ("odom", odometry),
        ("goal_pose", goal([math.nan, 0, 2])),
        ("waypoints", Path(poses=[goal([1, 0, 2], "a"), goal([1, 0, 2], "b")])),
        ("mission", Mission(waypoints=[Waypoint(velocity=Vector3(x=math.inf))])),
        ("obstacles", Obstacles(obstacles=[Obstacle(times=[0.0], positions=[1.0])])),
        ("obstacles", Obstacles(obstacles=[Obstacle(times=[1.0, 1.0], positions=[0.0] * 6)])),
        ("/tf", TFMessage(transforms=[link])),
    ]
    for count, (topic, message) in enumerate(messages, 1):
        rig.publisher(type(message), topic, readers=1 + (topic == "odom")).publish(message)
        rig.until(lambda count=count: rig.sim.status.dropped == count, 1)
    trajectories = rig.publisher(Trajectory, "trajectory")
    for knots in ([0.0] * 5, [math.nan] * 18, [1.0] * 18):
        claims = {"handover": rig.sim.stream.handover, "id": 10**6, "restart": True}
        trajectories.publish(Trajectory(knots=knots, durations=[1.0], yaws=[0.0], **claims))
    rig.until(lambda: rig.sim.status.state == "reached")
    assert rig.nodes["setpoint_node"].dropped == 4 and rig.position == pytest.approx([10, 0, 2], abs=0.5)
    rig.assert_smooth()


@pytest.mark.parametrize("cloud_format", ["livox", "custom"])
def test_a_driver_at_50_hz_is_flown_at_full_speed(start, monkeypatch, cloud_format):
    monkeypatch.setattr(simulator_node, "with_ordinary", lambda _: (Fault.parse("rate=50"),))
    rig = start(cloud_format=cloud_format)
    rig.until_flying(2.9)
    assert rig.nodes["planner_node"]._cloud_topic.frames_a_scan == 5
    rig.run(3)
    assert rig.speed > 2.5
