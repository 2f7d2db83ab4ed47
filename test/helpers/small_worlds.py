"""Hand-made worlds of a few metres, and short ways to fly them."""

import math

import numpy as np

from mighty_planner.sim.faults import Fault
from mighty_planner.sim.flight import Conditions, Flight, Hooks, fly
from mighty_planner.sim.vehicles import config_for
from mighty_planner.sim.world_model import World

ROOMY = ((-6, -8, 0.8), (30, 8, 3.5))


def box(low, high, since=-math.inf, until=math.inf):
    return [*low, *high, since, until]


def world(*goals, start=(0, 0, 2), speed=4.0, radius=0.25, fence=ROOMY, seconds=20.0, reachable=True, **shapes):
    limits = {"v_max": float(speed), "a_max": 6.0, "j_max": 20.0}
    shapes = {kind: np.array(rows, float) for kind, rows in shapes.items()}
    places = np.array(start, float), np.array(goals, float)
    return World(*places, limits, radius, np.array(fence, float), seconds, reachable, **shapes)


def _arguments(world, vehicle="ideal", seed=0, faults=(), settings=None, **hooks):
    conditions = Conditions(vehicle, seed, faults=tuple(map(Fault.parse, faults)))
    return world, config_for(world, vehicle).with_values(settings or {}), conditions, Hooks(**hooks)


def flown(world, **options):
    """A finished flight. Options are the vehicle, seed, faults, settings and hooks."""
    return fly(*_arguments(world, **options))


def begun(world, **options):
    """A flight to be stepped with `fly_until`. Its first goals have been sent."""
    flight = Flight(*_arguments(world, **options))
    flight.step()
    return flight


def fly_until(flight, time_s, condition=lambda flight: False):
    while flight.time_s < time_s and not condition(flight) and not flight.referee.contact:
        flight.step()
    assert not flight.referee.contact, flight.referee.contact
    return flight


def finish(flight):
    while not flight.summary:
        flight.step()
    return flight


def assert_clean(flight, outcome="reached"):
    result = flight.summary["outcome"], flight.summary["failures"]
    assert result == (outcome, []), result


def speeds(flight, since_s=0.0, until_s=math.inf):
    times = flight.log.times_s
    return np.linalg.norm(flight.log.setpoints[(since_s <= times) & (times <= until_s), 1], axis=1)


def position(flight):
    return flight.log.positions[-1]


def kinds(flight):
    return [event.kind for event in flight.events]
