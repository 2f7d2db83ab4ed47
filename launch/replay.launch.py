"""The planner node on a recording. It can never command a vehicle.

No setpoint node is started, the planner marks its trajectories as ones that no setpoint node flies, its topics lie in
a namespace of their own, and of the bag only the sensors and transforms are played, never recorded commands.
"""

from typing import Any

from launch import LaunchDescription
from launch.actions import ExecuteProcess, RegisterEventHandler, TimerAction
from launch.event_handlers import OnProcessIO

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.ros import launching

_PLAYED = ("cloud", "odom", "goal_pose", "waypoints", "mission")
_PLAYER = "mighty_replay_player"  # a name of its own, so that no other paused player is resumed
_DISCOVERY_S = 4.0  # DDS may need 3 s to match the player with the planner, and a goal played before that is lost


def actions(given: launching.Arguments) -> list[Any]:
    if not given["bag"]:
        raise InputError("name a bag, as in bag:=my_flight")
    recorded = {topic: launching.full_name(given, topic) for topic in _PLAYED}
    if any("/fmu/" in name for name in recorded.values()):
        raise InputError("cloud and odom must be the lidar's and the odometry's topics, not PX4's")
    # The recorded sensors and goals are renamed too, so that no live node takes them for its own.
    arguments = {"namespace": "mighty_replay", "rviz": given["rviz"], "frame": given["frame"]}
    renames = [f"{name}:={launching.full_name(arguments, topic)}" for topic, name in recorded.items()]
    play = ["ros2", "bag", "play", given["bag"], "--clock", "100", "--rate", given["rate"]]
    # During --delay Humble's player would run /clock, and its jump back would reset the planner.
    play += ["--loop"] * launching.is_on(given, "loop") + ["--start-paused"]
    play += ["--topics", *recorded.values(), "/tf", "/tf_static", "--remap", *renames, f"__node:={_PLAYER}"]
    player = ExecuteProcess(cmd=play, output="screen")
    resume = ExecuteProcess(cmd=["ros2", "service", "call", f"/{_PLAYER}/resume", "rosbag2_interfaces/srv/Resume"])
    config = launching.config_from(given, Config())
    planner = launching.node("planner_node", arguments, config, use_sim_time=True, replay=True)
    return [
        once_it_prints(planner, b": ready", player),
        once_it_prints(player, b"", TimerAction(period=_DISCOVERY_S, actions=[resume])),
        planner,
        *launching.viewer(arguments, use_sim_time=True),
    ]


def once_it_prints(process: Any, text: bytes, action: Any) -> RegisterEventHandler:
    waiting = [action]

    def on_output(event: Any) -> Any:
        return waiting.pop() if waiting and text in event.text else None

    return RegisterEventHandler(OnProcessIO(target_action=process, on_stdout=on_output, on_stderr=on_output))


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "bag": ("", "The recording; give namespace if its topics have one"),
        "config": (launching.shared_file("config", "vehicle.yaml"), "The vehicle's parameter file"),
        "cloud": ("livox/lidar", "The lidar's topic in the bag"),
        "odom": ("dlio/odom_node/odom", "The odometry's topic in the bag"),
        "rate": ("1.0", "Speed of play"),
        "loop": ("false", "Play again and again"),
        "rviz": ("true", "Start RViz, whose 2D Goal tool sets the goal"),
        "frame": ("odom", "RViz's fixed frame: the odometry's"),
    }
    return launching.description(arguments, actions)
