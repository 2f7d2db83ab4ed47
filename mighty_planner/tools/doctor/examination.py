"""What `mighty doctor` makes of what it has heard."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator

import rclpy
from px4_msgs.msg import VehicleLocalPosition, VehicleStatus
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.link import Mode, name_of, silence_advice
from mighty_planner.px4.odometry import TWIST_FRAMES, USUAL_TOPICS
from mighty_planner.px4.watchdogs import PlannerReport
from mighty_planner.ros import px4_topics
from mighty_planner.tools.doctor.calibration_findings import calibration_findings
from mighty_planner.tools.doctor.estimator_findings import estimator_findings
from mighty_planner.tools.doctor.findings import FAIL, OK, WARN, Finding
from mighty_planner.tools.doctor.listener import Heard, Listener
from mighty_planner.tools.io.transform_tree import is_world_frame

_LARGE_CLOUD = 15_000  # points, about the half megabyte that Fast DDS's shared memory holds
# By the versions of VehicleStatus and VehicleLocalPosition.
_RELEASES: dict[tuple[int, ...], str] = {(0, 0): "1.14 or 1.15", (1, 0): "1.16", (1, 1): "1.17", (4, 1): "1.18"}


def examine(
    config: Config, seconds: float, namespace: str, cloud: str, odom: str | None, imu: str, sim_time: bool
) -> list[Finding]:
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        overrides = [Parameter("use_sim_time", value=sim_time)]
        node = Node(f"mighty_doctor_{os.getpid()}", namespace=namespace, context=context, parameter_overrides=overrides)
        listener = Listener(node, config, cloud, odom or USUAL_TOPICS[config.odometry.source], imu)
        executor, end_s = SingleThreadedExecutor(context=context), time.monotonic() + seconds
        executor.add_node(node)
        while time.monotonic() < end_s:
            executor.spin_once(timeout_sec=0.05)
            listener.look_around()
        return findings(listener)
    except NameValidationException as error:
        raise InputError(str(error).splitlines()[0]) from None
    finally:
        rclpy.shutdown(context=context)


def findings(listener: Listener) -> list[Finding]:
    if not (now_s := listener.now_s()):
        return [Finding(FAIL, "nothing publishes /clock", "start the simulator, or leave --use-sim-time out")]
    found = [*_odometry(listener), *_lidar(listener), *_px4(listener), *_estimator(listener)]
    if all(finding.level != FAIL for finding in found):
        listener.watch.on_planner(PlannerReport(0, ""), now_s)
        problem = listener.watch.start_problem(now_s)
        found.append(Finding(FAIL, problem) if problem else Finding(OK, "odometry and PX4 agree"))
    return [*found, *calibration_findings(listener.recording, listener.config)]


def _odometry(listener: Listener) -> Iterator[Finding]:
    heard, source, preset = listener.odometry, listener.watch.odometry, listener.config.odometry.source
    if trouble := _trouble("odometry", heard, listener.published("Odometry"), "--odom and odom:="):
        yield trouble
        return
    if problem := source.problem(listener.now_s()):
        yield Finding(FAIL, problem)
        return
    timing = f"at {heard.rate_hz:.0f} Hz and {1000 * heard.lag_s:.0f} ms late"
    yield Finding(OK, f"odometry on {heard.topic} {timing}, from {source.published_frame!r} to {source.child_frame!r}")
    if heard.rate_hz < 30 and listener.config.px4.external_vision:
        level = FAIL if heard.rate_hz < 6 else WARN
        yield Finding(level, "PX4 wants external vision at 30 Hz, and needs more than 5 Hz")
    if listener.node.count_publishers(heard.topic) > 1:
        yield Finding(FAIL, f"{heard.topic} has more than one publisher", "stop all but one")
    if source.jumps:
        yield Finding(FAIL, source.last_jump, "check its extrinsics and the IMU's units")
    if source.twist.mismatch:
        yield Finding(FAIL, source.twist.mismatch)
    elif source.twist.confirmed:
        yield Finding(OK, f"the twist is in the {TWIST_FRAMES[preset]} frame, as odometry.source {preset} expects")
    elif TWIST_FRAMES[preset]:
        advice = "turn the vehicle a quarter turn and carry it at a walk while this runs"
        yield Finding(WARN, "the twist's frame cannot be told from this motion", advice)


def _lidar(listener: Listener) -> Iterator[Finding]:
    heard, subscription, frame = listener.cloud, listener.cloud_subscription, listener.cloud_frame
    timeout_s, is_dlio = listener.config.lidar.timeout, listener.config.odometry.source == "dlio"
    # The planner's own maps are PointCloud2 too.
    own = "/occupancy", "/occupancy_coarse"
    clouds = [name for name in listener.published("PointCloud2", "CustomMsg") if not name.endswith(own)]
    if trouble := _trouble("cloud", heard, clouds, "--cloud and cloud:="):
        waits = is_dlio and subscription.advertised and not heard.error
        yield trouble._replace(remedy="if it is DLIO's, set map/waitUntilMove to false") if waits else trouble
        return
    kind, returns = subscription.type_name.rpartition("/")[2], listener.cloud_returns
    yield Finding(OK, f"{kind} on {heard.topic} at {heard.rate_hz:.1f} Hz, in {frame!r}, with {returns} returns")
    if is_dlio and kind == "CustomMsg":  # unless something converts it, DLIO then sends one pose for ever
        level = FAIL if listener.watch.odometry.problem(listener.now_s()) else WARN
        yield Finding(level, "DLIO cannot read a CustomMsg", "set the driver's xfer_format to 0")
    if heard.rate_hz < 8:
        level = FAIL if heard.rate_hz * timeout_s < 2 else WARN
        yield Finding(level, "the cloud comes too seldom", "set publish_freq to 10")
    if returns < 1000:
        yield Finding(WARN, "the cloud holds few returns", "is the lidar covered, or the cloud filtered?")
    if not subscription.reliable and returns > _LARGE_CLOUD:
        yield Finding(WARN, "large clouds are published best effort, and many get lost", "publish them reliably")
    if not -0.05 < heard.lag_s < timeout_s:
        advice = "the lidar stamps with its own clock under PTP or GPS sync, and never with simulated time"
        yield Finding(FAIL, f"the cloud's stamps are {-heard.lag_s:+.2f} s from this clock", advice)
    odometry_frame = listener.watch.odometry.published_frame
    if frame == odometry_frame and is_dlio:
        advice = "set odom/preprocessing/cropBoxFilter/size to the vehicle's radius, or use the lidar's own topic"
        yield Finding(WARN, "as shipped, DLIO removes all points within 1 m from this cloud", advice)
    elif odometry_frame not in ("", frame) and is_world_frame(frame):
        yield Finding(WARN, f"the cloud is in {frame!r} and odometry in {odometry_frame!r}", "/tf must link them")


def _px4(listener: Listener) -> Iterator[Finding]:
    versions = tuple(getattr(kind, "MESSAGE_VERSION", 0) for kind in (VehicleStatus, VehicleLocalPosition))
    yield Finding(OK, f"px4_msgs is of release {_RELEASES.get(versions, 'unknown, or between two')}")
    for heard in (listener.status, listener.position):
        if not heard.arrivals_s:
            yield _px4_silence(listener, heard.topic)
            return
    link, rate_hz = listener.watch.px4, listener.position.rate_hz
    state = f"{'armed' if link.status.armed else 'disarmed'} in {name_of(Mode, link.status.mode)}"
    yield Finding(
        OK, f"PX4 has system id {link.status.system_id}, is {state}, and gives its position at {rate_hz:.0f} Hz"
    )
    if problem := link.problem(listener.watch.steady(listener.now_s()), may_stall=True):
        yield Finding(FAIL, problem, "the vision node must run for external vision to be sent")
    if link.origin_problem:
        yield Finding(FAIL, link.origin_problem)
    elif not link.lands_in_place:
        text = "before PX4 1.15.2, a failsafe landing without a global position flies to where PX4 started"
        yield Finding(WARN, text, "use 1.15.2 or later")
    if problem := link.throttle_problem(listener.watch.steady(listener.now_s())):
        yield Finding(WARN, f"before takeoff, {problem}")
    if not listener.control_mode.arrivals_s:
        yield Finding(WARN, f"{listener.control_mode.topic} is silent", "a takeover will be noticed up to 0.2 s later")
    if abs(lag_s := listener.position.lag_s) > 0.1:
        level = FAIL if listener.config.px4.stamp_messages else WARN
        advice = "UXRCE_DDS_SYNCT should be 1 on a vehicle, and 0 under simulated time"
        yield Finding(level, f"PX4's clock is {-lag_s:+.2f} s from this one", advice)


def _estimator(listener: Listener) -> Iterator[Finding]:
    if listener.estimator:
        yield from estimator_findings(listener.estimator, listener.config.px4.external_vision)
    elif listener.status.arrivals_s:
        yield Finding(WARN, "PX4 does not say what it fuses, as 1.14 never does", "check its EKF2 parameters by hand")


def _px4_silence(listener: Listener, topic: str) -> Finding:
    if others := px4_topics.other_versions(listener.node, topic):
        return Finding(FAIL, f"PX4 publishes {others[0]}, not {topic}", "px4_msgs must be of the firmware's release")
    if listener.node.count_publishers(topic):
        return Finding(FAIL, f"{topic} is listed but silent", "px4_msgs is likely not of the firmware's release")
    elsewhere = [name for name in listener.published("VehicleStatus") if name != topic]
    return Finding(FAIL, silence_advice(topic), f"PX4 is heard on {elsewhere[0]}" if elsewhere else "")


def _trouble(what: str, heard: Heard, candidates: list[str], options: str) -> Finding | None:
    """Why nothing usable came. The candidates are the published topics of the right type."""
    if heard.error:
        return Finding(FAIL, f"the {what} on {heard.topic} is refused: {heard.error}")
    if heard.arrivals_s:
        return None
    if heard.topic in candidates:
        return Finding(FAIL, f"{heard.topic} is published but silent", "check its source")
    advice = f"name one of {', '.join(candidates)} with {options}" if candidates else "start it, in this ROS_DOMAIN_ID"
    return Finding(FAIL, f"nothing publishes the {what} on {heard.topic}", advice)
