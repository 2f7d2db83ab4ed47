"""An exported world running in Gazebo Harmonic, bridged to ROS, with a record of what its sensors sent."""

import json
import time
import uuid
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import rclpy
from gz_bridge import Bridge, running_gazebo
from rclpy.executors import SingleThreadedExecutor
from scipy.spatial.transform import Rotation

from mighty_planner.sim.gazebo import gazebo_programs
from mighty_planner.sim.gazebo.elements import HARMONIC
from mighty_planner.sim.gazebo.export import export_world
from mighty_planner.sim.world import load_world

_SILENCE_S = 120  # on the wall clock; only a Gazebo that hangs is silent for so long


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


class HarmonicRig:
    def __init__(self, folder, world, stack):
        file = folder / "world.json"
        file.write_text(json.dumps(world))
        self.world, self.export = load_world(file), export_world(str(file), 0, False, {}, folder, "harmonic")
        self.odometry, self.clouds, self._stack, self._gazebo = [], [], stack, None
        self.node = Bridge({"odom": self._keeper(self.odometry), "cloud": self._keeper(self.clouds)})
        stack.callback(self.node.destroy_node)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self.node)
        stack.callback(self._spinner.shutdown)

    @staticmethod
    def _keeper(messages):
        return lambda message: messages.append(message) or message

    def start_gazebo(self, speed):
        program = gazebo_programs.gazebo(self.export.sdf_file, False, "ogre2", str(speed), None, HARMONIC)
        self._gazebo = self._stack.enter_context(running_gazebo(*program))
        self.until(lambda: self.odometry, 1)

    @property
    def now_s(self):
        return seconds(self.odometry[-1]) if self.odometry else 0.0

    def until(self, condition, simulated_s, explain=str):
        deadline_s, heard, heard_at = self.now_s + simulated_s, -1, 0.0
        while not condition():
            if heard != len(self.odometry):
                heard, heard_at = len(self.odometry), time.monotonic()
            assert self._gazebo.poll() is None and time.monotonic() < heard_at + _SILENCE_S, "Gazebo has stopped"
            assert self.now_s < deadline_s, f"not met within {simulated_s} s of simulated time: {explain()}"
            self.spin()

    def spin(self):
        self._spinner.spin_once(timeout_sec=0.1)

    def flown(self):
        """The true times (N,) and positions (N, 3)."""
        messages = list(self.odometry)
        return np.array([seconds(m) for m in messages]), np.array([xyz(m.pose.pose.position) for m in messages])

    def returns(self, cloud):
        """The points (N, 3) of a scan, in the world's frame."""
        pose = min(self.odometry, key=lambda message: abs(seconds(message) - seconds(cloud))).pose.pose
        points = np.frombuffer(cloud.data, "<f4").reshape(-1, cloud.point_step // 4)[:, :3]
        lidar = self.export.config.lidar
        mount = Rotation.from_euler("xyz", [lidar.roll, lidar.pitch, lidar.yaw])
        in_body = mount.apply(points[np.isfinite(points).all(axis=1)]) + lidar.position
        return Rotation.from_quat([*xyz(pose.orientation), pose.orientation.w]).apply(in_body) + xyz(pose.position)


@contextmanager
def harmonic_rig(folder, world):
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("GZ_PARTITION", uuid.uuid4().hex)  # apart from any other Gazebo on this machine
        patch.delenv("DISPLAY", raising=False)
        rclpy.init(args=[], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
        stack.callback(rclpy.shutdown)
        yield HarmonicRig(folder, world, stack)
