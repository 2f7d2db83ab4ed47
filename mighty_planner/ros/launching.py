"""The pieces that the launch files share. They read their arguments from a launch context."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.io.parameters import plain_values, read_parameters

PACKAGE = "mighty_planner"
_RECORDED = ("goal_pose", "waypoints", "mission", "obstacles", "trajectory", "margin", "status", "stream_status")
_RECORDED_GLOBAL = ("/tf", "/tf_static", "/diagnostics")
_VIEWED = ("cloud", "markers", "occupancy", "occupancy_coarse", "goal_pose")
_REMAPPED = {"cloud": "cloud", "odom": "odom", "imu": "livox/imu"}  # each argument, and the nodes' name for its topic
_REFUSED = 2  # the status of a node that would not start
# How each node ends. The setpoint node first comes to rest, and the vision node waits for as long as PX4 is armed.
_ENDINGS: dict[str, dict[str, Any]] = {
    "setpoint_node": {"on_exit": lambda event, _: [Shutdown()] if event.returncode == _REFUSED else None},
    "vision_node": {"sigterm_timeout": "86400", "respawn": True, "respawn_delay": 0.2},
}

Arguments = Mapping[str, str]


def shared_file(*parts: str) -> str:
    return str(Path(get_package_share_directory(PACKAGE), *parts))


def description(
    arguments: Mapping[str, tuple[str, str]], actions: Callable[[Arguments], list[Any]]
) -> LaunchDescription:
    """A launch file from its arguments, each with a default and a meaning. `namespace` is added to them."""
    declared = {"namespace": ("", "Of all nodes and topics, so that vehicles can share a network"), **arguments}
    declarations = [DeclareLaunchArgument(n, default_value=v, description=text) for n, (v, text) in declared.items()]
    start = OpaqueFunction(function=lambda context: actions({n: context.launch_configurations[n] for n in declared}))
    return LaunchDescription([*declarations, start])


def is_on(arguments: Arguments, name: str) -> bool:
    if arguments[name].lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name} must be true or false, not {arguments[name]!r}")
    return arguments[name].lower() in ("true", "1")


def seed_from(arguments: Arguments) -> int:
    if not arguments["seed"].isdecimal():
        raise InputError(f"seed must be a whole number from 0 up, not {arguments['seed']!r}")
    return int(arguments["seed"])


def config_from(arguments: Arguments, base: Config) -> Config:
    """`base` under the file that `config` names. It is read here, since ROS's own parser refuses [0, 0, 0.5]."""
    return base.with_values(read_parameters(Path(arguments["config"]).expanduser())) if arguments["config"] else base


def node(executable: str, arguments: Arguments, config: Config, **options: Any) -> Node:
    """One of our nodes. Arguments named `cloud`, `odom` and `imu` remap those topics."""
    values = plain_values(config) | options
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=arguments["namespace"],
        parameters=[{n: ParameterValue(v, value_type=str) if isinstance(v, str) else v for n, v in values.items()}],
        remappings=[(topic, arguments[name]) for name, topic in _REMAPPED.items() if name in arguments],
        additional_env={"OPENBLAS_NUM_THREADS": "1"},  # its threads would only spin
        output="screen",
        **{"sigterm_timeout": "12"} | _ENDINGS.get(executable, {}),
    )


def flight_nodes(arguments: Arguments, config: Config, use_sim_time: bool) -> list[Node]:
    names = ["planner_node", "setpoint_node", *["vision_node"] * config.px4.external_vision]
    return [node(name, arguments, config, use_sim_time=use_sim_time) for name in names]


def viewer(arguments: Arguments, use_sim_time: bool, layout: str = "mighty.rviz") -> list[Node]:
    """RViz with a shipped layout, if `rviz` is on."""
    if not is_on(arguments, "rviz"):
        return []
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=arguments["namespace"],
            arguments=["-d", shared_file("rviz", layout), "-f", arguments.get("frame", "odom")],
            parameters=[{"use_sim_time": use_sim_time}],
            remappings=[(f"/{topic}", full_name(arguments, topic)) for topic in _VIEWED],
        )
    ]


def recorder(arguments: Arguments, use_sim_time: bool) -> list[ExecuteProcess]:
    """An MCAP bag in the working folder, if `record` is on. `mighty replay` and Foxglove both open it."""
    if not is_on(arguments, "record"):
        return []
    topics = [full_name(arguments, topic) for topic in ("cloud", "odom", *_RECORDED, *_RECORDED_GLOBAL)]
    name = time.strftime(f"mighty{arguments['namespace'].replace('/', '_')}_%Y-%m-%d_%H-%M-%S")
    command = ["ros2", "bag", "record", "--storage", "mcap", "--output", name, *["--use-sim-time"] * use_sim_time]
    return [ExecuteProcess(cmd=[*command, *topics], output="screen")]


def full_name(arguments: Arguments, topic: str) -> str:
    """A topic's name after remapping, and within the namespace."""
    topic = arguments.get(topic, topic) if topic in ("cloud", "odom") else topic
    return topic if topic.startswith("/") else "/" + "/".join(filter(None, [arguments["namespace"].strip("/"), topic]))
