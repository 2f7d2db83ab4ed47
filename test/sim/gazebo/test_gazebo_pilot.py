"""The adapter flies a point mass that answers as Gazebo's velocity controller does."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mighty_planner.config import Config
from mighty_planner.sim.gazebo import quadrotor
from mighty_planner.sim.gazebo.gazebo_pilot import Pilot
from mighty_planner.sim.gazebo.sensors import SENSOR_SETTINGS
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.spline import Spline, rest_knot
from mighty_planner.types import Odometry

STEP_S = 0.008
START = np.array([1.0, 2.0, 3.0])


class Flight:
    """The controller's gains are read from the model. Commands arrive one step late."""

    def __init__(self):
        config = Config().with_values(SENSOR_SETTINGS)
        model = quadrotor.quadrotor_model(START, config.lidar)
        gain = {n: float(model.findtext(f".//{n}Gain").split()[0]) for n in ("velocity", "attitude", "angularRate")}
        self.gain = gain["velocity"] / sum(float(mass.text) for mass in model.iter("mass"))
        self.lags_s = np.array([1, 1, 0.25]) * gain["angularRate"] / gain["attitude"]
        self.pilot, self.time_s, self.yaw = Pilot(config), 0.0, 2.0
        self.position, self.velocity, self.thrust = START.copy(), np.zeros(3), np.zeros(3)
        self.command = np.zeros(3), 0.0

    def run(self, duration_s):
        """Returns the greatest tracking error."""
        errors = []
        for _ in range(round(duration_s / STEP_S)):
            attitude = Rotation.from_euler("z", self.yaw)
            reading = Odometry(
                self.time_s + STEP_S, self.position.copy(), attitude.as_quat(), attitude.inv().apply(self.velocity)
            )
            (velocity, turn), self.command = self.command, self.pilot.step(reading, "odom", "base_link")
            wanted = self.gain * (attitude.apply(velocity) - self.velocity)
            self.thrust += (wanted - self.thrust) * STEP_S / self.lags_s
            self.velocity += (self.thrust - 0.08 * self.velocity * [1, 1, 0]) * STEP_S
            self.position += self.velocity * STEP_S
            self.yaw, self.time_s = self.yaw + turn * STEP_S, self.time_s + STEP_S
            errors.append(self.pilot.tracking_error_m)
        return max(errors)

    def hand_over(self):
        self.pilot.planner_handover = 0
        self.run(0.2)
        self.pilot.planner_handover = self.pilot.report().handover

    def offer_dash(self, goal):
        spline = Spline(np.stack([rest_knot(START), rest_knot(goal)]), np.array([3.0]))
        commit = Commit(1, self.time_s + 0.05, spline, 3.0, np.linspace(2.0, 5.0, 30))
        return self.pilot.receiver.offer(self.pilot.planner_handover, commit, may_restart=True)


@pytest.fixture
def flight():
    return Flight()


def test_it_hovers_where_it_finds_the_vehicle_and_waits_for_a_planner(flight):
    assert flight.pilot.report().phase == "standby"
    flight.velocity[2] = -0.3
    flight.run(4)
    np.testing.assert_allclose([*flight.position, flight.yaw], [*START, 2.0], atol=1e-3)
    assert (flight.pilot.report().phase, flight.pilot.report().handover) == ("flying", 0)


def test_it_follows_a_fast_turning_dash_and_rests_at_its_end(flight):
    flight.hand_over()
    assert flight.offer_dash(goal := START + [7, -5, 1])
    assert flight.run(5) < 0.05
    np.testing.assert_allclose([*flight.position, flight.yaw], [*goal, 5.0], atol=0.01)


def test_a_restarted_planner_gets_the_vehicle_only_at_rest(flight):
    flight.hand_over()
    assert flight.offer_dash(goal := START + [7, -5, 1])
    flight.run(1)
    first, flight.pilot.planner_handover = flight.pilot.planner_handover, 0
    flight.run(1)
    assert flight.pilot.report().handover == 0
    flight.run(1.2)
    assert flight.pilot.report().handover > first
    np.testing.assert_allclose(flight.pilot.report().held.state(flight.time_s)[0], goal)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_vehicle_that_is_put_elsewhere_stays_there(flight, restarted):
    flight.hand_over()
    assert flight.offer_dash(START + [7, -5, 1])
    flight.run(0.3)
    first, elsewhere = flight.pilot.planner_handover, START + [0, 0.2 if restarted else 9, 0]
    flight.position, flight.time_s = elsewhere.copy(), 0.0 if restarted else flight.time_s
    flight.run(4)
    np.testing.assert_allclose(flight.position, elsewhere, atol=0.01)
    assert flight.pilot.report().handover != first
