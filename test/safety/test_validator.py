"""The gate and the stream's second look, against dense sampling."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from small_worlds import begun, fly_until, kinds, world

from mighty_planner import Commit, Config, SetpointStream, Spline
from mighty_planner.behaviors.candidates import Candidate
from mighty_planner.behaviors.straight_moves import straight_move
from mighty_planner.mapping.occupancy_grid import OccupancyGrid
from mighty_planner.safety.validator import Validator
from mighty_planner.trajectory.flight_limits import flight_limits
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import rest_knot

CONFIG = Config().with_values({"limits.v_max": 3, "fence.min": [-3, -20, 1], "fence.max": [20, 20, 3]})
LIMITS, HOME, RADIUS_M, SEEN_M = flight_limits(CONFIG), np.array([0.0, 0.0, 2.0]), 0.3, 8.0
MARGIN_M = 0.1  # of that radius
POST = np.array([(0.0, 4.0, z) for z in np.arange(0, 4, 0.05)])


@pytest.fixture(scope="module")
def grid():
    grid = OccupancyGrid(RADIUS_M, 0.2, CONFIG.fence)
    grid.centre_on(HOME)
    grid.add_returns(POST)
    grid.assume_free(HOME, SEEN_M, 2.0)
    return grid


def validator_of(grid, trust_unseen=False):
    return Validator(grid.view, LIMITS, RADIUS_M - MARGIN_M, lambda _: MARGIN_M, trust_unseen)


def move(to, start=HOME):
    return straight_move(start, np.asarray(to, float), LIMITS)


def sound(random):
    return move(HOME + random.uniform((0.5, -2, -0.8), (4, 2, 0.8)))


def with_entry(spline, index, change):
    knots = spline.knots.copy()
    knots[index] += change
    return Spline(knots, spline.durations)


def bulging_over_the_fence(random):
    """Every knot lies inside it."""
    top = np.array([HOME + (3, 0, 0.98), (1.5, 0, random.uniform(0.6, 1.0)), (0, 0, 0)])
    return Spline(np.array([rest_knot(HOME), top, rest_knot(HOME + (6, 0, 0.9))]), np.array([3.0, 3.0]))


# Each way to break the rule, and whether the stream, which has no map, can tell.
BREAKS = {
    "too fast": (lambda r: Spline((s := sound(r)).knots, s.durations * r.uniform(0.1, 0.75)), True),
    "a jump in position": (lambda r: with_entry(sound(r), (0, 0, r.integers(3)), r.uniform(0.002, 0.3)), True),
    "a jump in velocity": (lambda r: with_entry(sound(r), (0, 1, r.integers(3)), r.uniform(0.002, 0.3)), True),
    "a jump in acceleration": (lambda r: with_entry(sound(r), (0, 2, r.integers(3)), r.uniform(0.002, 0.3)), True),
    "no rest": (lambda r: with_entry(sound(r), (-1, r.integers(1, 3), r.integers(3)), r.uniform(0.001, 0.3)), True),
    "not a number": (lambda r: with_entry(sound(r), (r.integers(2), r.integers(3), r.integers(3)), math.nan), True),
    "a negative duration": (lambda r: Spline((s := sound(r)).knots, -s.durations), True),
    "out of the fence": (lambda r: move((r.uniform(-4.5, -3.02), 0, 2)), True),
    "out of the fence between knots": (bulging_over_the_fence, True),
    "past a post": (lambda r: move((r.uniform(-0.4, 0.4), 6, 2)), False),
    "into unseen space": (lambda r: move((r.uniform(SEEN_M - RADIUS_M + 0.15, 12), 0, 2)), False),
}


def keeps_the_rule(spline):
    states = spline.sample(np.linspace(0, spline.duration * (1 - 1e-12), 600))
    places, greatest = states[:, 0], np.linalg.norm(states[:, 1:], axis=2).max(axis=0)
    inside = ((places >= np.subtract(CONFIG.fence.min, 1e-3)) & (places <= np.add(CONFIG.fence.max, 1e-3))).all()
    seen = np.linalg.norm(places[:, :2], axis=1).max() < SEEN_M - RADIUS_M + 0.1
    clear = np.linalg.norm(places[:, :2] - POST[0, :2], axis=1).min() > RADIUS_M
    return inside and seen and clear and (greatest <= 1.001 * np.array(LIMITS[:3])).all()


@pytest.mark.parametrize("way", BREAKS)
def test_nothing_that_breaks_the_rule_is_passed_as_verified(grid, way):
    random, (make, stream_can_tell) = np.random.default_rng(0), BREAKS[way]
    for _ in range(40):
        spline = make(random)
        assert not validator_of(grid).validate(spline, rest_knot(HOME), MARGIN_M).accepted
        for trust_unseen in (False, True):
            validator = validator_of(grid, trust_unseen)
            assert not validator.validate(spline, rest_knot(HOME), MARGIN_M, last_resort=True).verified
        if stream_can_tell:
            stream = SetpointStream(Commit.hover(0, 0.0, HOME, 0.0), CONFIG)
            stream.offer(Commit(1, 0.0, spline, 0.0, np.zeros(1), verified=True))
            assert not stream.latest.verified


def test_what_is_verified_keeps_the_rule_when_sampled_densely(grid):
    random, validator, verified = np.random.default_rng(1), validator_of(grid), 0
    for _ in range(400):
        knots = random.uniform(-1, 1, (4, 3, 3)) * np.array([(4, 5, 1), (2, 2, 0.6), (2, 2, 0.6)]) + rest_knot(HOME)
        knots[0], knots[-1, 1:] = rest_knot(HOME), 0.0
        spline = Spline(knots, random.uniform(2, 5, 3))
        if validator.validate(spline, knots[0], MARGIN_M).verified:
            verified += 1
            stream = SetpointStream(Commit.hover(0, 0.0, HOME, 0.0), CONFIG)
            assert keeps_the_rule(spline)
            assert stream.offer(Commit(1, 0.0, spline, 0.0, np.zeros(1), verified=True)) and stream.latest.verified
    assert 10 < verified < 300


def test_a_commit_is_proved_with_its_own_margin(grid):
    beside_the_post = move((0.6, 6, 2), np.array([0.6, 0, 2]))
    verdicts = [
        validator_of(grid).validate(beside_the_post, beside_the_post.knots[0], margin_m) for margin_m in (0.25, 0.45)
    ]
    assert [verdict.verified for verdict in verdicts] == [True, False]


def test_the_way_back_into_the_fence_is_flown_but_not_verified(grid):
    outside = np.array([-3.5, 0.0, 2.0])
    verdict = validator_of(grid).validate(move(HOME, outside), rest_knot(outside), MARGIN_M)
    assert verdict.accepted and not verdict.verified


def test_a_fault_in_the_selector_ends_in_a_stop_and_not_in_a_commit(monkeypatch):
    flight = fly_until(begun(world((20, 0, 2), speed=3)), 2.0)

    def wild(start, *_):
        return Candidate(Spline(np.array([start.knot, rest_knot(start.position + (9, 0, 0))]), np.ones(1)))

    monkeypatch.setattr(flight.planner._selector, "_prefix", wild)
    fly_until(flight, 3.5)
    assert "refused" in kinds(flight) and np.linalg.norm(flight.vehicle.truth.velocity) < 0.01
    assert flight.work.refused_commits == flight.work.unverified_commits == 0


def test_a_restart_is_counted_and_shown_as_unverified():
    flight = fly_until(begun(world((12, 0, 2), speed=3), vehicle="quadrotor", faults=["push@2"]), 4.0)
    assert 1 <= flight.work.restarts <= flight.work.unverified_commits < flight.work.commits / 4
    assert "unverified" in kinds(flight)


def test_the_jump_after_a_reset_in_flight_is_not_verified():
    flight = fly_until(begun(world((12, 0, 2), speed=3)), 2.0)
    flight.planner.reset()
    fly_until(flight, 2.3)
    assert flight.work.restarts == 1 <= flight.work.unverified_commits


def test_the_proofs_with_all_that_they_import_can_be_read_in_a_sitting():
    program = (
        "import sys, mighty_planner.safety.validator, mighty_planner.safety.braking;"
        "print(*(m.__file__ for name, m in sys.modules.items() if name.startswith('mighty_planner')), sep='\\n')"
    )
    files = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=Path(__file__).parents[2])
    assert 500 < sum(len(Path(file).read_text().splitlines()) for file in files.splitlines()) < 1500


@pytest.mark.parametrize("speed_mps, allowed", [(1.5, True), (5.0, False)])
def test_it_may_rest_in_the_way_of_a_walker_but_not_in_the_lane_of_a_van(grid, speed_mps, allowed):
    step, times_s = move(HOME + (0.3, 0, 0)), 0.25 * np.arange(13)
    path = HOME + (0.3, 0, 0) + np.outer(times_s - step.duration - 1.6, (0, speed_mps, 0))
    movers = PredictedObstacles(path[None], np.full((1, 13), 0.8), 0.25)
    assert validator_of(grid).avoids(step, movers) == allowed
