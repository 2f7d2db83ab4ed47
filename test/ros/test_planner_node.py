"""The planner node alone, among publishers that play the lidar's driver and the odometry."""

import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import count

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from mighty_planner.msg import Limits, Status
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from sensor_msgs.msg import PointCloud2, PointField
from tf2_msgs.msg import TFMessage

from mighty_planner.px4.frames import IDENTITY
from mighty_planner.ros import convert
from mighty_planner.ros.batches import BatchSubscription
from mighty_planner.ros.load import Load
from mighty_planner.ros.node_base import LATCHED
from mighty_planner.ros.planner_node import PlannerNode
from mighty_planner.sim.nodes.demo import overrides
from mighty_planner.tools.io.pointcloud2 import XYZ_LAYOUT, encode_cloud
from mighty_planner.types import Scan

_numbers = count()


class Bench:
    """A planner node, and a node that sends it odometry as DLIO does."""

    def __init__(self, stack, values):
        self.namespace = f"/bench_{next(_numbers)}"
        self._stack, self._spinner = stack, SingleThreadedExecutor()
        self.dlio = self.node("dlio")
        self.planner = self._own(PlannerNode(namespace=self.namespace, parameter_overrides=overrides(values)))
        self._odometry = self.dlio.create_publisher(Odometry, "odom", 1)
        self._transforms = self.dlio.create_publisher(TFMessage, "/tf", 10)
        self.calibrating, self.sends_transform = True, False
        self.dlio.create_timer(0.02, self._send_odometry)
        self.statuses = self.listen(Status, "status")

    def node(self, name):
        return self._own(Node(name, namespace=self.namespace, start_parameter_services=False))

    def listen(self, kind, topic, qos=100):
        heard = []
        self.dlio.create_subscription(kind, topic, heard.append, qos)
        return heard

    def until(self, condition):
        end_s = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < end_s, self.statuses[-1:]
            self._spinner.spin_once(timeout_sec=0.05)

    def replans(self, number):
        wanted = len(self.statuses) + number
        self.until(lambda: len(self.statuses) >= wanted)

    def _own(self, node):
        self._spinner.add_node(node)
        self._stack.callback(node.destroy_node)
        self._stack.callback(self._spinner.remove_node, node)
        return node

    def _send_odometry(self):
        now_s = time.time()
        message = Odometry(header=convert.header(now_s, "odom"), child_frame_id="base_link")
        message.pose.pose.position.x = 0.0 if self.calibrating else 0.001 * (1 + now_s % 1)
        self._odometry.publish(message)
        if self.sends_transform:  # with the odometry's frames and stamp, as the planner's has; x = 0 tells them apart
            self._transforms.publish(TFMessage(transforms=[convert.transform(now_s, "odom", "base_link", IDENTITY)]))


@pytest.fixture
def bench(ros):
    with ExitStack() as stack:
        yield lambda **values: Bench(stack, values)


def test_a_drivers_silent_cloud_forbids_the_takeoff(bench):
    bench = bench()
    bench.node("driver").create_publisher(PointCloud2, "cloud", 1)
    bench.until(lambda: bench.planner.count_publishers("cloud"))
    bench.replans(20)
    assert all(status.takeoff_blocker for status in bench.statuses)
    bench.until(lambda: bench.statuses[-1].takeoff_blocker == "no usable cloud has arrived")


def test_only_a_cloud_that_dlio_alone_advertises_may_be_withheld_before_takeoff(bench):
    bench = bench()
    bench.dlio.create_publisher(PointCloud2, "cloud", 1)
    bench.until(lambda: bench.statuses and not bench.statuses[-1].takeoff_blocker)
    bench.node("driver").create_publisher(PointCloud2, "cloud", 1)
    bench.until(lambda: bench.statuses[-1].takeoff_blocker == "no usable cloud has arrived")


def test_the_limits_are_published_at_the_start_and_on_each_change(bench):
    bench = bench(**{"limits.v_max": 3})
    limits = bench.listen(Limits, "limits", LATCHED)
    bench.until(lambda: limits)
    assert not bench.planner.set_parameters([Parameter("limits.v_max", value=99)])[0].successful
    assert bench.planner.set_parameters([Parameter("limits.a_max", value=2)])[0].successful
    bench.until(lambda: len(limits) == 2)
    assert limits == [Limits(v_max=3.0, a_max=a_max, j_max=20.0, yaw_rate_max=1.0) for a_max in (5.0, 2.0)]
    late = bench.listen(Limits, "limits", LATCHED)
    bench.until(lambda: late)
    assert late[0] == limits[1]


