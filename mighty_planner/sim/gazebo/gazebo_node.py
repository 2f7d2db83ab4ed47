"""The adapter to Gazebo's multicopter controller. Without PX4, it takes the place of the setpoint node."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger

from mighty_planner.msg import Margin, Status, StreamStatus, Trajectory
from mighty_planner.ros import convert, node_base
from mighty_planner.ros.node_base import best_effort
from mighty_planner.sim.gazebo.gazebo_pilot import Pilot
from mighty_planner.tools.compiling.stream import STREAM
from mighty_planner.tools.io import messages
from mighty_planner.trajectory.commit import CAUTIOUS_MARGIN_M

_REPORT_PERIOD_S = 0.045


class GazeboNode(node_base.NodeBase):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("mighty_gazebo", **node_options)
        self.load_kernels([STREAM])
        self._pilot, self._reported_s, self._worst_error_m = Pilot(self.config), math.inf, 0.0
        self._commands = self.create_publisher(Twist, "cmd_vel", 1)
        self._reports = self.create_publisher(StreamStatus, "stream_status", 10)
        self.create_subscription(Odometry, "odom", self.guarded("odometry", self._on_odometry), best_effort(1))
        self.create_subscription(Trajectory, "trajectory", self.guarded("a trajectory", self._on_trajectory), 10)
        self._margin_m = CAUTIOUS_MARGIN_M
        self.create_subscription(Margin, "margin", lambda message: setattr(self, "_margin_m", message.margin), 1)
        self.create_subscription(Status, "status", self._on_planner, 1)
        self.create_service(Trigger, "hold", partial(self._serve, True))
        self.create_service(Trigger, "resume", partial(self._serve, False))

    def _on_odometry(self, message: Odometry) -> None:
        pilot = self._pilot
        if command := pilot.step(*messages.reading_of(message)):
            self._commands.publish(Twist(linear=convert.point(command[0], Vector3), angular=Vector3(z=command[1])))
            self._worst_error_m = max(self._worst_error_m, pilot.tracking_error_m)
            if abs(pilot.now_s - self._reported_s) >= _REPORT_PERIOD_S:
                self._publish_report()

    def _on_trajectory(self, message: Trajectory) -> None:
        accepted = self._pilot.receiver.offer(message.handover, messages.commit_of(message), may_restart=True)
        if not accepted and self._pilot.receiver.stream:
            self._publish_report()

    def _on_planner(self, message: Status) -> None:
        self._pilot.planner_handover = message.handover

    def _publish_report(self) -> None:
        pilot = self._pilot
        self._reports.publish(convert.stream_status(pilot.report(), pilot.now_s, pilot.odometry.frame))
        self._reported_s = pilot.now_s

    def _serve(self, held: bool, _: Any, response: Any) -> Any:
        self._pilot.held = held
        response.success, response.message = True, "stopping" if held else "going on"
        return response

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        report, error_m, self._worst_error_m = self._pilot.report(), self._worst_error_m, 0.0
        outside = error_m > max(self._margin_m, self.config.vehicle.tracking_margin)
        problem = f"the vehicle was {error_m:.2f} m from its setpoint, beyond its margin" if outside else report.reason
        figures = {"tracking error m": f"{error_m:.3f}", "refused trajectories": self._pilot.receiver.refused}
        return node_base.WARN if problem else node_base.OK, problem or report.phase, figures

    def destroy_node(self) -> None:
        self._commands.publish(Twist())  # or Gazebo would keep the last velocity for ever
        super().destroy_node()


def main() -> int:
    return node_base.run(GazeboNode)


if __name__ == "__main__":
    raise SystemExit(main())
