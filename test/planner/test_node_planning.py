"""What stands between the topics and the planner, which is played by a mock or slowed by simulated delays."""

from collections import deque
from unittest.mock import create_autospec

import numpy as np
import pytest

from mighty_planner.config import Config
from mighty_planner.planner import Planner
from mighty_planner.px4.handover import CommitReceiver, StreamReport
from mighty_planner.px4.phases import Phase
from mighty_planner.ros.load import Load
from mighty_planner.ros.planning import Planning
from mighty_planner.sim.lidar import Lidar
from mighty_planner.sim.vehicles import config_for, make_vehicle
from mighty_planner.sim.world_model import World
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Odometry, Scan, State, Waypoint


def test_the_column_above_is_still_checked_after_the_odometry_jumps_up_in_the_climb():
    planner = create_autospec(Planner, instance=True)
    planner.column_is_clear.side_effect = lambda height_m, _: height_m < 1.0  # a branch 1 m above the vehicle
    planning = Planning(Config(), planner)
    for step in range(40):
        now_s, height_m = 10 + step / 100, 2.0 * (step >= 30)
        reading = Odometry(now_s, np.array([0, 0, height_m]), np.array([0, 0, 0, 1.0]), np.zeros(3))
        planning.on_odometry(reading, "odom", "base_link", now_s)
        planning.on_stream(StreamReport("climbing" if step > 10 else "starting"), now_s)
        planning.on_scan(Scan(now_s, np.ones((1, 3))), "livox_frame", now_s)
        planning.replan(now_s)
        assert planning.takeoff_blocker(now_s) == "the lidar sees something above the vehicle"
    assert planning.odometry.jumps == 1


@pytest.mark.parametrize(("ceiling_m", "is_clear"), [(2.2, True), (1.8, False)])
def test_near_its_top_a_climb_needs_no_more_room_overhead_than_at_its_start(ceiling_m, is_clear):
    level = np.mgrid[-2:2:0.05, -2:2:0.05].reshape(2, -1).T
    for climbed_m in (0.0, 1.4):
        planner = Planner()
        for time_s in np.arange(0, 1, 0.1).tolist():  # one scan of so thinned a ceiling might be dust
            planner.add_odometry(Odometry(time_s, np.array([0, 0, climbed_m]), np.array([0, 0, 0, 1.0]), np.zeros(3)))
            planner.add_scan(Scan(time_s, np.insert(level, 2, ceiling_m, axis=1), in_sensor_frame=False))
        assert planner.column_is_clear(1.5 - climbed_m, climbed_m) == is_clear


def test_after_a_jump_only_the_rest_of_the_climb_must_be_clear():
    planner = create_autospec(Planner, instance=True)
    planning = Planning(Config(), planner)
    for step in range(130):
        now_s, height_m = 10 + step / 100, min(max(step - 10, 0) / 100, 1.0) + 2.0 * (step >= 120)
        reading = Odometry(
            now_s, np.array([0, 0, height_m]), np.array([0, 0, 0, 1.0]), np.array([0, 0, 10 < step < 110])
        )
        planning.on_odometry(reading, "odom", "base_link", now_s)
        planning.on_stream(StreamReport("climbing" if step > 10 else "starting"), now_s)
        planning.on_scan(Scan(now_s, np.ones((1, 3))), "livox_frame", now_s)
        planning.replan(now_s)
    planning.takeoff_blocker(now_s)
    assert planning.odometry.jumps == 1 and planner.column_is_clear.call_args.args[0] == pytest.approx(0.5)


class SlowFlight:
    """The planner node's loop, with mapping and replanning each taking so long, while the vehicle flies on."""

    def __init__(self, mapping_s, replan_s):
        self.mapping_s, self.replan_s = mapping_s, replan_s
        start, goals = np.array([0, 0, 2.0]), np.array([[12, 0, 2.0]])
        limits, fence = {"v_max": 3.0, "a_max": 5.0, "j_max": 20.0}, np.array([[-4, -5, 0.8], [16, 5, 4]])
        self.world = World(start, goals, limits, 0.25, fence, 60.0, True, cylinders=np.array([[6, 0, 0.4, 9]]))
        self.config = config_for(self.world)
        self.planning, self.receiver = Planning(self.config, Planner(self.config)), CommitReceiver()
        self.receiver.hand_over(Commit.hover(0, 0.0, start, 0.0), 0.0)
        self._vehicle, self._lidar = make_vehicle("ideal", start, 0), Lidar(self.world, self.config)
        self.states, self.planner_states, self.said, self.silent = [], [], [], ""
        self._odometry, self._scans = [], deque(maxlen=1)
        self.until(lambda: self.now_s > 2)  # as the node runs for a while before it is given a goal
        self.planning.on_goals([Waypoint(goals[0])], "")

    @property
    def now_s(self):
        return len(self.states) / 100

    @property
    def speed_mps(self):
        return np.linalg.norm(self.states[-1].velocity)

    def until(self, condition, seconds=40):
        end_s = self.now_s + seconds
        while not (self.states and condition()):
            assert self.now_s < end_s, self.said[-1]
            self._cycle()

    def _cycle(self):
        planning = self.planning
        self._read()
        if self._scans:
            planning.on_scan(self._scans.pop(), "livox_frame", self.now_s)
            planning.map_scans(self.now_s)
            self._pass(self.mapping_s)
        else:
            planning.map_scans(self.now_s)
        self._read()
        began_s = self.now_s
        result = planning.replan(began_s)
        self._pass(self.replan_s)
        planning.on_published(self.now_s)
        if result:
            self.receiver.offer(*result, may_restart=False)
        self.status = planning.status(began_s)
        self.planner_states.append(self.status.state)
        self.said.append("; ".join([self.status.reason, *planning.warnings(began_s)]))
        self._pass(0.05 - self.mapping_s - self.replan_s)

    def _read(self):
        while self._odometry:
            self.planning.on_odometry(self._odometry.pop(0), "odom", "base_link", self.now_s)
        self.planning.on_stream(self.receiver.report(Phase.FLYING, "", False), self.now_s)

    def _pass(self, seconds):
        for _ in range(round(100 * seconds)):
            self._vehicle.step(self.now_s, self.receiver.sample(self.now_s))
            self.states.append(self._vehicle.odometry())
            if self.silent != "odometry":
                self._odometry.append(self.states[-1])
            if len(self.states) % 10 == 3 and len(self.states) > 10 and self.silent != "cloud":
                poses = self.states[-13:-2]
                positions, orientations = [p.position for p in poses], [p.orientation_xyzw for p in poses]
                self._scans.append(self._lidar.scan(poses[0].time_s, np.array(positions), np.array(orientations)))