def test_a_replaying_planner_sets_no_limits(bench):
    bench = bench(replay=True)
    assert bench.planner.set_parameters([Parameter("limits.v_max", value=9)])[0].successful
    assert not [publisher for publisher in bench.planner.publishers if publisher.msg_type is Limits]


def test_a_second_planner_refuses_to_start_unless_it_replays(bench):
    bench = bench()
    arguments = ["--ros-args", "-r", f"__ns:={bench.namespace}"]
    command = [sys.executable, "-m", "mighty_planner.ros.planner_node", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2 and "running twice" in result.stderr.splitlines()[-1]
    with subprocess.Popen([*command, "-p", "replay:=true"], stderr=subprocess.PIPE, text=True) as replayer:
        try:
            assert any(line.endswith("ready\n") for line in replayer.stderr)
        finally:
            replayer.terminate()


def planners_own(messages):
    return [link for message in messages for link in message.transforms if link.transform.translation.x]


def test_no_transform_is_claimed_while_dlio_calibrates_or_after_it_has_sent_its_own(bench):
    bench = bench()
    heard = bench.listen(TFMessage, "/tf")
    bench.replans(50)
    assert not heard
    bench.calibrating = False
    bench.replans(2)
    bench.sends_transform = True
    bench.replans(30)
    assert heard and not planners_own(heard)


def test_the_bodys_transform_is_published_until_someone_else_does(bench):
    bench = bench()
    heard, bench.calibrating = bench.listen(TFMessage, "/tf"), False
    bench.until(lambda: len(planners_own(heard)) > 20)
    bench.sends_transform = True
    bench.replans(10)
    heard.clear()
    bench.replans(10)
    assert heard and not planners_own(heard)


def test_the_lidars_transform_is_withdrawn_once_someone_else_publishes_it(bench):
    bench = bench(**{"lidar.position": (0.1, 0.0, 0.0)})
    heard, bench.calibrating = bench.listen(TFMessage, "/tf_static", LATCHED), False
    driver, cloud = bench.node("driver"), encode_cloud(Scan(0.0, np.ones((1, 3))), XYZ_LAYOUT, PointField)
    clouds = driver.create_publisher(PointCloud2, "cloud", 1)
    driver.create_timer(0.1, lambda: clouds.publish(PointCloud2(header=convert.header(time.time(), "lidar"), **cloud)))
    bench.until(lambda: planners_own(heard))
    mount = TFMessage(transforms=[convert.transform(0.0, "base_link", "lidar", IDENTITY)])
    driver.create_publisher(TFMessage, "/tf_static", LATCHED).publish(mount)
    bench.replans(20)
    late = bench.listen(TFMessage, "/tf_static", LATCHED)
    bench.replans(20)
    assert late == [mount]


def test_a_goal_in_the_bodys_frame_needs_no_published_transform(bench):
    bench = bench()
    goals = bench.dlio.create_publisher(PoseStamped, "goal_pose", 1)
    bench.until(lambda: bench.statuses and bench.statuses[-1].header.frame_id and goals.get_subscription_count())
    goals.publish(PoseStamped(header=convert.header(0.0, "base_link")))
    bench.until(lambda: bench.statuses[-1].goal_count)


@pytest.mark.parametrize(
    ("spacing_s", "kept"), [(0.0, list(range(10, 20))), (0.025, [10, 13, 16, 19]), (float("inf"), [19])]
)
def test_a_batch_holds_the_newest_messages_and_no_backlog(bench, spacing_s, kept):
    bench = bench()
    batches = BatchSubscription(bench.dlio, Odometry, "batched", QoSProfile(depth=10))
    publisher = bench.dlio.create_publisher(Odometry, "batched", 20)
    bench.until(publisher.get_subscription_count)
    for step in range(20):
        publisher.publish(Odometry(header=convert.header(1.85 + step / 100), child_frame_id=str(step)))
    assert publisher.wait_for_all_acked(Duration(seconds=30))
    bench.replans(2)  # the executor spins, and takes none
    assert [int(message.child_frame_id) for message in batches.take(spacing_s)] == kept
    assert not batches.take()


@pytest.mark.parametrize(("source", "cloud"), [("dlio", "livox"), ("fast_lio", "custom")])
def test_an_overloaded_planner_arrives_on_thinned_inputs_and_says_so(start, monkeypatch, source, cloud):
    monkeypatch.setattr(Load, "overloaded", True)
    world = {"goals": [[8, 0, 2]], "cylinders": [[4, 0, 0.4, 9]]}
    rig = start(settings={"odometry.source": source}, world=world, cloud_format=cloud)
    rig.until(lambda: rig.sim.status.state == "reached")
    assert "overloaded" in rig.said and rig.position == pytest.approx([8, 0, 2], abs=0.5)
    rig.assert_smooth()
