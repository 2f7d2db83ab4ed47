"""Every derivative in both solvers against finite differences, and the banded solve against a dense one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BPoly

from mighty_planner.optimization.avoidance import PAD_M, avoidance_cost, find_encounters
from mighty_planner.optimization.guess import first_guess, warm_arrays
from mighty_planner.optimization.interior_point import newton_system
from mighty_planner.optimization.interior_point.banded import solve_fronts
from mighty_planner.optimization.interior_point.bounds import (
    CHANGE,
    EXCESS,
    FORCE,
    LIVE,
    STIFFNESS,
    bound_steps,
    measure_bounds,
)
from mighty_planner.optimization.interior_point.newton import constrain
from mighty_planner.optimization.interior_point.probes import place_probes, probe_steps
from mighty_planner.optimization.lbfgs.descent import make_objective
from mighty_planner.optimization.lbfgs.penalties import smooth_hinge
from mighty_planner.optimization.lbfgs.variables import evaluate, pack
from mighty_planner.optimization.problem import Reference
from mighty_planner.optimization.smoothing import smooth
from mighty_planner.optimization.task import prepare
from mighty_planner.tools.bench.problems import replan
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import Spline

TIGHT = dict(
    v_max=2.0, a_max=2.0, j_max=6.0, climb_max=0.2, descent_max=0.2,
    tilt_max=0.15, body_rate_max=0.5, thrust_min=9.5, thrust_max=10.2,
)  # fmt: skip
TERMS = [*TIGHT, "corridor", "reference", "movers"]


def shaken(seed, terms, path_segments=3):
    """A task with only the named terms besides time and jerk, and a spline on which they are all active."""
    rng = np.random.default_rng(seed)
    problem = replan(rng, path_segments)
    if "reference" in terms:
        problem = replace(problem, references=[Reference(1, problem.path[1], np.ones(3))])
    guess = first_guess(prepare(problem), *warm_arrays(None), 0)
    if "movers" in terms:
        times = np.arange(25) * 0.1
        shadow = Spline(guess.knots, guess.durations).sample(times)[:, 0]
        positions = shadow + rng.normal(0, 0.4, (3, 1, 3)) + rng.normal(0, 0.5, (3, 1, 3)) * (times[:, None] - 1)
        problem = replace(problem, movers=PredictedObstacles(positions, np.tile(0.6 + 0.1 * times, (3, 1)), 0.1))
    guess.knots[1:-1] += rng.normal(0, 0.3, guess.knots[1:-1].shape)
    limits = Limits(1e3)._replace(**{name: TIGHT[name] for name in terms if name in TIGHT})
    task = prepare(problem)._replace(limits=limits, start_limits=limits)
    if terms:  # so that jerk does not drown the term under test
        task = task._replace(jerk_weight=1e-3 * task.jerk_weight)
    task.faces[:, 3] += -0.5 if "corridor" in terms else 100
    return task, guess


def differences(function, point, step=1e-6):
    return np.array([function(point + move) - function(point - move) for move in step * np.eye(len(point))]) / (
        2 * step
    )


@pytest.mark.parametrize("terms", [[], *([term] for term in TERMS), TERMS], ids=lambda terms: "+".join(terms) or "jerk")
@pytest.mark.parametrize("scaled, exact_jerk", [(True, False), (False, True)])
def test_objective_gradient(terms, scaled, exact_jerk):
    for seed in range(3):
        task, guess = shaken(seed, terms)
        objective, unknowns = make_objective(task, guess, 0, exact_jerk), pack(guess, scaled)
        gradient, scratch = np.empty((2, len(unknowns)))
        cost = evaluate(objective, guess, scaled, unknowns, gradient)
        expected = differences(lambda point: evaluate(objective, guess, scaled, point, scratch), unknowns)  # noqa: B023
        assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-7 * cost)
        bare_task, bare = shaken(seed, [])
        if terms and len(bare.durations) == len(guess.durations):
            bare_task = bare_task._replace(jerk_weight=task.jerk_weight)
            assert cost > 1.001 * evaluate(
                make_objective(bare_task, bare, 0, exact_jerk), bare, scaled, unknowns, scratch
            )


def test_exact_jerk_cost_is_the_integral_in_both_solvers():
    task, guess = shaken(0, [])
    edges = np.append(0, np.cumsum(guess.durations))
    times = (np.arange(200_000) + 0.5) / 200_000 * edges[-1]
    integral = (BPoly.from_derivatives(edges, guess.knots)(times, 3) ** 2).sum(axis=1).mean() * edges[-1]
    unknowns = pack(guess, True)
    light, heavy = (task._replace(jerk_weight=weight) for weight in (0.0, 1.0))
    lbfgs = [
        evaluate(make_objective(one, guess, 0, True), guess, True, unknowns, unknowns * 0) for one in (light, heavy)
    ]
    newton = [NewtonModel(one, guess).cost(np.zeros(10 * len(edges))) for one in (light, heavy)]
    assert [np.diff(lbfgs)[0], np.diff(newton)[0]] == pytest.approx([integral] * 2, rel=1e-3)


def test_avoidance_cost_is_the_papers_integral():
    task, guess = shaken(1, ["movers"])
    positions, radii, step_s = task.movers[:3]
    grid, times = np.arange(25) * step_s, np.linspace(0, 2.4, 5000)
    centres = np.array([[np.interp(times, grid, axis) for axis in mover.T] for mover in positions])
    squared = ((centres - Spline(guess.knots, guess.durations).sample(times)[:, 0].T) ** 2).sum(axis=1)
    radius = np.interp(times, grid, radii[0])
    outer = (radius + PAD_M) ** 2
    expected = (np.maximum((outer - squared) / (outer - radius**2), 0) ** 3).sum(axis=0).mean() * 2.4
    encounters = find_encounters(*task.movers[:3], task.start[0], 30.0, len(guess.durations))
    assert avoidance_cost(encounters, guess.knots, guess.durations, 1.0) == pytest.approx(expected, rel=0.02)


def test_smooth_hinge_is_the_papers():
    assert smooth_hinge(-1.0) == (0, 0)
    assert smooth_hinge(0.004)[0] == pytest.approx((0.01 - 0.002) * 0.4**3)
    assert smooth_hinge(0.5) == pytest.approx((0.495, 1))


class NewtonModel:
    """The Newton solver's cost and bounds as functions of a step in the knots and their times."""

    def __init__(self, task, guess):
        self.task, self.guess = task, guess
        self.probes, self.bounds = constrain(task, guess)
        self.encounters = find_encounters(*task.movers[:3], task.start[0], 5.0, len(guess.durations))
        self.fronts = np.empty((len(guess.durations), 20, 24))
        size = 10 * len(guess.knots)
        self.zero, self.free = np.zeros(size), [*range(10, size - 10), size - 1]

    def cost(self, step):
        step = step.reshape(-1, 10)
        knots, durations = self.guess.knots + step[:, :9].reshape(-1, 3, 3), self.guess.durations + np.diff(step[:, 9])
        place_probes(self.probes, knots, durations)
        cost = newton_system.start_system(self.fronts, self.guess._replace(knots=knots, durations=durations), 0.4)
        cost += newton_system.charge_effort(self.probes, self.task.jerk_weight)
        return cost + avoidance_cost(self.encounters, knots, durations, 4.0)

    def values(self, step):
        """Of every lane, so that one which is not live must be seen to do nothing."""
        self.cost(step)
        measure_bounds(self.bounds, self.probes.fields)
        return self.bounds.fields[:, EXCESS].flatten()

    def system(self, stiffness, force):
        """The dense matrix and gradient in the free unknowns. Leaves the fronts ready to solve."""
        self.values(self.zero)
        self.bounds.fields[:, STIFFNESS], self.bounds.fields[:, FORCE] = stiffness.reshape(-1, 8), force.reshape(-1, 8)
        newton_system.add_bounds(self.probes.fields, self.bounds)
        sums = np.zeros((20, 24, 8))
        for block in range(len(self.probes.fields) // len(self.probes.row)):
            newton_system.sum_times(sums, self.probes, block)
            newton_system.sum_knots(sums, self.probes, block)
            newton_system.add_sums(self.fronts, sums, block)
        newton_system.add_encounters(self.fronts, self.encounters, np.zeros((3, 24)))
        matrix, gradient = np.zeros((len(self.zero),) * 2), self.zero.copy()
        for s, front in enumerate(self.fronts):
            upper, block = np.triu(front[:, :20]), slice(10 * s, 10 * s + 20)
            matrix[block, block] += upper + np.triu(upper, 1).T
            gradient[block] += front[:, 20]
        return matrix[np.ix_(self.free, self.free)], gradient[self.free]


@pytest.mark.parametrize("seed, path_segments", [(0, 3), (1, 3), (2, 3), (3, 14)])
def test_newton_system(seed, path_segments):
    model, rng = NewtonModel(*shaken(seed, TERMS, path_segments)), np.random.default_rng(seed)
    assert len(set(model.bounds.shape)) == 5
    jacobian = differences(model.values, model.zero)[model.free].T
    assert not jacobian[model.bounds.fields[:, LIVE].ravel() == 0].any()
    slope = differences(model.cost, model.zero)[model.free]
    stiffness, force = rng.random((2, len(jacobian)))

    cost_matrix, cost_gradient = model.system(0 * stiffness, 0 * force)
    assert cost_gradient == pytest.approx(slope, rel=1e-5, abs=1e-5)
    matrix, gradient = model.system(stiffness, force)
    assert gradient - cost_gradient == pytest.approx(jacobian.T @ force, rel=1e-5, abs=1e-4)
    assert matrix - cost_matrix == pytest.approx(jacobian.T * stiffness @ jacobian, rel=1e-5, abs=1e-2)

    step = model.zero.reshape(-1, 10).copy()
    solve_fronts(model.fronts, step)
    assert step.ravel()[model.free] == pytest.approx(np.linalg.solve(matrix, -gradient), rel=1e-6, abs=1e-8)
    probe_steps(model.probes, step)
    bound_steps(model.bounds, model.probes.fields)
    change = model.bounds.fields[:, CHANGE].ravel()
    assert change == pytest.approx(jacobian @ step.ravel()[model.free], rel=1e-4, abs=1e-4)


def test_smoothing_leaves_no_slope_in_velocities_and_accelerations():
    task, guess = shaken(0, ["reference"])

    def steepest():
        model = NewtonModel(task, guess)
        return np.abs(differences(model.cost, model.zero).reshape(-1, 10)[1:-1, 3:9]).max()

    before = steepest()
    smooth(guess.knots, guess.durations, guess.references, 0, task.jerk_weight)
    assert steepest() < 1e-6 < 1 < before
