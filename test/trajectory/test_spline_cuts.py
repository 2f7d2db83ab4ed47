"""The parts of a spline, against samples of the whole."""

import numpy as np
import pytest

from mighty_planner.trajectory.spline import SHORTEST_SEGMENT_S, Spline, knot_difference


@pytest.mark.parametrize("seed", range(5))
def test_the_parts_before_and_after_a_time_are_the_same_curve(seed):
    random = np.random.default_rng(seed)
    whole = Spline(random.uniform(-1, 1, (5, 3, 3)), random.uniform(0.3, 1, 4))
    near_knots = np.add.outer(np.cumsum(whole.durations)[:-1], [-1e-3, 0, 1e-3]).ravel()
    for time_s in [*random.uniform(0.01, whole.duration - 0.01, 10), *near_knots]:
        before, after = whole.until(time_s), whole.after(time_s)
        assert min(*before.durations, *after.durations) >= SHORTEST_SEGMENT_S
        assert before.duration == pytest.approx(time_s, abs=SHORTEST_SEGMENT_S)
        assert after.duration == pytest.approx(whole.duration - time_s)
        early, late = np.linspace(0, before.duration, 9), np.linspace(0, after.duration, 9)
        np.testing.assert_allclose(before.sample(early)[:, 0], whole.sample(early)[:, 0], atol=1e-9)
        np.testing.assert_allclose(after.knots[[0, -1]], [whole.state(time_s), whole.knots[-1]], atol=1e-9)
        if time_s not in near_knots:  # a knot just after the cut is dropped, which bends the next segment
            np.testing.assert_allclose(after.sample(late)[:, 0], whole.sample(late + time_s)[:, 0], atol=1e-9)
    assert np.array_equal(whole.until(99).knots, whole.knots) and not whole.after(99).knots[:, 1:].any()


@pytest.mark.parametrize("entry", range(9))
def test_a_nan_anywhere_in_a_knot_is_no_small_difference(entry):
    knot = np.arange(9.0)
    assert knot_difference(knot.reshape(3, 3), -knot.reshape(3, 3)) == 16
    knot[entry] = np.nan
    assert np.isnan(knot_difference(knot.reshape(3, 3), np.zeros((3, 3))))
