"""One plan through a whole map. The command's own tests fly the real Livox maps."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.map_planning import plan_through_map

START, GOAL = np.array([0.0, 0.0, 2.0]), np.array([10.0, 0.0, 2.0])
FAR = np.array([51_234.0, -94_123.0, 310.0])


def fenced(low=(-2, -5, 1), high=(12, 5, 3)):
    return Config().with_values({"fence.min": low, "fence.max": high, "vehicle.tracking_margin": 0.18})


def wall(x, ys, zs):
    y, z = (values.ravel() for values in np.meshgrid(np.arange(*ys, 0.08), np.arange(*zs, 0.08)))
    return np.column_stack([np.full(len(y), x), y, z])


def assert_clear(plan, points, start, goal):
    assert plan.spline, plan.reason
    states = plan.spline.sample(np.linspace(0, plan.spline.duration, 3000))
    np.testing.assert_allclose(states[[0, -1], 0], [start, goal], atol=1e-6, rtol=0)
    assert cKDTree(points).query(states[:, 0])[0].min() >= 0.25 + 0.18
    assert np.linalg.norm(states[:, 1], axis=1).max() <= 2.001


@pytest.mark.parametrize("origin", [np.zeros(3), FAR], ids=["at the origin", "far from it"])
def test_round_two_walls(origin):
    points = np.vstack([wall(3, (-6, 2), (0, 4)), wall(6, (-2, 6), (0, 4)), np.full((1, 3), np.nan)]) + origin
    plan = plan_through_map(points, START + origin, GOAL + origin, fenced(origin + (-2, -5, 1), origin + (12, 5, 3)))
    assert_clear(plan, points[:-1], START + origin, GOAL + origin)


def test_over_a_wall_that_is_taller_than_the_grid():
    points = wall(5, (-3, 3), (0, 11))
    assert_clear(plan_through_map(points, START, GOAL, fenced((-2, -2, 1), (12, 2, 14))), points, START, GOAL)


def test_farther_than_the_grid_reaches():
    points, goal = np.vstack([wall(40, (-6, 2), (0, 4)), wall(80, (-2, 6), (0, 4))]), np.array([90.0, 0.0, 2.0])
    assert_clear(plan_through_map(points, START, goal, fenced(high=(95, 5, 3))), points, START, goal)


@pytest.mark.parametrize("goal", [START, GOAL], ids=["to the start", "to a goal"])
def test_an_empty_map(goal):
    assert_clear(plan_through_map(np.empty((0, 3)), START, goal, fenced()), [[99, 99, 99]], START, goal)


@pytest.mark.parametrize("x, reason", [(5, "no way"), (0.1, "the start"), (10, "the goal")])
def test_a_failure_has_a_reason(x, reason):
    plan = plan_through_map(wall(x, (-6, 6), (0, 4)), START, GOAL, fenced())
    assert plan.spline is None and reason in plan.reason


@pytest.mark.parametrize("goal", [(20, 0, 2), (np.nan, 0, 2)])
def test_a_goal_outside_the_fence_is_refused(goal):
    with pytest.raises(InputError, match="goal"):
        plan_through_map(np.empty((0, 3)), START, np.array(goal), fenced())
