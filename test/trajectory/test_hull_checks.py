"""The spline against SciPy, and the exact checks against dense sampling."""

import math

import numpy as np
import pytest
from scipy.interpolate import BPoly

from mighty_planner.tools.bench.score import limit_excess, sample_times
from mighty_planner.trajectory.allowance import widened
from mighty_planner.trajectory.check import within_limits
from mighty_planner.trajectory.corridor_check import within_corridor
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.separation import clear_of_movers
from mighty_planner.trajectory.spline import Spline, rest_knot

LOOSE = Limits(1e6)


def random_spline(rng, segments=3):
    knots = rng.normal(size=(segments + 1, 3, 3)) * 0.5
    return Spline(knots, rng.uniform(1.2, 2.5, segments))


def test_spline_agrees_with_bpoly():
    rng = np.random.default_rng(0)
    for segments in range(1, 9):
        spline = Spline(rng.normal(size=(segments + 1, 3, 3)), rng.uniform(0.05, 3, segments))
        oracle = BPoly.from_derivatives(np.append(0, np.cumsum(spline.durations)), spline.knots)
        times = rng.uniform(0, spline.duration, 200)
        for order in range(4):
            assert spline.sample(times)[:, order] == pytest.approx(oracle(times, order), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("name", Limits._fields[:-1])
def test_limit_is_proved_just_outside_the_peak_and_refused_just_inside(name):
    rng = np.random.default_rng(1)
    for _ in range(20):
        spline = random_spline(rng)
        states = spline.sample(sample_times(spline, 1e-3))
        share = 1 + limit_excess(LOOSE._replace(**{name: 1.0}), states)
        peak, outward = (1 / share, -1) if name == "thrust_min" else (share, 1)
        kept, broken = (LOOSE._replace(**{name: peak * (1 + outward * step)}) for step in (1e-5, -6e-4))
        assert within_limits(spline.knots, spline.durations, kept)
        assert not within_limits(spline.knots, spline.durations, broken)


def test_corridor_is_proved_on_a_tangent_face_and_refused_a_millimetre_in():
    rng = np.random.default_rng(2)
    spans = np.array([[0, 1]] * 3)
    for _ in range(50):
        spline, normal = random_spline(rng), rng.normal(size=3)
        normal /= np.linalg.norm(normal)
        reach = (spline.sample(sample_times(spline, 1e-3))[:, 0] @ normal).max()
        assert within_corridor(spline.knots, spline.durations, np.array([[*normal, reach]]), spans)
        assert not within_corridor(spline.knots, spline.durations, np.array([[*normal, reach - 1e-3]]), spans)


@pytest.mark.parametrize("samples", [12, 40])  # the movers' paths end before the spline, or after it
def test_separation_agrees_with_sampling(samples):
    rng, step_s = np.random.default_rng(3), 0.25
    grid, times = np.arange(samples) * step_s, np.linspace(0, (samples - 1) * step_s, 20_000)
    for _ in range(30):
        spline = random_spline(rng)
        positions = np.cumsum(rng.normal(0, 0.4, (3, samples, 3)), axis=1) + 1
        growth = np.tile(1 + 0.1 * grid, (3, 1))
        centres = np.array([[np.interp(times, grid, axis) for axis in mover.T] for mover in positions])
        distances = np.linalg.norm(centres - spline.sample(times)[:, 0].T, axis=1)
        touching = (distances / (1 + 0.1 * times)).min()
        assert clear_of_movers(spline.knots, spline.durations, positions, growth * (touching - 3e-3), step_s)
        assert not clear_of_movers(spline.knots, spline.durations, positions, growth * (touching + 1e-6), step_s)


def test_fast_mover_cannot_slip_between_samples():
    hover = Spline.at_rest(np.zeros(3))
    bullet = np.array([[[-50.0, 0.05, 0], [50, 0.05, 0]]])
    assert not clear_of_movers(hover.knots, hover.durations, bullet, np.full((1, 2), 0.06), 1.0)
    assert clear_of_movers(hover.knots, hover.durations, bullet, np.full((1, 2), 0.04), 1.0)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_numbers_that_are_not_finite_fail_every_check(bad):
    far, radii = np.full((1, 80, 3), 100.0), np.ones((1, 80))
    for index in [*np.ndindex(3, 3, 3), None]:
        spline = random_spline(np.random.default_rng(4), segments=2)
        if index is None:
            spline.durations[1] = bad
        else:
            spline.knots[index] = bad
        box = np.column_stack([np.vstack([np.eye(3), -np.eye(3)]), np.full(6, 100.0)])
        assert not within_limits(spline.knots, spline.durations, LOOSE)
        assert not within_corridor(spline.knots, spline.durations, box, np.array([[0, 6]] * 2))
        assert not clear_of_movers(spline.knots, spline.durations, far, radii, 0.1)
    hover, far[0, 5] = Spline.at_rest(np.zeros(3)), bad
    assert not clear_of_movers(hover.knots, hover.durations, far, radii, 0.1)


def test_limits_widen_only_for_a_start_that_must_break_them():
    limits, start = Limits(2.0, 5.0, 20.0), rest_knot(np.zeros(3))
    start[1:] = [[2, 0, 0], [0, 3, 0]]  # turning at full speed
    assert widened(limits, start) == limits
    start[1:] = [[3, 0, 0], [-1, 0, 0]]
    assert widened(limits, start) == pytest.approx(limits._replace(v_max=3.0), rel=1e-4)
    start[1:] = [[2, 0, 0], [4, 0, 0]]  # jerk needs 0.2 s to end the acceleration, and speed gains 0.4 meanwhile
    assert 2.4 <= widened(limits, start).v_max < 3