@pytest.mark.parametrize(("mapping_s", "replan_s"), [(0.1, 0.1), (0.37, 0.12), (0.05, 0.3)])
def test_a_slow_planner_flies_more_slowly_arrives_and_names_the_load(mapping_s, replan_s):
    flight = SlowFlight(mapping_s, replan_s)
    refused, began = flight.receiver.refused, len(flight.said)
    flight.until(lambda: flight.status.state == State.REACHED)
    assert flight.receiver.refused == refused
    assert all("the CPU is overloaded" in said for said in flight.said[began:])
    assert State.HOLDING not in flight.planner_states[began:]
    positions = np.array([state.position for state in flight.states])
    assert flight.world.static_distance(positions).min() > flight.config.vehicle.radius
    # It stops, reaction included, in no more room than an unloaded planner takes at 3 m/s.
    fastest_mps = max(np.linalg.norm(state.velocity) for state in flight.states)
    reaction_s = 0.1 + 2 * (mapping_s + replan_s) + replan_s
    assert 0.5 < fastest_mps * reaction_s + fastest_mps**2 / 10 < 3 * 0.26 + 3**2 / 10


def test_the_speed_follows_a_load_that_comes_and_goes_in_flight():
    flight = SlowFlight(0.01, 0.01)
    flight.until(lambda: flight.speed_mps > 2.9)
    assert "overloaded" not in "".join(flight.said)
    flight.mapping_s = flight.replan_s = 0.15
    flight.until(lambda: flight.speed_mps < 1.5, 2.5)
    flight.planning.on_goals([Waypoint(np.array([-3, 0, 2.0]))], "")
    flight.mapping_s = flight.replan_s = 0.01
    flight.until(lambda: "overloaded" not in flight.said[-1], 6)
    flight.planning.on_goals([Waypoint(np.array([12, 3, 2.0]))], "")
    flight.until(lambda: flight.speed_mps > 2.9, 10)


@pytest.mark.parametrize("sensor", ["cloud", "odometry"])
def test_a_silent_sensor_still_stops_a_slow_planner_and_is_named(sensor):
    flight = SlowFlight(0.15, 0.1)
    flight.until(lambda: flight.speed_mps > 1)
    flight.silent = sensor
    timeout_s = flight.config.lidar.timeout if sensor == "cloud" else flight.config.odometry.timeout
    flight.until(lambda: flight.status.state == State.HOLDING, timeout_s + 0.25)
    flight.until(lambda: flight.speed_mps == 0 and f"{sensor} has stopped" in flight.status.reason, 1.5)


def test_inputs_that_went_stale_while_they_waited_are_blamed_on_the_load():
    flight = SlowFlight(0.15, 0.1)
    flight.until(lambda: flight.speed_mps > 1)
    late_s = flight.now_s + flight.config.odometry.timeout
    assert flight.planning.odometry.problem(late_s)
    (warning,) = flight.planning.warnings(late_s)
    assert "overloaded" in warning


@pytest.mark.parametrize("step_s", [0.4, 100.0, -100.0])
def test_one_stall_or_a_step_of_the_clock_is_no_load(step_s):
    config = Config()
    load = Load(config.planner)
    for count in range(40):
        began_s = 200 + 0.05 * count + step_s * (count > 20)
        load.add(began_s, began_s + 0.01 + step_s * (count == 20))
        assert load.lead_s == config.planner.lead_time and load.limits(config.limits) == config.limits


def test_a_2d_goal_that_is_sent_again_keeps_its_height_while_the_vehicle_climbs():
    planning = Planning(Config(), create_autospec(Planner, instance=True), shadow=True)
    for now_s, height_m, x_m, wanted_m in [(10, 2.0, 9.0, 2.0), (10.1, 2.1, 9.0, 2.0), (10.2, 2.2, 8.0, 2.2)]:
        reading = Odometry(now_s, np.array([0, 0, height_m]), np.array([0, 0, 0, 1.0]), np.array([0, 0, 1.0]))
        planning.on_odometry(reading, "odom", "base_link", now_s)
        planning.on_goals([Waypoint(np.array([x_m, 0.0, 0.0]))], "", planar=True)
        assert planning.goals[0].position.tolist() == pytest.approx([x_m, 0, wanted_m])
