"""Both solvers on whole problems, judged by dense sampling."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mighty_planner.errors import InputError
from mighty_planner.optimization.interior_point.newton import BUDGET
from mighty_planner.optimization.problem import Problem, Reference
from mighty_planner.optimization.solve import SOLVERS, solve
from mighty_planner.tools.bench.problems import FOREST_LIMITS, awkward, corner, paper_limits, replan
from mighty_planner.tools.bench.score import score
from mighty_planner.trajectory.check import within_limits
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import PredictedObstacles
from mighty_planner.trajectory.spline import rest_knot

both = pytest.mark.parametrize("solver", ["newton", "lbfgs"])
EVERY_LIMIT = Limits(2.0, 5.0, 20.0, 3.0, 1.5, 0.7, thrust_min=4.0, thrust_max=18.0)


def box(low, high):
    return np.column_stack([np.vstack([np.eye(3), -np.eye(3)]), [*high, *np.negative(low)]])


def along(path, limits=FOREST_LIMITS, velocity=(0, 0, 0), acceleration=(0, 0, 0), room=3.0, **more):
    path = np.array(path, dtype=float)
    corridor = [box(np.minimum(a, b) - room, np.maximum(a, b) + room) for a, b in zip(path, path[1:])]
    return Problem(np.array([path[0], velocity, acceleration]), rest_knot(path[-1]), path, corridor, limits, **more)


def solved(problem, solver="newton", warm=None):
    solution = solve(problem, solver, warm)
    assert solution.spline, solution.reason
    assert score(problem, solution.spline).valid
    return solution.spline


def speeds(spline):
    return np.linalg.norm(spline.sample(np.arange(0, spline.duration, 1e-3))[:, 1], axis=1)


@pytest.mark.parametrize("solver, count", [("newton", 2000), ("lbfgs", 60)])
def test_no_accepted_result_fails_sampling(solver, count):
    """Every problem from rest is feasible. A random start may not be, and then there must be a reason."""
    rng, failures, refusals = np.random.default_rng(7), 0, 0
    for index in range(count):
        problem = awkward(rng)
        if moving := index % 3 == 0:
            problem.start[1] = rng.uniform(-0.55, 0.55, 3) * min(problem.limits.v_max, 6.0) * [1, 1, 0.3]
        spline, reason, _ = solve(problem, solver)
        if spline is None:
            assert reason
            failures, refusals = failures + (not moving), refusals + moving
            continue
        assert np.isfinite(spline.knots).all() and score(problem, spline, step_s=0.01).valid, index
        cut = rng.random() * spline.duration
        for piece in (spline.until(cut), spline.after(cut)):
            assert within_limits(piece.knots, piece.durations, problem.limits), index
    assert failures <= 0.002 * count and 0 < refusals < 0.15 * count


@pytest.mark.parametrize("solver", SOLVERS)
def test_straight_flight_is_near_the_least_possible_time(solver):
    least_s = 20 / 4 + 4 / 10 + 10 / 30
    assert least_s < solved(along([[0, 0, 0], [20, 0, 0]]), solver).duration < 1.09 * least_s


@both
@pytest.mark.parametrize("v_max", [0.2, 1.0, 5.0, 20.0])
def test_any_speed_is_reached_without_retuning(solver, v_max):
    spline = solved(along(np.outer([0, 3, 6, 10], [v_max, 0, 0]), paper_limits(v_max)), solver)
    assert speeds(spline).max() > 0.97 * v_max


AWKWARD = {
    "zero-length legs": along([[0, 0, 0], [0, 0, 0], [3, 0, 0], [3, 0, 0], [3, 3, 0], [3, 3, 0]], velocity=(2, 0, 0)),
    "goal 1 mm away": along([[0, 0, 0], [1e-3, 0, 0]]),
    "goal at the start": along([[1, 2, 3], [1, 2, 3]]),
    "goal too near to stop": along([[0, 0, 0], [1e-3, 0, 0]], velocity=(3, 0, 0)),
    "heading away": along([[0, 0, 0], [2, 0, 0], [8, 1, 0]], velocity=(-3, 1, 0)),
    "turning at full speed": along([[0, 0, 0], [5, 2, 0], [9, 6, 0]], velocity=(4, 0, 0), acceleration=(0, 5, 0)),
    "start and goal on a face": replace(along([[0, 0, 0], [6, 0, 0]]), corridor=[box([0, 0, -1], [7, 1, 1])]),
    "thin overlap": replace(
        along([[0, 0, 0], [4, 0, 0], [4.5, 5, 0]]),
        corridor=[box([-1, -1, -1], [4.005, 1, 1]), box([3.995, -1, -1], [5, 6, 1])],
    ),
    "survey coordinates": along(np.array([[0, 0, 0], [5, 0, 0], [5, 5, 0]]) + [5e5, 4e6, 100], room=0.5),
    "speed limit alone": along([[0, 0, 0], [5, 0, 0], [5, 5, 0]], Limits(3.0), room=0.5),
    "moving goal": replace(along([[0, 0, 0], [8, 0, 0]]), goal=np.array([[8.0, 0, 0], [2, 1, 0], [0, 0, 0]])),
}


@both
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_problem(solver, case):
    assert solved(AWKWARD[case], solver).duration < 6


@both
@pytest.mark.parametrize("speed", [2.002, 2.2, 6.0])
def test_start_over_the_speed_limit_comes_down_and_never_rises(solver, speed):
    problem = along([[0, 0, 0], [3, 0, 0], [9, 0, 0], [20, 0, 0]], EVERY_LIMIT, velocity=(speed, 0, 0))
    spline = solve(problem, solver).spline
    assert score(replace(problem, limits=EVERY_LIMIT._replace(v_max=speed)), spline).valid
    assert speeds(spline)[2000:].max() < 2.001


@both
def test_start_over_the_acceleration_limit_recovers(solver):
    problem = along([[0, 0, 0], [10, 0, 0]], EVERY_LIMIT, acceleration=(0, 5.2, 0))
    later = solve(problem, solver).spline.after(0.6)
    assert within_limits(later.knots, later.durations, EVERY_LIMIT)


@both
def test_references_are_tracked_as_well_as_in_the_paper(solver):
    problem = corner(2.0)
    wanted = np.array([problem.path[2], [0.3, 1.2, 0]])
    knots = solved(replace(problem, references=[Reference(2, *wanted)]), solver).knots
    errors = np.linalg.norm(knots[:, :2] - wanted, axis=2)
    assert (errors[errors[:, 0].argmin()] < [0.0041, 0.16]).all()


@both
def test_smoothness_trades_time_for_jerk(solver):
    problem = replan(np.random.default_rng(0), 5)
    quick, smooth = (score(problem, solved(replace(problem, smoothness=s), solver)) for s in (0.1, 30))
    assert quick.travel_s < smooth.travel_s and quick.jerk_integral > 1.5 * smooth.jerk_integral


@both
@pytest.mark.parametrize("smoothness", [1e-6, 1e6])
def test_extreme_smoothness_still_gives_a_trajectory(solver, smoothness):
    solved(replace(replan(np.random.default_rng(0), 5), smoothness=smoothness), solver)


def gap_to(movers, spline):
    grid = np.arange(movers.radii.shape[1]) * movers.step_s
    times = np.linspace(0, grid[-1], 8000)
    centres = np.array([[np.interp(times, grid, axis) for axis in mover.T] for mover in movers.positions])
    return (np.linalg.norm(centres - spline.sample(times)[:, 0].T, axis=1) - movers.radii.max()).min()


@both
@pytest.mark.parametrize("velocity", [(0, 0, 0), (-2, 0, 0), (0, 1.5, 0), (0, 25, 0)])
def test_mover_on_a_collision_course_is_avoided(solver, velocity):
    problem = along([[0, 0, 0], [5, 0, 0], [12, 0, 0]], EVERY_LIMIT, velocity=(2, 0, 0))
    centres = np.array([4, 0.1, 0.1]) + np.outer(np.arange(41) * 0.1 - 2.05, velocity)
    movers = PredictedObstacles(centres[None], np.full((1, 41), 0.8), 0.1)
    assert gap_to(movers, solved(problem, solver)) < 0
    assert gap_to(movers, solved(replace(problem, movers=movers), solver)) > 0.05


@both
def test_leg_times_that_wait_for_a_door_are_kept(solver):
    """A ball fills the tunnel for 2.5 s, and then rises out of it."""
    times = np.arange(41) * 0.1
    centres = np.column_stack([np.full(41, 3.0), np.zeros(41), 4 * np.maximum(times - 2.5, 0)])
    movers = PredictedObstacles(centres[None], np.full((1, 41), 1.0), 0.1)
    path = [[0, 0, 0], [1.4, 0, 0], [1.4, 0, 0], [10, 0, 0]]
    problem = along(path, EVERY_LIMIT, room=0.3, movers=movers, path_durations=np.array([1.5, 1.3, 6.0]))
    spline = solved(problem, solver)
    assert gap_to(movers, spline) > 0 and spline.duration < 8


def test_movers_out_of_reach_change_nothing():
    problem = replan(np.random.default_rng(1), 5)
    far = PredictedObstacles(
        np.random.default_rng(1).uniform(30, 60, (100, 1, 3)) * np.ones((31, 1)), np.ones((100, 31)), 0.1
    )
    assert solved(replace(problem, movers=far)).duration == pytest.approx(solved(problem).duration, rel=0.01)


def replanned(start_speed, limits, steps):
    """States (N, 4, 3) of a flight that replans every 50 ms toward a goal that jitters and recedes."""
    rng, state, warm, states = (
        np.random.default_rng(0),
        np.array([[0, 0, 0], [start_speed, 0, 0], [0, 0, 0.0]]),
        None,
        [],
    )
    for _ in range(steps):
        path = np.linspace(state[0], state[0] * [1, 0, 0] + [20, 0, 0] + rng.normal(0, 0.05, 3), rng.integers(2, 8))
        spline = solve(along(path, limits, *state[1:]), warm=warm).spline
        states.append(spline.sample(np.arange(5) * 0.01))
        warm = spline.after(0.05)
        state = warm.knots[0]
    return np.concatenate(states)


@pytest.mark.parametrize("v_max", [0.3, 2.0, 8.0])
def test_replanning_cruises_at_the_limit_without_jitter(v_max):
    cruise = np.linalg.norm(replanned(0.0, EVERY_LIMIT._replace(v_max=v_max), 140)[400:], axis=2)
    assert 0.997 * v_max < cruise[:, 1].mean() < v_max and cruise[:, 3].mean() < 1


def test_replanning_does_not_put_off_slowing_down():
    flown = np.linalg.norm(replanned(6.0, EVERY_LIMIT, 50)[:, 1], axis=1)
    assert flown.max() < 6.001 and flown[150:].max() < 2.001


IMPOSSIBLE = {
    "start is outside": replace(along([[0, 0, 0], [5, 0, 0]]), corridor=[box([0.01, -1, -1], [6, 1, 1])]),
    "goal is outside": replace(along([[0, 0, 0], [5, 0, 0]]), corridor=[box([-1, -1, -1], [4, 1, 1])]),
    "not finite": along([[0, 0, 0], [5, 0, 0]], velocity=(math.nan, 0, 0)),
    "do not allow a hover": along([[0, 0, 0], [5, 0, 0]], Limits(2.0, thrust_max=9.0)),
    "do not overlap": replace(
        along([[0, 0, 0], [2, 0, 0], [5, 0, 0]]), corridor=[box([-1, -1, -1], [2, 1, 1]), box([2.1, -1, -1], [6, 1, 1])]
    ),
    "no trajectory found": along([[0, 0, 0], [0.2, 0, 0]], velocity=(4, 0, 0), room=0.2),
    "moving obstacle": along(
        [[0, 0, 0], [5, 0, 0]], movers=PredictedObstacles(np.zeros((1, 9, 3)), np.ones((1, 9)), 0.1)
    ),
}


@both
@pytest.mark.parametrize("reason", IMPOSSIBLE)
def test_impossible_problem_says_why(solver, reason):
    solution = solve(IMPOSSIBLE[reason], solver)
    assert solution.spline is None and reason in solution.reason
    assert solver == "lbfgs" or solution.iterations < 2 * BUDGET


@pytest.mark.parametrize(
    "change",
    [
        dict(path=np.zeros((5, 3))),
        dict(corridor=[]),
        dict(corridor=[np.zeros((4, 3))]),
        dict(start=np.zeros(3)),
        dict(limits=Limits(0.0)),
        dict(smoothness=-1.0),
        dict(path_durations=np.ones(3)),
        dict(references=[Reference(1, np.zeros(3), None)]),
        dict(movers=PredictedObstacles(np.zeros((2, 5, 3)), np.ones((2, 4)), 0.1)),
    ],
    ids=lambda change: next(iter(change)),
)
def test_arrays_that_do_not_fit_are_refused(change):
    with pytest.raises(InputError):
        solve(replace(along([[0, 0, 0], [5, 0, 0]]), **change))


def test_solving_leaves_the_problem_alone_and_repeats_exactly():
    problem = along([[0, 0, 0], [5, 0, 0]])
    problem.corridor[0] *= 3  # normals need not be unit
    before = problem.corridor[0].copy()
    assert np.array_equal(solved(problem).knots, solved(problem).knots) and np.array_equal(problem.corridor[0], before)
