"""The flight loop and its referee, with a scripted planner whose right verdict is known."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mighty_planner.sim.faults import Fault
from mighty_planner.sim.flight import Conditions, Hooks, fly
from mighty_planner.sim.vehicles import config_for
from mighty_planner.sim.world_file import world_from_dict
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.spline import Spline, rest_knot
from mighty_planner.types import State, Status

JUDGE = Path(__file__).parents[3] / "shared/judge/score_flight.py"
OPEN = {
    "start": [0, 0, 2],
    "goals": [[4, 0, 2]],
    "limits": {"v_max": 3, "a_max": 5, "j_max": 15},
    "vehicle_radius": 0.25,
    "fence": [[-2, -5, 0.1], [8, 5, 4]],
    "time_limit": 10,
    "cylinders": [[2, 1, 0.3, 5]],
}
BALL = {"center": [2, 0, 2], "scale": [0.5, 0.5, 0.1], "phase": 0, "slowness": 2, "radius": 0.3}
NO_DRIFT = Fault.parse("drift=0")  # the judge knows only one frame


class Scripted:
    """Flies to each goal in a straight line, blind, and notes what it is told."""

    stage_ms = {"solve": 1.0}

    def __init__(self, leg_s=3.0, lead_s=0.06, offset=(0, 0, 0), ending=State.REACHED):
        self.leg_s, self.lead_s, self.offset, self.ending = leg_s, lead_s, offset, ending
        self.status, self.calls, self.goals, self.ids = Status(State.FLYING), [], [], iter(range(1, 10**6))

    def __getattr__(self, name):
        return lambda *arguments: self.calls.append((name, *arguments)) or []

    def told(self, name):
        return [arguments for called, *arguments in self.calls if called == name]

    def begin(self, commit):
        self.last = commit

    def set_goals(self, goals):
        self.goals = [goal.position + self.offset for goal in goals]

    def replan(self, now_s):
        self.calls.append(("replan", now_s))
        if now_s < self.last.end_time_s:
            return None
        self.status = Status(State.FLYING if self.goals else self.ending, "as scripted")
        if not self.goals:
            return None
        knots = np.stack([self.last.spline.knots[-1], rest_knot(self.goals.pop(0))])
        self.last = Commit(next(self.ids), now_s + self.lead_s, Spline(knots, np.array([self.leg_s])), 0.0, np.zeros(1))
        return self.last


def scripted(change=None, conditions=None, config=None, **hooks):
    world = world_from_dict(OPEN | (change or {}))
    return fly(world, config, conditions, Hooks(**{"planner": Scripted(), **hooks}))


def kinds(flight):
    return [failure.partition(":")[0] for failure in flight.summary["failures"]]


@pytest.mark.skipif(not JUDGE.exists(), reason="the shared judge is absent")
@pytest.mark.parametrize("vehicle", ["ideal", "quadrotor"])
def test_the_summary_agrees_with_the_judge(tmp_path, vehicle):
    flight = scripted({"movers": [BALL | {"center": [2, -1.5, 2]}]}, Conditions(vehicle, faults=(NO_DRIFT,)))
    flight.log.write_csv(tmp_path / "flight.csv")
    (tmp_path / "world.json").write_text(json.dumps(flight.world.to_dict()))
    verdict = runpy.run_path(str(JUDGE))["score_files"](tmp_path / "world.json", tmp_path / "flight.csv")
    assert verdict["faults"] == flight.summary["failures"] == [] and flight.summary["outcome"] == "reached"
    names = {"travel": "travel_s", "jerk_integral": "jerk_integral", "v_max": "peak_speed", "j_max": "peak_jerk"}
    names |= {name: f"{name}_m" for name in ("length", "clearance", "mover_clearance", "tracking_error")}
    assert {name: flight.summary[ours] for name, ours in names.items()} == pytest.approx(
        {name: verdict[name] for name in names}, abs=1e-3
    )


def test_the_seed_sets_the_flight():
    first, again, other = (scripted(None, Conditions("quadrotor", seed)).summary["fingerprint"] for seed in (1, 1, 2))
    assert first == again != other


def test_scans_arrive_20_ms_after_they_end_and_replans_keep_their_rate():
    arrivals = {}

    def note(flight):
        arrivals.setdefault(len(flight.planner.told("add_scan")), flight.time_s)

    planner = scripted(on_step=note).planner
    assert [arrivals[n + 1] - scan.time_s for n, (scan,) in enumerate(planner.told("add_scan"))] == pytest.approx(
        [0.12] * (len(arrivals) - 1)
    )
    assert np.diff(planner.told("replan"), axis=0) == pytest.approx(0.05) and len(arrivals) > 30


def test_a_plan_that_starts_before_it_can_arrive_is_refused_and_the_planner_told():
    flight = scripted(planner=Scripted(leg_s=1.5, lead_s=0.0))
    assert flight.summary["refused_commits"] == 1 and flight.planner.told("adopt") == [[flight.stream.latest]]
    assert scripted(planner=Scripted(leg_s=1.5, lead_s=0.02)).summary["refused_commits"] == 0


@pytest.mark.parametrize(
    ("change", "what", "unsafe"),
    [
        ({"wires": [{"from": [2, -3, 2.25], "to": [2, 3, 2.25], "radius": 0.01}]}, "a static obstacle", 1),
        ({"boxes": [{"min": [3, -1, 0], "max": [3.1, 1, 4], "present": [1, 9]}]}, "a static obstacle", 0),
        ({"goals": [[4, 0, 0.2]]}, "the ground", 1),
        ({"movers": [BALL]}, "a mover", 0),
    ],
)
def test_contact_ends_the_flight_and_a_commit_is_blamed_only_for_what_stood(change, what, unsafe):
    summary = scripted(change).summary
    assert (summary["outcome"], summary["unsafe_commits"], summary["success"]) == ("collision", unsafe, False)
    assert what in summary["reason"] and summary["duration_s"] < 3


def test_the_planners_word_is_not_an_arrival():
    flight = scripted(planner=Scripted(offset=(-0.6, 0, 0)))
    assert flight.summary["outcome"] == "timeout" and "0 of 1 goals" in flight.summary["reason"]


def test_goals_count_only_in_their_order():
    planner = Scripted()
    planner.set_goals = lambda goals: Scripted.set_goals(planner, goals[::-1])
    assert scripted({"goals": [[4, 0, 2], [0, -3, 2]]}, planner=planner).summary["goals_reached"] == 1


@pytest.mark.parametrize(
    ("reachable", "offset", "failures"),
    [(False, (0, -2, 0), []), (True, (0, -2, 0), ["unreachable"]), (False, (-3, 0, 0), ["gave up"])],
)
def test_unreachable_is_right_only_in_such_a_world_and_after_a_look(reachable, offset, failures):
    flight = scripted({"reachable": reachable}, planner=Scripted(offset=offset, ending=State.UNREACHABLE))
    assert flight.summary["outcome"] == "unreachable" and kinds(flight) == failures


def test_at_the_time_limit_it_is_held_and_comes_to_rest():
    flight = scripted({"time_limit": 1})
    assert kinds(flight) == ["timeout"] and len(flight.planner.told("hold")) == 1 and flight.time_s > 3
    assert "the limit was 1 s" in flight.summary["reason"]


def test_limits_are_those_of_the_configuration():
    config = config_for(world_from_dict(OPEN)).with_values({"limits.v_max": 2, "fence.max": (3.9, 5, 4)})
    flight = scripted(config=config)
    assert flight.summary["failures"] == ["violation: of speed, fence"] and flight.world.limits["v_max"] == 2


def test_a_restart_is_a_failure_unless_the_vehicle_was_handled():
    class Restarting(Scripted):
        def replan(self, now_s):
            if now_s == 3.5:
                return replace(Commit.hover(9, now_s + 0.06, np.array([4, 0.2, 2]), 0.0), restart=True)
            return super().replan(now_s)

    assert kinds(scripted(planner=Restarting(), linger_s=1)) == ["jump"]
    pushed = Conditions("quadrotor", faults=(Fault.parse("push=0,0.2,0@3.3"),))
    summary = scripted(None, pushed, planner=Restarting(), linger_s=1).summary
    assert summary["success"] and summary["restarts"] == 1


def test_known_movers_are_told_and_tracked_ones_are_not():
    change = {"movers": [BALL | {"center": [2, -2, 2]}]}
    known, tracked = scripted(change, Conditions(movers="known")), scripted(change)
    (path,), now_s = known.planner.told("set_obstacles")[7]
    assert path.times_s[0] == now_s == 0.7 and not known.config.movers.track
    assert known.world.mover_distance(path.positions, path.times_s) == pytest.approx(-path.radius_m)
    assert tracked.config.movers.track and not tracked.planner.told("set_obstacles")


def test_a_planner_that_is_cut_off_hears_no_more():
    flight = scripted({"goals": [[4, 0, 2], [0, 0, 2]]}, cut_off_s=1.0)
    assert flight.planner.told("replan")[-1] == [0.95] and "cut off" in flight.summary["reason"]
    assert flight.log.positions[-1] == pytest.approx([4, 0, 2])


def test_new_goals_replace_the_old_and_lingering_prolongs_the_flight():
    flight = scripted(new_goals=[(4.0, [[4, -3, 2]])], linger_s=5)
    assert flight.summary["success"] and 6 < flight.summary["travel_s"] < 7 and 12 <= flight.time_s < 12.5


FAR = {"goals": [[20, 0, 2]], "fence": [[-2, -9, 0.1], [28, 9, 4]], "time_limit": 30, "cylinders": []}


def drifting(change=None, movers="tracked"):
    conditions = Conditions("tight-quadrotor", movers=movers, faults=(Fault.parse("drift=10,0.2"),))
    plain = config_for(world_from_dict(OPEN | FAR | (change or {}))).with_values({"px4.shape_setpoints": False})
    return scripted(FAR | (change or {}), conditions, plain, planner=Scripted(leg_s=14))


def test_under_drift_arrival_is_judged_in_the_odometrys_frame_and_contact_on_the_truth():
    flight = drifting()
    end = flight.log.positions[-1]
    assert flight.summary["success"] and flight.summary["tracking_error_m"] < 0.15
    assert np.linalg.norm(end - (20, 0, 2)) == pytest.approx(flight.summary["drift_m"], abs=0.1)
    assert abs(end[1]) > 0.6
    post = {"cylinders": [[*end[:2], 0.1, 5]]}
    assert drifting(post).summary["outcome"] == "collision"
    assert scripted(FAR | post, Conditions("quadrotor", faults=(NO_DRIFT,)), planner=Scripted(14)).summary["success"]


def test_known_movers_are_told_in_the_odometrys_frame():
    flight = drifting({"movers": [BALL | {"center": [20, 7, 2]}]}, "known")
    (path,), now_s = flight.planner.told("set_obstacles")[-1]
    told_m = np.linalg.norm(path.positions[0] - flight.vehicle.odometry().position)
    true_m = np.linalg.norm(flight.world.mover_positions([now_s])[0, 0] - flight.vehicle.truth.position)
    assert told_m == pytest.approx(true_m, abs=0.05)


@pytest.mark.parametrize(
    ("vehicle", "faults", "unkind"), [("ideal", "", 0), ("quadrotor", "clean", 0), ("quadrotor", "", 1)]
)
def test_the_quadrotor_flies_with_ordinary_faults_unless_it_is_clean(vehicle, faults, unkind):
    flight = scripted(None, Conditions(vehicle, faults=tuple(map(Fault.parse, faults.split()))))
    assert flight.planner.told("add_scan")[0][0].time_s == 0.007 * unkind
    assert flight.summary["drift_m"] == pytest.approx(0.02 * unkind, rel=0.25)


@pytest.mark.parametrize("rate", [5, 100])
def test_scans_come_at_the_frame_rate(rate):
    planner = scripted(None, Conditions(faults=(Fault.parse(f"rate={rate}"),))).planner
    assert np.diff([scan.time_s for (scan,) in planner.told("add_scan")]) == pytest.approx(1 / rate)


def test_a_van_that_crosses_the_way_is_hit():
    van = {"kind": "van", "from": [2, -7, 0], "to": [2, 20, 0], "speed": 4, "turn_radius": 0.1}
    assert "hit a mover" in scripted({"actors": [van]}).summary["reason"]
    assert scripted({"actors": [van | {"speed": 0.5}]}).summary["success"]
