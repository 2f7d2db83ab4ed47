"""The real nodes and the simulator, talking over DDS, and stepped from a test."""

import json
from contextlib import ExitStack

import numpy as np
from rclpy.node import Node
from std_srvs.srv import Trigger

from mighty_planner.ros.planner_node import PlannerNode
from mighty_planner.ros.setpoint_node import SetpointNode
from mighty_planner.sim.nodes.demo import node_processes, overrides
from mighty_planner.sim.nodes.simulator_node import SimulatorNode

# A hall 40 m long, with one pillar on the straight way to the goal.
HALL = {
    "start": [0, 0, 2],
    "goals": [[30, 0, 2]],
    "limits": {"v_max": 3, "a_max": 5, "j_max": 20},
    "vehicle_radius": 0.25,
    "fence": [[-4, -5, 0.8], [35, 5, 7]],
    "time_limit": 40,
    "cylinders": [[16, 0, 0.4, 9]],
    "boxes": [{"min": [-6, y, 0], "max": [38, y + 0.3, 9]} for y in (-6.3, 6)],
}


class Rig:
    """Keyword arguments are the simulator's options, and `settings` the parameters of all three nodes."""

    def __init__(self, folder, namespace, settings=None, world=None, apart=(), **options):
        self._stack = ExitStack()
        self.world_file = folder / "world.json"
        self.world_file.write_text(json.dumps(HALL | (world or {})))
        options = {"world": str(self.world_file), "vehicle_model": "ideal", "pace": 0.0, "patience": 20.0} | options
        self.sim = self._own(SimulatorNode, namespace, options | (settings or {}))
        self.px4, self.config = self.sim.px4, self.sim.config
        values = {p.name: p.value for p in self.config.parameters()} | {"use_sim_time": True}
        self.nodes = {}
        for name, kind in (("planner_node", PlannerNode), ("setpoint_node", SetpointNode)):
            if name not in apart:
                self.nodes[name] = self._own(kind, namespace, values)
                self.sim.spinner.add_node(self.nodes[name])
        arguments = ("-p", "use_sim_time:=true", "-r", f"__ns:={namespace}")
        self.processes = self._stack.enter_context(node_processes(apart, self.config, *arguments))
        self.user = Node("user", namespace=namespace, start_parameter_services=False)
        self._stack.callback(self.user.destroy_node)
        self.sim.spinner.add_node(self.user)
        self.received = []  # each setpoint that PX4 got: (4, 3) in the world's frame
        self.flown = []

    def _own(self, kind, namespace, values):
        node = kind(namespace=namespace, parameter_overrides=overrides(values), start_parameter_services=False)
        self._stack.callback(node.destroy_node)
        return node

    def close(self):
        self.sim.spinner.shutdown()
        self._stack.close()

    @property
    def position(self):
        return self.sim.vehicle.truth.position

    @property
    def speed(self):
        return np.linalg.norm(self.sim.vehicle.truth.velocity)

    @property
    def said(self):
        """All that the planner's status says."""
        return "; ".join([self.sim.status.reason, *self.sim.status.warnings])

    def step(self):
        count = self.px4.setpoints
        self.sim.step()
        self.flown.append(self.position.copy())
        if self.px4.setpoint and self.px4.setpoints > count and np.isfinite(self.px4.setpoint.position).all():
            self.received.append(np.array(self.px4.estimator.to_world(self.px4.setpoint)[:4]))

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            self.step()

    def until(self, condition, seconds=15):
        """Simulated time counts once the nodes have been heard."""
        for _ in range(60_000):
            if condition():
                return
            self.step()
            seconds -= 0.01 * bool(self.sim.status.state and self.sim.stream.phase)
            if seconds < 0:
                break
        raise AssertionError(
            f"not met at {self.position}: {self.sim.stream.phase}, {self.sim.status.state}: {self.said}"
        )

    def until_flying(self, speed=0.0):
        self.until(lambda: self.sim.began_step >= 0 and self.speed >= speed)

    def until_at_rest(self, seconds=10):
        self.until(lambda: np.abs(np.array(self.received[-30:])[:, 1]).max() < 1e-3, seconds)

    def call(self, service):
        client = self.user.create_client(Trigger, service)
        assert client.wait_for_service(10)
        answer = client.call_async(Trigger.Request())
        self.until(answer.done)
        self.user.destroy_client(client)
        return answer.result()

    def publisher(self, kind, topic, qos=10, readers=1):
        publisher = self.user.create_publisher(kind, topic, qos)
        self.until(lambda: publisher.get_subscription_count() >= readers)
        return publisher

    def listen(self, kind, topic, qos=100):
        heard = []
        self.user.create_subscription(kind, topic, heard.append, qos)
        return heard

    def assert_smooth(self):
        """Each setpoint follows from the last, within the limits and clear of the world."""
        position, velocity, acceleration, _ = np.array(self.received).transpose(1, 0, 2)
        limits = self.config.limits
        pairs = [(position, velocity), (velocity, acceleration)]
        if self.config.px4.shape_setpoints:  # the velocity then shows the plan's acceleration
            sent, acceleration = acceleration[1:], np.diff(velocity, axis=0) / 0.01
            assert np.linalg.norm(sent - acceleration, axis=1).max() < 6.2
            del pairs[1]
        for value, rate in pairs:
            jumps = np.abs(np.diff(value, axis=0) - (rate[1:] + rate[:-1]) * 0.005).max(axis=1)
            assert jumps.max() < 5e-3, f"{jumps.max()} at step {jumps.argmax()} of {len(jumps)}"
        assert np.linalg.norm(velocity, axis=1).max() < limits.v_max * 1.001
        assert np.linalg.norm(acceleration, axis=1).max() < limits.a_max * 1.001
        assert np.linalg.norm(np.diff(acceleration, axis=0), axis=1).max() / 0.01 < limits.j_max * 1.001
        assert self.sim.world.static_distance(np.array(self.flown)).min() > self.config.vehicle.radius
