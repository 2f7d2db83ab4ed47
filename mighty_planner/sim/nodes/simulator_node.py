"""The simulator node: a world, a vehicle, a lidar, odometry and a stand-in for PX4, with a pilot who starts the flight.

It owns /clock, and waits for the two nodes at each step, so a loaded machine slows the flight and does not change it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.msg import Obstacle, Obstacles, Status, StreamStatus
from mighty_planner.px4.link import Mode
from mighty_planner.px4.phases import STREAMING, Phase
from mighty_planner.ros import convert, node_base
from mighty_planner.sim.faults import with_ordinary
from mighty_planner.sim.lidar import Lidar
from mighty_planner.sim.log import SETPOINT_RATE_HZ
from mighty_planner.sim.nodes.simulated_px4 import SimulatedPx4
from mighty_planner.sim.nodes.simulated_sensors import SimulatedSensors
from mighty_planner.sim.px4 import Px4StandIn
from mighty_planner.sim.px4_estimator import Estimator
from mighty_planner.sim.vehicles import config_for, make_vehicle
from mighty_planner.sim.world import load_world
from mighty_planner.sim.world_model import World
from mighty_planner.tools.io.bag_writer import EPOCH_S
from mighty_planner.tools.io.pointcloud2 import stamp_seconds
from mighty_planner.types import Odometry

OPTIONS = {
    "world": ("forest", "A world file, or the name of a built-in world"),
    "seed": (0, "Sets the noise, the scan pattern, and the layout of a built-in world"),
    "vehicle_model": ("quadrotor", "ideal, quadrotor or tight-quadrotor"),
    "cloud_format": ("livox", "livox (PointCloud2), custom (CustomMsg), or dlio (deskewed, in the odometry frame)"),
    "airborne": (True, "Begin hovering at the world's start; off begins disarmed on the ground below it"),
    "pilot": (True, "Call resume and select Offboard, or call takeoff, without being asked"),
    "send_goals": (True, "Send the world's goals once the planner has the vehicle"),
    "known_movers": (False, "Publish the movers' paths on obstacles"),
    "system_id": (1, "Of the PX4 stand-in"),
    "pace": (1.0, "Greatest ratio of simulated to real time; 0 sets none"),
    "patience": (5.0, "Real seconds to wait for a node before going on without it"),
}
_STEP_S = 1 / SETPOINT_RATE_HZ
_PLAN_S, _REPORT_S = 0.02, 0.06  # what a replan may take, and the time between stream statuses
_WAITING_PACE = 0.2  # until the planner has started, which it does sooner with the machine to itself


class SimulatorNode(node_base.NodeBase):
    """Call `step` in place of spinning it."""

    world: World

    def __init__(self, **node_options: Any) -> None:
        super().__init__("mighty_simulator", OPTIONS, **node_options)
        options, self.world = self.options, self.world.as_flown(self.config)
        ground_m = self.world.floor_below(self.world.start) + self.config.vehicle.radius + 0.05
        start = self.world.start if options["airborne"] else np.append(self.world.start[:2], ground_m)
        self.vehicle = make_vehicle(options["vehicle_model"], start, options["seed"])
        self.px4 = Px4StandIn(start, ground_m, options["airborne"], options["system_id"])
        self.px4.estimator = Estimator(needs_vision=self.config.px4.external_vision)
        self.px4_topics = SimulatedPx4(self, self.px4, self.config.px4.namespace)
        lidar = Lidar(self.world, self.config, options["seed"], with_ordinary(options["vehicle_model"]))
        self.sensors = SimulatedSensors(self, lidar, self.config, options["cloud_format"])
        self.spoil_odometry: Callable[[Odometry], Odometry] = lambda state: state
        self.stream, self.status = StreamStatus(), Status()
        self.steps, self.began_step = 0, -1  # the world's own time starts once the planner has the vehicle
        self._clock_offset_s = self._jumped_s = EPOCH_S
        self.waits_given_up = 0
        self._absent: dict[str, Any] = {"stream": self.stream, "status": self.status}  # not waited for until they speak
        self._due_s, self._pilot_done = 0.0, not options["pilot"]

        self._clock_topic = self.create_publisher(Clock, "/clock", 10)
        self._goals = self.create_publisher(Path, "waypoints", 1)
        self._obstacles = self.create_publisher(Obstacles, "obstacles", 1)
        self.create_subscription(StreamStatus, "stream_status", lambda m: setattr(self, "stream", m), 10)
        self.create_subscription(Status, "status", lambda m: setattr(self, "status", m), 10)
        self._start = self.create_client(Trigger, "resume" if options["airborne"] else "takeoff")
        self.spinner = SingleThreadedExecutor(context=self.context)
        self.spinner.add_node(self)

    def base_config(self) -> Config:
        if self.options["seed"] < 0:
            raise InputError(f"the seed must be 0 or more, not {self.options['seed']}")
        self.world = load_world(self.options["world"], self.options["seed"])
        return config_for(self.world, self.options["vehicle_model"]).with_values({"px4.stamp_messages": True})

    @property
    def time_s(self) -> float:
        """What /clock says."""
        return self._clock_offset_s + self.steps * _STEP_S

    @property
    def world_time_s(self) -> float:
        return 0.0 if self.began_step < 0 else (self.steps - self.began_step) * _STEP_S

    def step(self) -> None:
        """Publish the state and the next time, wait for the answer, and fly on."""
        estimate = self._on_clock(self.vehicle.odometry())
        self.sensors.publish(self._on_clock(self.vehicle.truth), self.spoil_odometry(estimate), self.world_time_s)
        self.steps += 1
        self.px4_topics.publish(estimate, self.time_s)
        self._tick()
        self.vehicle.step(self.steps * _STEP_S, self.px4.steer(self.steps * _STEP_S))
        self._act_as_pilot()
        if self.options["known_movers"] and self.steps % 10 == 0:
            self._publish_movers()

    def jump_clock(self, step_s: float) -> None:
        """Step /clock, as a looping bag does."""
        self._clock_offset_s += step_s
        self._jumped_s = self.time_s + _STEP_S

    def send_goals(self, goals: Any) -> None:
        """Positions (G, 3); none cancels."""
        message = Path(header=convert.header(self.time_s, "odom"), poses=[PoseStamped() for _ in goals])
        for stamped, goal in zip(message.poses, goals):
            stamped.pose.position = convert.point(goal)
        self._goals.publish(message)

    def _tick(self) -> None:
        setpoints = self.px4.setpoints
        went_back = abs(self.time_s - self._jumped_s) < 1e-6  # a node's timers then start anew, and miss this step
        clock = Clock(clock=convert.header(self.time_s).stamp)
        pace = self.options["pace"] or (1.0 if self._absent else math.inf)
        pace = pace if self.status.state else _WAITING_PACE
        self._due_s = max(self._due_s + _STEP_S / pace, time.monotonic() - 0.05)
        deadline_s, repeat_s, wait_s = time.monotonic() + self.options["patience"], 0.0, 0.0
        while True:
            if time.monotonic() >= repeat_s:  # nodes hear /clock best effort
                self._clock_topic.publish(clock)
                repeat_s = time.monotonic() + 0.2
            self._spin(wait_s)
            awaited = [] if went_back else self._awaited(setpoints)
            if awaited and time.monotonic() > deadline_s:
                self._absent.update({name: getattr(self, name) for name in awaited})
                self.waits_given_up += 1
            wait_s = 0.1 if awaited else self._due_s - time.monotonic()
            if wait_s <= 0:
                return

    def _spin(self, wait_s: float) -> None:
        """Wait for one callback and run it; or else, without waiting, run all that are ready."""
        with suppress(TimeoutException):
            while True:
                task, _, _ = self.spinner.wait_for_ready_callbacks(timeout_sec=wait_s)
                task()
                task.result()
                if wait_s:
                    return

    def _awaited(self, setpoints_before: int) -> list[str]:
        self._absent = {name: last for name, last in self._absent.items() if getattr(self, name) is last}
        stamps_s = [stamp_seconds(message.header.stamp) for message in (self.stream, self.status)]
        stream_lag_s, status_lag_s = (self.time_s - (s if s < self.time_s + 1 else self._jumped_s) for s in stamps_s)
        # Without a stamp, a late setpoint cannot be told from this step's.
        answered = self.px4.setpoints > setpoints_before and self.px4_topics.setpoint_is_current
        owes_setpoint = self.stream.phase in STREAMING and not answered
        late = {
            "stream": owes_setpoint or stream_lag_s > _REPORT_S - 1e-6,
            "status": status_lag_s > 1 / self.config.planner.rate + _PLAN_S - 1e-6,
        }
        return [name for name in late if late[name] and name not in self._absent]

    def _on_clock(self, state: Odometry) -> Odometry:
        return replace(state, time_s=state.time_s + self._clock_offset_s)

    def _act_as_pilot(self) -> None:
        if not self._pilot_done and self.steps % 20 == 0:
            blocked = self.status.takeoff_blocker and not self.px4.armed
            if self.stream.phase == Phase.OFFERING:
                self.px4.select(Mode.OFFBOARD)
            elif self.stream.phase == Phase.STANDBY and not (self.stream.reason or blocked):
                self._start.call_async(Trigger.Request())
            self._pilot_done = self.stream.phase in STREAMING
        if self.began_step < 0 and self.status.handover and self._goals.get_subscription_count():
            self.began_step = self.steps
            if self.options["send_goals"]:
                self.send_goals(self.world.goals)

    def _publish_movers(self) -> None:
        now_s, message = self.world_time_s, Obstacles(header=convert.header(self.time_s, "odom"))
        for path in self.world.mover_paths(now_s):
            times, positions = convert.doubles(path.times_s - now_s), convert.doubles(path.positions)
            message.obstacles.append(Obstacle(id=path.id, radius=path.radius_m, times=times, positions=positions))
        self._obstacles.publish(message)

    def destroy_node(self) -> None:
        self.sensors.driver.destroy_node()
        super().destroy_node()

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        text = f"going on without: {', '.join(self._absent)}" if self._absent else "running"
        return node_base.WARN if self._absent else node_base.OK, text, {"world time": f"{self.world_time_s:.1f}"}


def main() -> int:
    return node_base.run(SimulatorNode, SimulatorNode.step)


if __name__ == "__main__":
    raise SystemExit(main())
