"""The flight nodes against the simulator, with RViz."""

from typing import Any

from launch import LaunchDescription

from mighty_planner.ros import launching
from mighty_planner.sim.vehicles import config_for
from mighty_planner.sim.world import load_world


def actions(arguments: launching.Arguments) -> list[Any]:
    world, seed, vehicle = arguments["world"], launching.seed_from(arguments), arguments["vehicle"]
    base = config_for(load_world(world, seed), vehicle).with_values({"px4.stamp_messages": True})
    config = launching.config_from(arguments, base)
    switches = {name: launching.is_on(arguments, name) for name in ("airborne", "pilot", "send_goals", "known_movers")}
    options = {"world": world, "seed": seed, "vehicle_model": vehicle, "cloud_format": arguments["cloud_format"]}
    return [
        launching.node("simulator_node", arguments, config, **options, **switches),
        *launching.flight_nodes(arguments, config, use_sim_time=True),
        *launching.viewer(arguments, use_sim_time=True),
        *launching.recorder(arguments, use_sim_time=True),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "world": ("forest", "A world file, or the name of a built-in world"),
        "seed": ("0", "Sets the noise, the scan pattern, and the layout of a built-in world"),
        "vehicle": ("quadrotor", "ideal, quadrotor or tight-quadrotor"),
        "config": ("", "A parameter file, laid over the world's size, limits and fence"),
        "cloud_format": ("livox", "livox, custom or dlio"),
        "airborne": ("true", "Begin hovering; false begins disarmed on the ground"),
        "pilot": ("true", "Start the flight; false leaves the takeoff service to you"),
        "send_goals": ("true", "Fly to the world's goals; false waits for yours"),
        "known_movers": ("false", "Publish the movers' paths on obstacles"),
        "rviz": ("true", "Start RViz"),
        "record": ("false", "Record a bag in the working folder"),
    }
    return launching.description(arguments, actions)
