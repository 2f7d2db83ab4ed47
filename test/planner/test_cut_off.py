"""The planner dies in flight. What it had committed must bring the vehicle to rest without contact."""

import numpy as np
import pytest
from small_worlds import box, flown, speeds, world

from mighty_planner.sim.world import load_world

# A thick trunk stands wholly in the shadow of a screen, where the shortest way round the screen leads.
SCREEN = world(
    (20, 0, 2),
    speed=7,
    fence=((-2, -5, 1.2), (22, 5, 2.8)),
    boxes=[box((9, -2, 0), (9.2, 2, 6))],
    cylinders=[[13, 0, 2.5, 6]],
)
NEARING_THE_SCREEN_S = np.random.default_rng(7).uniform(1.6, 2.6, 5).tolist()


def rests_untouched(flight):
    summary = flight.summary
    return summary["outcome"] != "collision" and not summary["unsafe_commits"] and speeds(flight)[-1] < 0.02


def test_cut_off_before_a_blind_corner():
    for cut_off_s in NEARING_THE_SCREEN_S:
        flight = flown(SCREEN, cut_off_s=cut_off_s)
        assert speeds(flight, cut_off_s)[0] > 2
        assert rests_untouched(flight), cut_off_s


def test_without_the_safety_rule_the_same_cut_offs_end_in_contact():
    flights = (flown(SCREEN, settings={"planner.safety_rule": False}, cut_off_s=s) for s in NEARING_THE_SCREEN_S)
    assert any(flight.summary["outcome"] == "collision" and not rests_untouched(flight) for flight in flights)


@pytest.mark.parametrize("seed, name", list(enumerate(["fast_forest", "corners", "rooms", "over_under", "wires"])))
@pytest.mark.parametrize("vehicle", ["ideal", "quadrotor"])
def test_cut_off_in_a_static_world(name, seed, vehicle):
    cut_off_s = np.random.default_rng([seed, len(vehicle)]).uniform(2, 5)
    flight = flown(load_world(name, seed), vehicle=vehicle, seed=seed, cut_off_s=cut_off_s)
    assert flight.summary["length_m"] > 1 and rests_untouched(flight), cut_off_s
