"""The quadrotor stays within the tracking margin on the harshest trajectories that its settings allow."""

import math

import numpy as np
import pytest

from mighty_planner.config import Config
from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.vehicles import VEHICLE_SETTINGS, Quadrotor

STEP_S, GRAVITY = 0.01, 9.81
CONFIG = Config().with_values(VEHICLE_SETTINGS["quadrotor"])


def ramp(first, last, jerk, hold_steps=0):
    """Accelerations that go from one to another at full jerk, and stay."""
    steps = math.ceil(np.linalg.norm(last - first) / jerk / STEP_S) + 1
    return np.vstack([np.linspace(first, last, steps + 1)[1:], np.tile(last, (hold_steps, 1))])


def integral(start, first_rate, rates):
    return start + np.cumsum((np.vstack([first_rate, rates[:-1]]) + rates) * STEP_S / 2, axis=0)


def bang_bang(seed, vehicle, v_max, duration_s=20):
    """Setpoints whose acceleration runs at full jerk between extremes: to and fro, in circles, or at random."""
    random = np.random.default_rng(seed)
    a, v = np.zeros((1, 3)), np.zeros((1, 3))
    bearing, turn, hold = random.uniform(0, 6.3), random.choice([math.pi, math.pi / 2, 0.6, 0]), random.integers(80)
    level, run_up = random.random() < 0.4, random.uniform(0, v_max)
    while len(a) < duration_s / STEP_S:
        running_up = np.linalg.norm(v[-1]) < run_up and len(a) < 400
        bearing += 0 if running_up else turn or random.uniform(0, 6.3)
        up = random.uniform(vehicle.thrust_min, vehicle.thrust_max)
        up = GRAVITY if level or random.random() < 0.3 else up
        aside = min(up * math.tan(vehicle.tilt_max), math.sqrt(vehicle.thrust_max**2 - up**2))
        target = np.array([aside * math.cos(bearing), aside * math.sin(bearing), up - GRAVITY])
        for wanted, steps in ((target, hold), (target, 0), (np.zeros(3), 0)):
            move = ramp(a[-1], wanted, vehicle.jerk_max, steps)
            speeds = integral(v[-1], a[-1], np.vstack([move, ramp(wanted, np.zeros(3), vehicle.jerk_max)]))
            vertical = -vehicle.descent_max <= speeds[:, 2].min() and speeds[:, 2].max() <= vehicle.climb_max
            if vertical and np.linalg.norm(speeds, axis=1).max() <= v_max or not wanted.any():
                a, v = np.vstack([a, move]), np.vstack([v, speeds[: len(move)]])
                break
    p = np.vstack([np.zeros(3), integral(np.zeros(3), v[0], v[1:])])
    yaw_rates = np.repeat(random.choice([-1, 0, 1], len(a)), random.integers(50, 200))[: len(a)]
    yaw_rates = yaw_rates * CONFIG.limits.yaw_rate_max
    yaws = np.cumsum(yaw_rates) * STEP_S
    return [Setpoint(*state, np.zeros(3), yaw, rate) for *state, yaw, rate in zip(p, v, a, yaws, yaw_rates)]


def greatest_error(vehicle, setpoints):
    errors = []
    for step, setpoint in enumerate(setpoints):
        vehicle.step(step * STEP_S, setpoint)
        errors.append(math.dist(vehicle.truth.position, setpoint.position))
    return np.max(errors)


@pytest.mark.parametrize("v_max", [4, 15])
def test_the_margin_covers_bang_bang_flight_in_wind(v_max):
    errors = [
        greatest_error(Quadrotor(np.zeros(3), seed, wind_mps=5), bang_bang(seed, CONFIG.vehicle, v_max))
        for seed in range(15)
    ]
    assert 0.05 < max(errors) < CONFIG.vehicle.tracking_margin
