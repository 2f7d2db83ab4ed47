"""What every node does alike: parameters, diagnostics, bad messages, and starting and stopping."""

from __future__ import annotations

import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from mighty_planner.config import Config, Parameter
from mighty_planner.errors import InputError
from mighty_planner.tools.compiling.ahead import Rehearsal, load_kernels
from mighty_planner.tools.compiling.lines import progress_lines
from mighty_planner.tools.io.parameters import OF_EVERY_NODE

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
ENDING_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP  # the last comes when an SSH session is lost
_DISCOVERY_S = 4.0  # DDS announces a node every 3 s, and the first announcements may be missed
_PRIORITY = 20  # below the kernel's interrupt threads
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_signals: list[int] = []  # those that have asked the process to end


class _EndedEarly(BaseException):
    """A signal came while the node was compiling."""


def best_effort(depth: int) -> QoSProfile:
    """A subscription with this hears every publisher, PX4 included."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class NodeBase(Node):
    """Declares every parameter of `Config`, so that one file serves all nodes, and then its own `options`."""

    changeable: tuple[str, ...] = ()  # prefixes of the parameters that may be set while it runs

    def __init__(self, name: str, options: Mapping[str, tuple[Any, str]] | None = None, **node_options: Any) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True, **node_options)
        given = {n: p.value for n, p in self.get_parameters_by_prefix("").items() if not n.startswith(OF_EVERY_NODE)}
        for parameter_name in given:
            self.undeclare_parameter(parameter_name)
        self.options: dict[str, Any] = {}
        for option, (default, meaning) in (options or {}).items():
            self.options[option] = _like(default, given.pop(option, default), option)
            self._declare(Parameter(option, self.options[option], meaning, "", ()))
        self.config = self.base_config().with_values(given)
        if self.config.lidar.open_sky and (source := self.config.odometry.source) != "ros":
            raise InputError(f"lidar.open_sky needs an odometry that does not rest on the lidar, and {source} does")
        for parameter in self.config.parameters():
            self._declare(parameter)
        self.dropped, self.last_dropped = 0, ""
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.every(1.0, self._publish_diagnostics)

    # rclpy's default QoS event handlers more than double the cost of every wait.

    def create_publisher(self, *args: Any, **options: Any) -> Any:
        quiet = {"event_callbacks": PublisherEventCallbacks(use_default_callbacks=False)}
        return super().create_publisher(*args, **quiet | options)

    def create_subscription(self, *args: Any, **options: Any) -> Any:
        quiet = {"event_callbacks": SubscriptionEventCallbacks(use_default_callbacks=False)}
        return super().create_subscription(*args, **quiet | options)

    def load_kernels(self, rehearsals: Sequence[Rehearsal]) -> None:
        """Logs the progress of any compiling, which Ctrl-C ends."""
        log = progress_lines(lambda line: self.get_logger().info(line), "; 'mighty compile' does this ahead of time")

        def progress(share: float) -> None:
            if _signals:
                raise _EndedEarly
            log(share)

        load_kernels(rehearsals, progress)

    def base_config(self) -> Config:
        """What the given parameters are laid over."""
        return Config()

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        """Level, message and figures for /diagnostics."""
        return OK, "running", {}

    def may_exit(self) -> bool:
        """Asked again and again after Ctrl-C, until it agrees."""
        return True

    @property
    def simulated(self) -> bool:
        return bool(self.get_parameter("use_sim_time").value)

    def now_s(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def every(self, period_s: float, callback: Callable[[], None]) -> None:
        """A timer on the machine's own clock, which runs whatever /clock does."""
        self.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def guarded(self, what: str, handler: Callable[..., Any]) -> Callable[..., None]:
        """The handler, with bad input counted and dropped."""

        def callback(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except InputError as error:
                self.drop(f"{what} was refused: {error}")

        return callback

    def drop(self, reason: str) -> None:
        self.dropped, self.last_dropped = self.dropped + 1, reason
        self.get_logger().warning(reason, throttle_duration_sec=2.0)

    def _declare(self, parameter: Parameter) -> None:
        name, value, meaning, unit, allowed = parameter
        descriptor = ParameterDescriptor(
            description=f"{meaning} ({unit})" if unit else meaning,
            read_only=not name.startswith(self.changeable),
            dynamic_typing=True,  # so that 4 is taken for 4.0
        )
        if allowed and isinstance(value, float):
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(allowed[0]), to_value=float(allowed[1]))
            ]
        elif allowed:
            choices = isinstance(value, str)
            descriptor.additional_constraints = (
                ", ".join(allowed) if choices else "each from {:g} to {:g}".format(*allowed)
            )
        self.declare_parameter(
            name, list(value) if isinstance(value, tuple) else value, descriptor, ignore_override=True
        )

    def _publish_diagnostics(self) -> None:
        level, text, figures = self.health()
        figures = {**figures, "dropped messages": self.dropped, "last dropped": self.last_dropped}
        values = [KeyValue(key=key, value=str(value)) for key, value in figures.items()]
        name, vehicle = self.get_fully_qualified_name(), self.get_namespace()
        message = DiagnosticArray(
            status=[DiagnosticStatus(level=level, name=name, message=text, hardware_id=vehicle, values=values)]
        )
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def _like(default: Any, value: Any, name: str) -> Any:
    if type(value) is int and isinstance(default, float):
        return float(value)
    if type(value) is not type(default):
        raise InputError(f"{name} must be like {default!r}, not {value!r}")
    return value


