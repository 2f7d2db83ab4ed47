"""What the planner is told may be malformed, or be changed by its owner afterwards."""

import math

import numpy as np
import pytest

from mighty_planner import InputError, MovingObstacle, Odometry, Planner, Scan, State, Waypoint

HOME, LEVEL, STILL = [0, 0, 2], [0, 0, 0, 1], [0, 0, 0]
RAYS = np.random.default_rng(0).normal(size=(50_000, 3))
ROOM = 8 * RAYS / np.linalg.norm(RAYS, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("call", "arguments", "cause"),
    [
        ("replan", [math.nan], "the time"),
        ("replan", [None], "the time"),
        ("add_odometry", [Odometry(0.01, [0, 0], LEVEL, STILL)], "position"),
        ("add_odometry", [Odometry(0.01, HOME, [0, 0, 0, 0], STILL)], "quaternion"),
        ("add_odometry", [Odometry(0.01, HOME, LEVEL, [0, math.inf, 0])], "velocity"),
        ("add_odometry", [Odometry(math.nan, HOME, LEVEL, STILL)], "stamp"),
        ("add_scan", [Scan(0.0, "cloud")], "points"),
        ("add_scan", [Scan(0.0, np.ones((5, 2)))], "points"),
        ("add_scan", [Scan(math.inf, ROOM)], "stamp"),
        ("set_goals", [[Waypoint([1, 2])]], "goal"),
        ("set_obstacles", [[MovingObstacle(1, [0], [[1, 0, 2]], 0.5)], math.nan], "the time"),
        ("set_obstacles", [[MovingObstacle(1, 0, [1, 0, 2], 0.5)], 0.0], "one position for each time"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, arguments, cause):
    planner = Planner()
    planner.set_goals([Waypoint([5, 0, 2])])
    planner.add_odometry(Odometry(0, HOME, LEVEL, STILL))
    with pytest.raises(InputError, match=cause):
        getattr(planner, call)(*arguments)
    planner.add_scan(Scan(0.0, ROOM))
    assert planner.replan(0.0).spline.knots[-1, 0, 0] > 0.5 and planner.status.state is State.FLYING


def test_the_caller_may_use_its_arrays_again():
    planner, position = Planner(), np.array(HOME, float)
    planner.add_odometry(Odometry(0.0, position, LEVEL, STILL))
    position += 10
    assert planner.replan(0.0).spline.knots[0, 0].tolist() == HOME
