"""The planner node. Callbacks only queue rare inputs; one other thread reads the rest, maps, plans and publishes."""

from __future__ import annotations

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger

from mighty_planner.errors import InputError
from mighty_planner.msg import Limits, Margin, Status, Trajectory
from mighty_planner.planner import Planner
from mighty_planner.ros import convert, node_base
from mighty_planner.ros.batches import BatchSubscription
from mighty_planner.ros.clouds import CloudSubscription
from mighty_planner.ros.display import Display, phrases
from mighty_planner.ros.planner_inputs import INPUTS, STREAMS, Handler, on_cloud
from mighty_planner.ros.planning import NOT_FLYING, Planning
from mighty_planner.ros.transforms import MissingTransforms
from mighty_planner.tools.warm_up import rehearsals
from mighty_planner.types import State

_NAME = "mighty_planner"
_OPTIONS = {"replay": (False, "Plan from the measured state, in trajectories that no setpoint node will fly")}
_ROUTINE = (State.FLYING, State.LOOKING, State.BRAKING)  # these alternate too often to be logged
_NEWEST_KEPT = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class PlannerNode(node_base.NodeBase):
    changeable = ("limits.",)
    _worker: threading.Thread | None = None  # rclpy also destroys a node that refused to start

    def __init__(self, refuse_twin: bool = False, **node_options: Any) -> None:
        super().__init__(_NAME, _OPTIONS, **node_options)
        steers = not self.options["replay"]
        if steers and refuse_twin:
            node_base.refuse_twin(_NAME, "limits")
        # Before the kernels are loaded, so that a twin that starts meanwhile sees this node.
        self._limits = self.create_publisher(Limits, "limits", _NEWEST_KEPT) if steers else None
        self._publish_limits()
        self.get_logger().info("loading the kernels")
        self.load_kernels(rehearsals(self.config))
        self._planning = Planning(self.config, Planner(self.config), shadow=self.options["replay"])
        self._trajectories = self.create_publisher(Trajectory, "trajectory", 10)
        self._margins = self.create_publisher(Margin, "margin", 10)
        self._statuses = self.create_publisher(Status, "status", 10)
        self._transforms, self._display = MissingTransforms(self, self._planning), Display(self, self._planning)
        self._status = Status(state=State.WAITING.value)

        self._inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._clouds: deque[Any] = deque(maxlen=20)
        self._wake, self._due, self._ending = threading.Event(), threading.Event(), False
        self._cloud_came = False
        self._subscribe()
        if steers:
            self.create_service(Trigger, "return_to_start", self._on_return)
        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_timer(1 / self.config.planner.rate, self._on_timer)
        self.every(0.25, self._look_around)
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._worker.start()
        self._look_around()

    def _subscribe(self) -> None:
        for kind, topic, qos, what, handler in INPUTS:
            self.create_subscription(kind, topic, self._queued(self.guarded(what, handler)), qos)
        self._streams = [
            (BatchSubscription(self, kind, topic, qos), self.guarded(what, handler), spacing_s)
            for kind, topic, qos, what, handler, spacing_s in STREAMS
        ]
        self._cloud_topic = CloudSubscription(self, "cloud", self._on_cloud)

    # On the executor's thread.

    def _queued(self, handler: Handler) -> Callable[[Any], None]:
        def callback(message: Any) -> None:
            self._inbox.put(lambda: handler(self._planning, message, self.now_s()))
            if self._inbox.qsize() > 100:  # the clock, and so the timer, stands still
                self._wake.set()

        return callback

    def _on_cloud(self, message: Any) -> None:
        self._clouds.append(message)
        self._cloud_came, self._planning.cloud_is_withheld = True, False
        self._wake.set()

    def _on_return(self, _: Any, response: Any) -> Any:
        response.success = bool(self._planning.sender.handover)
        response.message = "returning along the way that was flown" if response.success else NOT_FLYING
        if response.success:
            self._inbox.put(partial(self.guarded("a return", Planning.return_to_start), self._planning))
        return response

    def _on_timer(self) -> None:
        self._due.set()
        self._wake.set()

    def _look_around(self) -> None:
        if self._worker and not self._worker.is_alive():
            raise RuntimeError("planning has failed, as told above; the vehicle flies its last trajectory to rest")
        self.guarded("the cloud", CloudSubscription.match)(self._cloud_topic)
        self._planning.cloud_is_withheld = not self._cloud_came and self._cloud_topic.comes_with("odom")

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        try:
            config = self.config.with_values(
                {p.name: p.value for p in parameters if p.name.startswith(self.changeable)}
            )
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.config = config
        self._publish_limits()
        self._inbox.put(partial(self._planning.set_config, config))
        return SetParametersResult(successful=True)

    def _publish_limits(self) -> None:
        if self._limits:
            self._limits.publish(Limits(**asdict(self.config.limits)))

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        status = self._status
        troubled = status.warnings or status.state in (State.HOLDING, State.UNREACHABLE)
        text = "; ".join(phrases(status))
        figures = {"replan ms": f"{status.replan_ms:.1f}", "unverified commits": self._planning.unverified_commits}
        if commit := self._planning.commit:
            figures["margin m"] = f"{commit.margin_m:.2f}"
        return node_base.WARN if troubled else node_base.OK, text, figures

    def destroy_node(self) -> None:
        if self._worker:
            self._ending = True
            self._wake.set()
            self._worker.join()
        super().destroy_node()

    # On the planning thread.

    def _work(self) -> None:
        while self._wake.wait() and not self._ending:
            self._cloud_topic.poll(instead_of_executor=self._planning.load.overloaded)
            self._wake.clear()
            self._map(self._read_inputs())
            if self._due.is_set():
                self._due.clear()
                if self._planning.load.overloaded:  # or the setpoint node may take a slow planner for a dead one
                    self._status.header = convert.header(self.now_s(), self._status.header.frame_id)
                    self._statuses.publish(self._status)
                self._replan(self._read_inputs())
                if not self._wake.is_set():
                    self._display.draw(self._status, self.now_s())

    def _read_inputs(self) -> float:
        """Returns the time afterwards. Only this thread times inputs, so that times never seem to go back."""
        for subscription, handler, spacing_s in self._streams:
            messages = subscription.take(spacing_s if self._planning.load.overloaded else 0.0)
            now_s = self.now_s()
            for message in messages:
                handler(self._planning, message, now_s)
        for _ in range(self._inbox.qsize()):
            self._inbox.get()()
        return self.now_s()

    def _map(self, now_s: float) -> None:
        """One scan's frames at a time. At most two scans wait, and under load only the newest."""
        self._planning.frames_a_scan = frames = self._cloud_topic.frames_a_scan
        while len(self._clouds) > (frames if self._planning.load.overloaded else 2 * frames):
            self._clouds.popleft()
        for _ in range(min(len(self._clouds), frames)):
            self.guarded("a cloud", on_cloud)(self._planning, self._clouds.popleft(), now_s)
        if self._clouds:
            self._wake.set()
        self.guarded("a cloud", self._planning.map_scans)(now_s)

    def _replan(self, now_s: float) -> None:
        planning, began = self._planning, time.perf_counter()
        if result := planning.replan(now_s):
            trajectory = convert.trajectory(result[1], result[0], now_s, planning.odometry.frame)
            self._trajectories.publish(trajectory)
            self._margins.publish(convert.margin(result[1], trajectory))
        planning.on_published(self.now_s())
        self._publish_status(now_s, 1000 * (time.perf_counter() - began))
        self._transforms.publish(now_s)
        for event in planning.planner.take_events():
            if event.kind not in _ROUTINE:
                self.get_logger().info(f"{event.kind}: {event.reason}" if event.reason else event.kind)

    def _publish_status(self, now_s: float, replan_ms: float) -> None:
        planning, status = self._planning, self._planning.status(now_s)
        self._status = Status(
            header=convert.header(now_s, planning.odometry.frame),
            state=status.state.value,
            reason=status.reason,
            phase=planning.sender.report.phase,
            warnings=planning.warnings(now_s),
            goals_reached=int(status.goal_index),
            goal_count=len(planning.goals),
            handover=planning.sender.handover,
            takeoff_blocker=planning.takeoff_blocker(now_s),
            dropped=self.dropped,
            replan_ms=replan_ms,
        )
        self._statuses.publish(self._status)

    def drop(self, reason: str) -> None:
        super().drop(reason)
        self._planning.refusal = reason


def main() -> int:
    return node_base.run(partial(PlannerNode, refuse_twin=True))


if __name__ == "__main__":
    raise SystemExit(main())