def refuse_twin(name: str, topic: str) -> None:
    """Raises InputError where a node of this name publishes the topic already. Call it before making the node."""
    probe = Node(name, enable_rosout=False, start_parameter_services=False)
    try:
        topic, end_s = probe.resolve_topic_name(topic), time.monotonic() + _DISCOVERY_S
        while time.monotonic() < end_s:
            if publishers_named(probe, topic):
                raise InputError(f"another {probe.get_name()} publishes {topic}; is the launch file running twice?")
            time.sleep(0.05)
    finally:
        probe.destroy_node()


def publishers_named(node: Node, topic: str) -> int:
    """How many nodes with this one's name publish a topic, in any namespace and on any machine."""
    return sum(publisher.node_name == node.get_name() for publisher in node.get_publishers_info_by_topic(topic))


def _take_real_time_priority(node: NodeBase) -> None:
    """Go before mapping and odometry, where the user's limits allow that."""
    if not node.simulated:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
        except OSError:
            node.get_logger().info("no real-time priority, so load may delay this node; see rtprio in docs/hardware.md")


def run(
    make_node: Callable[[], NodeBase],
    spin_once: Callable[[Any], None] | None = None,
    should_end: Callable[[], bool] = lambda: False,
    real_time: bool = False,
) -> int:
    """A node's `main`. Bad parameters give one line and status 2, and Ctrl-C gives status 0."""
    _signals.clear()
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda received, _: _signals.append(received))
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # ROS itself has refused an argument or a parameter file
        print(f"mighty: {' '.join(str(error).partition(', at /')[0].split())}", file=sys.stderr)
        return 2
    try:
        node = make_node()
    except _EndedEarly:
        rclpy.shutdown()
        return 0
    except (InputError, OSError) as error:
        print(f"mighty: {error}", file=sys.stderr)
        rclpy.shutdown()
        return 2
    executor = SingleThreadedExecutor()
    if spin_once is None:
        executor.add_node(node)
    node.every(0.25, lambda: None)  # Python sees a signal only between waits
    gc.collect()
    gc.freeze()  # or each full collection walks numba's heap, and stalls the node for tens of milliseconds
    if real_time:
        _take_real_time_priority(node)
    node.get_logger().info("ready")
    try:
        while not ((_signals or should_end()) and node.may_exit()):
            spin_once(node) if spin_once else executor.spin_once()
    finally:
        node.destroy_node()
        rclpy.shutdown()
    return 0
