"""Compiles the simulator's kernels beside the planner's, as far as one world and one vehicle need them."""

from __future__ import annotations

from functools import partial

import numpy as np

from mighty_planner.config import Config
from mighty_planner.px4.stream import SetpointStream
from mighty_planner.sim.faults import with_ordinary
from mighty_planner.sim.flight import Conditions
from mighty_planner.sim.lidar import Lidar
from mighty_planner.sim.referee import Referee
from mighty_planner.sim.vehicles import make_vehicle
from mighty_planner.sim.world_model import World
from mighty_planner.tools.compiling.ahead import Progress, Rehearsal
from mighty_planner.tools.warm_up import warm_up
from mighty_planner.trajectory.commit import Commit


def warm_up_flight(world: World, config: Config, conditions: Conditions, progress: Progress | None = None) -> bool:
    """Returns whether anything had to be compiled."""
    return warm_up(conditions.applied_to(config), progress, [simulator_rehearsal(world, config, conditions)])


def simulator_rehearsal(world: World, config: Config, conditions: Conditions) -> Rehearsal:
    return Rehearsal(partial(_hover, world, config, conditions))


def _hover(world: World, config: Config, conditions: Conditions) -> None:
    faults = with_ordinary(conditions.vehicle, conditions.faults)
    vehicle = make_vehicle(conditions.vehicle, world.start, conditions.seed, conditions.wind_mps, faults)
    stream, times_s = SetpointStream(Commit.hover(0, 0.0, world.start, 0.0)), np.array([0.0, 0.01, 0.02])
    for time_s in times_s.tolist():
        vehicle.step(time_s, stream.sample(time_s))
        vehicle.odometry()
    positions = np.tile(world.start, (len(times_s), 1))
    Lidar(world, config, conditions.seed, faults).scan(0.0, positions, np.tile([0.0, 0, 0, 1], (len(times_s), 1)))
    Referee(world).watch(times_s, positions)
