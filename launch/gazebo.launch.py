"""Gazebo, its bridge, the nodes and RViz: our quadrotor in Fortress or Harmonic, or PX4's x500 in Harmonic."""

import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import ExecuteProcess, RegisterEventHandler, Shutdown
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from mighty_planner.ros import launching
from mighty_planner.sim.gazebo import gazebo_programs, px4_programs
from mighty_planner.sim.gazebo.export import export_world
from mighty_planner.tools.io.parameters import read_parameters


def actions(arguments: launching.Arguments) -> list[Any]:
    seed = launching.seed_from(arguments)
    px4_folder = Path(arguments["px4_dir"]).expanduser().resolve() if launching.is_on(arguments, "px4") else None
    values = read_parameters(Path(arguments["config"]).expanduser()) if arguments["config"] else {}
    release = gazebo_programs.installed_release(arguments["gazebo"], bool(px4_folder))
    folder = tempfile.TemporaryDirectory(prefix="mighty-gazebo-")
    export = export_world(arguments["world"], seed, bool(px4_folder), values, Path(folder.name), release.name)

    gui = launching.is_on(arguments, "gui")
    programs = [
        gazebo_programs.gazebo(
            export.sdf_file, gui, arguments["render_engine"], arguments["speed"], px4_folder, release
        )
    ]
    if px4_folder:
        mode = "vision" if export.config.px4.external_vision else "gnss"
        parameters = px4_programs.sitl_parameters(Path(launching.shared_file("config")), mode)
        namespace = export.config.px4.namespace or arguments["namespace"]
        programs += px4_programs.px4(px4_folder, Path(folder.name, "px4"), parameters, namespace), px4_programs.agent()
        nodes = launching.flight_nodes(arguments, export.config, use_sim_time=True)
    else:
        nodes = [
            launching.node(n, arguments, export.config, use_sim_time=True) for n in ("planner_node", "gazebo_node")
        ]
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        namespace=arguments["namespace"],
        parameters=[{"config_file": launching.shared_file("gazebo", "bridge.yaml")}],
        additional_env=gazebo_programs.transport_environment(),
        output="screen",
    )
    return [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda event, context: folder.cleanup())),
        *(ExecuteProcess(cmd=c, additional_env=env, output="screen", on_exit=Shutdown()) for c, env in programs),
        bridge,
        *nodes,
        *launching.viewer(arguments, use_sim_time=True),
        *launching.recorder(arguments, use_sim_time=True),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "world": ("forest", "A world file, or the name of a built-in world"),
        "seed": ("0", "The layout of a built-in world"),
        "config": ("", "A parameter file, laid over the settings of the vehicle and the world"),
        "gazebo": ("auto", "fortress, harmonic, or auto for the one that is installed"),
        "px4": ("false", "Fly PX4 SITL's x500 in place of our quadrotor; needs Harmonic"),
        "px4_dir": ("~/PX4-Autopilot", "A checkout of PX4 in which 'make px4_sitl' has run"),
        "gui": ("true", "Open Gazebo's window"),
        "render_engine": ("ogre2", "ogre2, or ogre where there is no graphics card"),
        "speed": ("1.0", "Greatest ratio of simulated to real time; lower it where the nodes cannot keep up"),
        "rviz": ("true", "Start RViz, whose 2D Goal tool sets the goal"),
        "record": ("false", "Record a bag in the working folder"),
    }
    return launching.description(arguments, actions)
