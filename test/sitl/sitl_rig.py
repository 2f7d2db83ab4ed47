"""The real nodes, each in its own process, against PX4's firmware and its x500 in Gazebo Harmonic."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from gz_bridge import headless_environment
from mighty_planner.msg import Margin, Status, StreamStatus
from nav_msgs.msg import Path as Waypoints
from pilot import MAVLINK_SCRIPT, Pilot
from px4_msgs.msg import FailsafeFlags, VehicleLocalPosition, VehicleStatus
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from sitl_sensors import ODOM_FROM_WORLD, Sensors
from std_srvs.srv import Trigger

from mighty_planner.px4.link import Px4Link, Px4Status
from mighty_planner.ros import convert, px4_topics
from mighty_planner.sim.gazebo import gazebo_programs, px4_programs
from mighty_planner.sim.gazebo.export import export_world
from mighty_planner.sim.world import load_world
from mighty_planner.tools.io.messages import commit_of
from mighty_planner.tools.io.parameters import format_parameters

CONFIG = Path(__file__).parents[2] / "config"
SPEED = os.environ.get("SITL_SPEED", "1")
# A yard with a wall round it, and two pillars on each side of a square of 25 m.
_PILLARS = [(8, 0.3), (17, -0.4), (25.4, 8), (24.7, 17), (17, 25.3), (8, 24.6), (-0.3, 17), (0.4, 8), (12.5, 12.5)]
YARD = {
    "start": [0, 0, 2],
    "goals": [[25, 0, 2], [25, 25, 2], [0, 25, 2], [0, 0, 2]],
    "limits": {"v_max": 2, "a_max": 3, "j_max": 8},
    "vehicle_radius": 0.39,
    "fence": [[-4, -4, 1.2], [29, 29, 4]],
    "time_limit": 200,
    "cylinders": [[x, y, 0.4, 8] for x, y in _PILLARS],
    "boxes": [
        *({"min": [-8, y, 0], "max": [33, y + 0.3, 8]} for y in (-8, 33)),
        *({"min": [x, -8, 0], "max": [x + 0.3, 33, 8]} for x in (-8, 33)),
    ],
}
# A wind of 5 m/s that rises over 10 s, swells and drops by 2 m/s, and veers by half a radian. It drags on the rotors.
GUSTS = """
<wind><linear_velocity>3 4 0</linear_velocity></wind>
<plugin filename="gz-sim-wind-effects-system" name="gz::sim::systems::WindEffects">
  <horizontal>
    <magnitude>
      <time_for_rise>10</time_for_rise><sin><amplitude_percent>0.4</amplitude_percent><period>5</period></sin>
    </magnitude>
    <direction><time_for_rise>1</time_for_rise><sin><amplitude>0.5</amplitude><period>8</period></sin></direction>
  </horizontal>
