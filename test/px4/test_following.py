"""The shaped setpoints, on rigid bodies under a cascade like PX4's. The stream is never told their gains."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from courses import HEAVY, RACER, STOCK, errors_m, zigzag
from px4_bench import Bench

from mighty_planner import Commit, Config, Odometry, SetpointStream
from mighty_planner.behaviors.straight_moves import straight_move
from mighty_planner.sim.autopilot import TIGHT
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.rigid_body import Airframe
from mighty_planner.trajectory.flight_limits import flight_limits

LEVEL = np.array([0.0, 0, 0, 1])
HOVER = Commit.hover(0, 0.0, np.zeros(3), 0.0)


def late_and_slow():
    """As FAST-LIO's: ten a second, and 0.1 s old."""
    waiting = deque()

    def hear(odometry):
        if round(odometry.time_s * 100) % 10 == 0:
            waiting.append(odometry)
        while len(waiting) > 1 and waiting[1].time_s <= odometry.time_s - 0.08:
            waiting.popleft()
        return waiting[0] if waiting else None

    return hear


def blend(first, second, share):
    return type(first)(*(a ** (1 - share) * b**share if a and b else a for a, b in zip(first, second)))


def random_vehicle(random):
    """From the heavy one through the stock one to the racer, with gains from 0.7 to 1.3 times their own."""
    share = random.uniform(-1, 1)
    gains, frame = (blend(usual, other, abs(share)) for usual, other in zip(STOCK, HEAVY if share < 0 else RACER))
    scaled = {name: getattr(gains, name) * random.uniform(0.7, 1.3) for name in gains._fields[:7]}
    return gains._replace(link_s=random.uniform(0.01, 0.08), **scaled), frame


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("vehicle", [STOCK, HEAVY], ids=["stock", "heavy"])
def test_it_at_least_halves_the_error_of_stock_gains(vehicle, seed):
    course = zigzag(seed, 12)
    assert errors_m(course, 12, vehicle, seed).max() < errors_m(course, 12, vehicle, seed, shaped=False).max() / 2


@pytest.mark.parametrize("vehicle", [(TIGHT, Airframe()), RACER], ids=["tight", "racer"])
def test_it_does_no_harm_to_a_tight_tune(vehicle):
    course = zigzag(0, 12)
    shaped, plain = errors_m(course, 12, vehicle), errors_m(course, 12, vehicle, shaped=False)
    assert shaped.max() < max(plain.max(), 0.08) and shaped.mean() < plain.mean() + 0.015


def test_it_learns_a_lag_that_is_not_the_usual_one():
    ends, limits = np.array([[0.0, 0, 0], [4, 0, 0]]), flight_limits(Config().with_values({"limits.v_max": 4}))
    lap = straight_move(*ends, limits).then(straight_move(*ends[::-1], limits))
    laps = replace(HOVER, spline=lap.then(lap).then(lap))
    errors = errors_m(laps, laps.end_time_s, (HEAVY[0]._replace(link_s=0.08), HEAVY[1]), wind_mps=0)
    first, _, last = np.array_split(errors, 3)
    assert last.max() < 0.6 * first.max()


@pytest.mark.parametrize("seed", range(16))
def test_no_oscillation_grows_for_any_mass_gains_delay_or_wind(seed):
    random = np.random.default_rng(seed)
    slowest = [(HEAVY[0]._replace(link_s=0.08), HEAVY[1]), (TIGHT._replace(link_s=0.08), RACER[1])]
    vehicle, wind_mps = slowest[seed % 2] if seed < 4 else random_vehicle(random), random.uniform(0, 6) * (seed % 4 > 1)
    course, hear = zigzag(seed, 4), late_and_slow() if seed % 3 == 0 else lambda odometry: odometry
    push = [Fault.parse("push=0.3,0.2,0.1@8")]
    errors = errors_m(course, 24, vehicle, seed, wind_mps, hear=hear, faults=push)
    assert errors[1800:].max() < 0.05 + 0.04 * wind_mps < errors[800:1200].max()


def test_without_odometry_the_feed_forward_stays_and_the_feedback_fades():
    course, astray = zigzag(0, 6), Odometry(0.0, np.array([0.3, 0, 0]), LEVEL, np.zeros(3))
    lost = errors_m(course, 6, STOCK, wind_mps=0, hear=lambda odometry: odometry if odometry.time_s < 1 else None)
    assert lost.max() < errors_m(course, 6, STOCK, wind_mps=0, shaped=False).max() / 2

    stream = SetpointStream(HOVER)
    pushes = [stream.command(t, replace(astray, time_s=min(t, 1.0))).acceleration[0] for t in np.arange(0, 3, 0.01)]
    assert pushes[100] < -0.2 and not any(pushes[190:]) and np.abs(np.diff(pushes[10:])).max() < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_no_odometry_however_wild_takes_the_command_far_from_the_plan(seed):
    random, stream = np.random.default_rng(seed), SetpointStream(zigzag(seed, 8))
    for time_s in np.cumsum(random.choice([0.0, 0.01, 0.01, 0.01, 0.04, 0.4], 300, p=[0.1, 0.3, 0.3, 0.2, 0.09, 0.01])):
        position, velocity = random.normal(size=(2, 3)) * random.choice([0.1, 3, 1e6, np.nan], (2, 1))
        plan = stream.sample(time_s)
        command = stream.command(
            time_s, Odometry(time_s + random.normal(0, 0.2), plan.position + position, LEVEL, velocity)
        )
        assert np.linalg.norm(command.acceleration - plan.acceleration) <= 6 + 1e-9
        assert np.linalg.norm(command.position - plan.position) <= 0.01 + 0.03 * np.linalg.norm(plan.velocity)


def test_one_parameter_turns_it_off():
    stream = SetpointStream(zigzag(0, 2), Config().with_values({"px4.shape_setpoints": False}))
    for time_s in np.arange(0, 2, 0.1):
        command = stream.command(time_s, Odometry(time_s, np.ones(3), LEVEL, np.ones(3)))
        assert all(np.array_equal(sent, planned) for sent, planned in zip(command, stream.sample(time_s)))


def test_px4_gets_the_shaped_setpoints_and_no_feedback_on_an_odometry_that_it_contradicts():
    bench = Bench(**{"px4.shape_setpoints": True}).take_off()
    assert bench.move(np.array([4.0, 0, 0]), 4.0)
    bench.run(1.0)
    planned = bench.offboard.receiver.latest.state(bench.now_s)
    assert bench.target.acceleration[0] > planned[2, 0] + 0.05 and bench.target.position[0] > planned[0, 0] + 0.01
    bench.run(12)
    pushes = []
    for _ in range(200):
        bench.run(0.01, drift_mps=(0, 0, -2))
        pushes.append(bench.target.acceleration[2])
    assert np.sum(pushes) * 0.01 < 0.8 and not any(pushes[120:])


def test_a_false_velocity_that_px4_contradicts_gets_no_feedback():
    bench = Bench(**{"px4.shape_setpoints": True}).take_off()
    bench.spoil = lambda reading: replace(reading, velocity=reading.velocity + (1.0, 0, 0))
    for _ in range(40):
        bench.run(0.01)
        assert np.abs(bench.target.acceleration).max() < 0.05
