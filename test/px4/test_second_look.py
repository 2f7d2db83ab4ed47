"""The stream's own check of limits and fence."""

from dataclasses import replace

import numpy as np
import pytest

from mighty_planner import Commit, Config, SetpointStream, Spline
from mighty_planner.safety.braking import brake
from mighty_planner.trajectory.check import within_limits
from mighty_planner.trajectory.flight_limits import flight_limits
from mighty_planner.trajectory.spline import rest_knot

HERE = np.array([0.0, 0, 2])


def move(start, end, seconds, yaws=(0.0,)):
    spline = Spline(np.stack([rest_knot(start), rest_knot(end)]), np.array([float(seconds)]))
    return Commit(1, 0.0, spline, 0.0, np.array(yaws))


def refusal(commit, config=None):
    stream = SetpointStream(Commit.hover(0, 0.0, commit.spline.knots[0, 0], 0.0), config or Config())
    assert stream.offer(commit) == (not stream.refusal) == (stream.latest is commit)
    return stream.refusal


@pytest.mark.parametrize(
    ("commit", "words"),
    [
        (move(HERE, [500, 0, 2], 1), "limit on"),
        (move(HERE, [20, 0, 2], 15), "limit on speed"),
        (move(HERE, [0.5, 0, 2], 0.3), "limit on"),
        (move(HERE, [60, 0, 2], 100), "leaves the fence"),
        (move([55, 0, 2], [65, 0, 2], 20), "leaves the fence"),
        (move(HERE, [1, 0, 2], 5, yaws=(0, 3)), "yaw rate"),
        (move(HERE, [np.nan, 0, 2], 5), "not finite"),
        (replace(move(HERE, HERE, 1), spline=Spline(np.ones((2, 3, 3)), np.ones(1))), "end at rest"),
    ],
)
def test_it_refuses_and_says_why(commit, words):
    assert words in refusal(commit)


def test_without_a_config_it_takes_no_second_look():
    assert SetpointStream(Commit.hover(0, 0.0, HERE, 0.0)).offer(move(HERE, [500, 0, 2], 1))


@pytest.mark.parametrize(
    "commit",
    [move(HERE, [20, 0, 2], 19), move([55, 0, 2], [40, 0, 2], 20), move([49.8, 0, 2], [50.5, 0, 2], 2)],
    ids=["within the limits", "a return to the fence", "a step across it"],
)
def test_it_accepts(commit):
    assert not refusal(commit)


def test_it_follows_a_change_of_limits():
    stream, fast = SetpointStream(Commit.hover(0, 0.0, HERE, 0.0), Config()), move(HERE, [20, 0, 2], 15)
    assert not stream.offer(fast)
    stream.set_limits(Config().with_values({"limits.v_max": 3}).limits)
    assert stream.offer(fast)


def test_no_stop_that_the_vehicle_can_fly_is_refused_over_the_limits_or_across_the_fence():
    """The limits have just been lowered, so it brakes within the old ones, from any state at the fence."""
    random, tried = np.random.default_rng(0), 0
    old = flight_limits(Config().with_values({"limits.v_max": 15, "limits.a_max": 8}))
    for _ in range(300):
        new = {"limits.v_max": random.uniform(0.2, 15), "limits.a_max": random.uniform(0.5, 8)}
        start = np.array([[49.9, 0, 2], random.uniform(-1, 1, 3) * [10, 10, 1], random.uniform(-3, 3, 3)])
        effort, level_first = random.choice([0.8, 0.99]), bool(random.integers(2))
        stop = Spline(*brake(start, old, effort, 0.9, level_first))
        if within_limits(stop.knots, stop.durations, old):
            tried += 1
            assert not refusal(Commit(1, 0.0, stop, 0.0, np.zeros(1), restart=True), Config().with_values(new))
    assert tried > 200


def test_one_stop_after_another_cannot_carry_the_vehicle_out_of_the_fence():
    config = Config().with_values({"fence.max": [1, 50, 5]})
    stream, time_s = SetpointStream(Commit.hover(0, 0.0, HERE, 0.0), config), 0.0
    for id in range(1, 30):
        end = stream.latest.spline.knots[-1, 0]
        stream.offer(replace(move(end, end + (1, 0, 0), 3), id=id, start_time_s=time_s))
        time_s += 3
    assert 2 <= stream.latest.spline.knots[-1, 0, 0] < 5 and "fence" in stream.refusal