</plugin>
"""


class SitlRig:
    """Positions are in the world's frame. A `place` is a scanned world, flown in an empty Gazebo with our own lidar."""

    def __init__(
        self, folder, mode, settings=None, px4_parameters=None, place=None, source="dlio", yard=YARD, gusts=False
    ):
        self.folder, self._stack, self.processes = folder, contextlib.ExitStack(), {}
        self._mode, self._settings, self._px4_parameters, self._place = mode, settings, px4_parameters, place
        self._source, self._yard, self._gusts = source, yard, gusts
        self.margins_m = {}  # by the commits' start times
        self.stream, self.status, self.px4 = StreamStatus(), Status(), Px4Status(False, -1, False, 0, -1, 0)
        self.flags = FailsafeFlags(local_position_invalid=True)
        self.commits, self.stops = [], []  # what the stream has held, and why it has stopped the vehicle

    def start(self):
        on_vision, sends_vision = self._mode == "vision", "vision" in self._mode
        export = self._export({"px4.external_vision": on_vision, **(self._settings or {})})
        parameters = px4_programs.sitl_parameters(CONFIG, self._mode) | (self._px4_parameters or {})
        corners = ODOM_FROM_WORLD.apply(self.world.fence)
        fence = {"fence.min": corners.min(axis=0), "fence.max": corners.max(axis=0)}
        self.config = export.config.with_values(
            fence | {"px4.external_vision": sends_vision, "odometry.source": self._source}
        )
        export.parameter_file.write_text(format_parameters(self.config))

        self._connect()
        px4_folder = Path(os.environ["PX4"]).expanduser().resolve()
        gazebo = gazebo_programs.gazebo(export.sdf_file, False, "ogre2", SPEED, px4_folder)
        # Gazebo waits for nobody, so it gets the processor last.
        self._run("gazebo", ["nice", "-n", "10", *gazebo.command], gazebo.environment | headless_environment())
        with contextlib.suppress(OSError):  # Linux may share the processor by sessions, whatever `nice` says
            Path(f"/proc/{self.processes['gazebo'].pid}/autogroup").write_text("10")
        self._run("agent", *px4_programs.agent(os.environ["AGENT"]))
        px4 = px4_programs.px4(px4_folder, self.folder / "px4", parameters)
        (self.folder / "px4/px4-rc.mavlink").write_text(MAVLINK_SCRIPT)
        self._run("px4", *px4)
        for name in ("planner_node", "setpoint_node", *["vision_node"] * sends_vision):
            self.start_node(name)
        self.until(lambda: self.status.state and self.stream.phase and self.px4.system_id, 900)

    def start_node(self, name, label=None, overrides=()):
        arguments = ["--ros-args", "--params-file", str(self.folder / "parameters.yaml"), "-p", "use_sim_time:=true"]
        arguments += [word for override in overrides for word in ("-p", override)]
        return self._run(label or name, [sys.executable, "-m", f"mighty_planner.ros.{name}", *arguments], {})

    def close(self):
        self._stack.close()

    def _export(self, settings):
        file, world = self.folder / "world.json", self._yard
        if place := self._place:
            height_m = place.start[2] - place.floor_below(place.start)
            world = YARD | {"start": [*place.start[:2], height_m], "cylinders": [], "boxes": []}
            world |= {"goals": [world["start"]], "fence": [[-100, -100, 0], [100, 100, 20]], "limits": place.limits}
        file.write_text(json.dumps(world))
        export = export_world(str(file), 0, True, settings, self.folder)
        if self._gusts:
            export.sdf_file.write_text(export.sdf_file.read_text().replace("</world>", GUSTS + "</world>"))
        self.world = replace(self._place or load_world(file), vehicle_radius=export.config.vehicle.radius)
        return export

    def _connect(self):
        self.user = Node("user", start_parameter_services=False)
        self.sensors, self.pilot = Sensors(self.user, self.world, self.config), Pilot()
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self.user)
        for end in (self.user.destroy_node, self._spinner.shutdown, self.sensors.close, self.pilot.close):
            self._stack.callback(end)
        self.user.create_subscription(StreamStatus, "stream_status", self._on_stream, 10)
        self.user.create_subscription(Status, "status", lambda m: setattr(self, "status", m), 10)
        self.user.create_subscription(Margin, "margin", lambda m: self.margins_m.update({m.start_time: m.margin}), 50)
        px4_topics.listen(self.user, VehicleStatus, "", lambda m: setattr(self, "px4", px4_topics.status_of(m)))
        px4_topics.listen(self.user, FailsafeFlags, "", lambda m: setattr(self, "flags", m))
        self._goals = self.user.create_publisher(Waypoints, "waypoints", 1)

    def _run(self, name, command, environment):
        log = self._stack.enter_context((self.folder / f"{name}.log").open("a"))
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        process = subprocess.Popen(command, env=os.environ | environment, start_new_session=True, **streams)
        self._stack.callback(_kill_group, process)
        self.processes[name] = process
        return process

    def _on_stream(self, message):
        self.stream = message
        if message.held and (not self.commits or message.held[0].start_time != self.commits[-1].start_time_s):
            self.commits.append(commit_of(message.held[0]))
        if message.hold and message.phase != "landing" and message.reason not in self.stops:
            self.stops.append(message.reason)

    @property
    def now_s(self):
        return self.sensors.truth[-1].time_s if self.sensors.truth else 0.0

    @property
    def position(self):
        return self.sensors.truth[-1].position

    @property
    def speed(self):
        return np.linalg.norm(self.sensors.truth[-1].velocity)

    @property
    def commit_end(self):
        return ODOM_FROM_WORLD.inverse().apply(self.commits[-1].spline.knots[-1, 0])

    @property
    def px4_position(self):
        """Asked for each time, since a lasting subscription would take much of the processor."""
        heard = []
        subscriptions = px4_topics.listen(self.user, VehicleLocalPosition, "", heard.append)
        self.until(lambda: heard)
        for subscription in subscriptions:
            self.user.destroy_subscription(subscription)
        return px4_topics.position_of(heard[-1])

    @property
    def lands_in_place(self):
        """As the nodes judge it."""
        link = Px4Link("", "")
        link.on_position(self.px4_position, 0.0)
        link.has_global_position = not self.flags.global_position_invalid
        return link.lands_in_place

    @property
    def said(self):
        return "; ".join([self.stream.reason, self.status.reason, *self.status.warnings])

    def until(self, condition, seconds=20):
        """The seconds are simulated ones."""
        end_s, last = self.now_s + seconds, (self.now_s, time.monotonic())
        while not condition():
            self._spinner.spin_once(timeout_sec=0.02)
            self.pilot.hold_sticks(self.now_s)
            last = last if self.now_s == last[0] else (self.now_s, time.monotonic())
            ended = [name for name in ("gazebo", "agent", "px4") if self.processes[name].poll() is not None]
            assert not ended and time.monotonic() - last[1] < 120, f"{ended or 'the clock'} stopped; see {self.folder}"
            assert self.now_s < end_s, f"not met at {self.position}, {self.stream.phase}, {self.px4}: {self.said}"

    def run(self, seconds):
        end_s = self.now_s + seconds
        self.until(lambda: self.now_s >= end_s, seconds + 5)

    def call(self, service, kind=Trigger, **request):
        client = self.user.create_client(kind, service)
        self.until(client.service_is_ready)
        self.run(0.2)  # for the answer's way back to be discovered too
        answer = client.call_async(kind.Request(**request))
        self.until(answer.done)
        self.user.destroy_client(client)
        return answer.result()

    def set_speed(self, speed_mps):
        parameters = [Parameter("limits.v_max", value=float(speed_mps)).to_parameter_msg()]
        assert self.call("mighty_planner/set_parameters", SetParameters, parameters=parameters).results[0].successful

    def until_ready(self):
        """PX4's own checks pass a little after ours do."""
        self.until(lambda: self.status.reason == "ready for takeoff" and not self.flags.local_position_invalid, 40)
        self.run(3)

    def take_off(self):
        self.until_ready()
        answer = self.call("takeoff")
        assert answer.success, answer.message
        self.until(lambda: self.status.handover, 25)

    def send_goals(self, goals):
        message = Waypoints(header=convert.header(self.now_s, "odom"), poses=[PoseStamped() for _ in goals])
        for stamped, goal in zip(message.poses, goals):
            stamped.pose.position = convert.point(ODOM_FROM_WORLD.apply(np.array(goal, float)))
        self._goals.publish(message)

    def fly_to(self, goal, seconds=40):
        self.send_goals([goal])
        self.until(lambda: self.status.state == "reached" and np.linalg.norm(self.position - goal) < 0.5, seconds)

    def until_at_rest(self, seconds=15):
        self.until(
            lambda: max(np.linalg.norm(state.velocity) for state in self.sensors.truth[-125::10]) < 0.15, seconds
        )

    def land(self):
        """Returns how far it strayed sideways."""
        self.until_at_rest()
        since_s, above = self.now_s, self.position
        assert self.call("land").success
        self.until(lambda: not self.px4.armed, 40)
        return np.linalg.norm((self.flown(since_s) - above)[:, :2], axis=1).max()

    def flown(self, since_s):
        return np.array([state.position for state in self.sensors.truth[:] if state.time_s >= since_s])

    def clearance_m(self, since_s):
        return self.world.static_distance(self.flown(since_s)).min() - self.world.vehicle_radius

    def tracking_error_m(self, since_s):
        """The greatest distance of the true vehicle from its plan."""
        return max(error_m for error_m, _ in self.errors_and_margins_m(since_s))

    def margin_used(self, since_s):
        """The greatest share of its commit's margin that that distance has been."""
        return max(error_m / margin_m for error_m, margin_m in self.errors_and_margins_m(since_s))

    def errors_and_margins_m(self, since_s):
        starts_s = [commit.start_time_s for commit in self.commits]
        for state in self.sensors.truth[::3]:
            if state.time_s >= since_s:
                commit = self.commits[np.searchsorted(starts_s, state.time_s) - 1]
                error_m = np.linalg.norm(commit.state(state.time_s)[0] - ODOM_FROM_WORLD.apply(state.position))
                yield error_m, self.margins_m.get(commit.start_time_s, commit.margin_m)


def _kill_group(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
