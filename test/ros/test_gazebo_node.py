"""The planner and the adapter on real DDS, with this test in the bridge's place."""

import random
import time
from pathlib import Path

import pytest
import yaml
from geometry_msgs.msg import Twist
from mighty_planner.msg import Status
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_srvs.srv import Trigger

from mighty_planner.config import Config
from mighty_planner.ros import convert
from mighty_planner.sim.gazebo.sensors import SENSOR_SETTINGS
from mighty_planner.sim.nodes.demo import node_processes

BRIDGE = yaml.safe_load((Path(__file__).parents[2] / "gazebo/bridge.yaml").read_text())
NAMESPACE = "/in_gazebo"


class Bridge(Node):
    """Reports a vehicle that stays wherever it is put. It trembles, since a dead stop is taken for frozen odometry."""

    def __init__(self):
        super().__init__("bridge", namespace=NAMESPACE)
        self.position, self.command, self.status = [0.0, 0.0, 2.0], None, Status()
        self.odometry = self.create_publisher(Odometry, "odom", 10)
        self.create_subscription(Twist, "cmd_vel", lambda message: setattr(self, "command", message), 10)
        self.create_subscription(Status, "status", lambda message: setattr(self, "status", message), 10)
        self.create_timer(0.02, self.report)
        self.spinner = SingleThreadedExecutor()
        self.spinner.add_node(self)

    def report(self):
        message = Odometry(header=convert.header(time.time(), "odom"), child_frame_id="base_link")
        message.pose.pose.position = convert.point([x + random.gauss(0, 1e-7) for x in self.position])
        self.odometry.publish(message)

    def until(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, f"still waiting, with {self.status} and {self.command}"
            self.spinner.spin_once(timeout_sec=0.1)


@pytest.fixture(scope="module")
def bridge(ros):
    config, node = Config().with_values(SENSOR_SETTINGS), Bridge()
    with node_processes(["planner_node", "gazebo_node"], config, "-r", f"__ns:={NAMESPACE}"):
        node.until(lambda: node.status.handover and node.command, seconds=550)  # the kernels may need compiling
        yield node
    node.destroy_node()


@pytest.mark.parametrize(
    "entry", [e for e in BRIDGE if e["ros_topic_name"] != "/clock"], ids=lambda e: e["ros_topic_name"]
)
def test_our_nodes_are_at_the_other_end_of_each_bridged_topic(bridge, entry):
    inward = entry["direction"] == "GZ_TO_ROS"
    ends_of = bridge.get_subscriptions_info_by_topic if inward else bridge.get_publishers_info_by_topic
    topic = f"{NAMESPACE}/{entry['ros_topic_name']}"
    bridge.until(lambda: ends_of(topic))
    assert {end.topic_type for end in ends_of(topic)} == {entry["ros_type_name"]}
    assert all(end.node_name.startswith("mighty_") for end in ends_of(topic))


def test_a_vehicle_that_sinks_is_told_to_climb(bridge):
    bridge.position[2] -= 0.1
    bridge.until(lambda: bridge.command.linear.z > 0.1)
    assert bridge.command.linear.x == pytest.approx(0, abs=1e-6)


def test_hold_and_resume_reach_the_planner(bridge):
    for service, held in (("hold", True), ("resume", False)):
        client = bridge.create_client(Trigger, service)
        bridge.until(client.service_is_ready)
        answer = client.call_async(Trigger.Request())
        bridge.until(lambda: answer.done() and ("held by request" in bridge.status.reason) == held)  # noqa: B023
        assert answer.result().success
