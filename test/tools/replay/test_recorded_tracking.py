"""Bags with a known tracking error. The plan is a closed formula, and the odometry is that plus a chosen offset."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_replay import GOAL, START_S, cloud, pose, transform, written

from mighty_planner.tools.cli.main import main
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.ros_types import header, message
from mighty_planner.tools.replay.tracking_advice import tracking_advice
from mighty_planner.tools.replay.tracking_figures import TrackingFigures
from mighty_planner.types import Scan

HANDOVER, LEVEL = 1_700_000_000_000, Rotation.identity()
ASIDE = np.array([0.0, 0.6, 0.8])


def planned(time):
    """Position, velocity and acceleration. It is a cubic, which a quintic spline holds exactly."""
    along = 0.3 * time**2 - time**3 / 30, 0.6 * time - time**2 / 10, 0.6 - time / 5
    return np.column_stack([along, np.zeros(3), [1.5, 0, 0]])


def trajectory(number, time, handover=HANDOVER, shift=0.0, restart=False, frame="odom"):
    """Follows the formula for a second, and then stops."""
    knots = np.array([planned(time), planned(time + 1), planned(time + 1.5) * [[1], [0], [0]]])
    knots[:, 0] += shift
    names = header(START_S + time - 0.03, frame), handover, number, START_S + time
    return message(ros_types.TRAJECTORY, *names, knots.ravel(), np.array([1.0, 1.0]), 1.0, np.zeros(1), restart)


def sent(commit, margin, space="/uav1"):
    time = commit.start_time - START_S - 0.03
    proof = message(ros_types.MARGIN, commit.header, commit.handover, commit.id, commit.start_time, margin, True)
    return [(time, f"{space}/trajectory", commit), (time + 0.001, f"{space}/margin", proof)]


def report(time, held, phase="flying", handover=HANDOVER, offered=None):
    fields = phase, "", handover, False, offered or (held.id if held else 0), [held] if held else []
    return time, "/uav1/stream_status", message(ros_types.STREAM_STATUS, header(START_S + time, "odom"), *fields)


def odometry(time, position, turn=LEVEL, frame="odom", topic="/uav1/odom"):
    twist = message("Twist", *[message("Vector3", 0.0, 0.0, 0.0)] * 2)
    state = message("PoseWithCovariance", pose(position, turn), np.zeros(36))
    twist = message("TwistWithCovariance", twist, np.zeros(36))
    return time + 0.04, topic, message(ros_types.ODOMETRY, header(START_S + time, frame), "body", state, twist)


def flight(error=lambda time: 0.1, margin=lambda time: 0.25, commit=trajectory, place=odometry):
    """Four seconds, with a commit each 0.2 s and a report each 0.05 s."""
    commits = [commit(n + 1, n / 5) for n in range(21)]
    entries = [entry for n, each in enumerate(commits) for entry in sent(each, margin(n / 5))]
    entries += [report(n / 20 - 0.02, commits[n // 4]) for n in range(82)]
    return entries + [place(time, planned(time)[0] + error(time) * ASIDE) for time in np.arange(200) / 50 + 0.01]


def without(entries, name, since=-np.inf, until=np.inf):
    return [entry for entry in entries if not (entry[1].endswith(name) and since <= entry[0] < until)]


@pytest.fixture
def replay(tmp_path):
    """Gives the tracking figures and the warnings. The one scan comes last, so that next to nothing is planned."""

    def run(entries, *options, order=0):
        scan = cloud(Scan(START_S + 3.9, np.random.default_rng(0).uniform(5, 9, (50, 3))), "livox_frame")
        entries = sorted([*entries, (max(entry[0] for entry in entries), "/uav1/lidar", scan)], key=lambda e: e[order])
        assert main(["replay", str(written(tmp_path / "bag", entries)), "--out", str(tmp_path), *GOAL, *options]) < 2
        summary = json.loads((tmp_path / "summary.json").read_text())
        return summary.get("tracking"), " ".join(summary["warnings"])

    return run


def assert_error(tracking, error, seconds):
    assert tracking["greatest_error_m"] == pytest.approx(error, abs=1e-3)
    assert tracking["time_s"] == pytest.approx(seconds, abs=0.08)


@pytest.mark.parametrize("order", [0, 1], ids=["by time", "by topic"])
def test_a_known_error_is_measured_against_each_commits_own_margin(replay, tmp_path, capsys, order):
    entries = flight(lambda time: 0.05 * time, lambda time: 0.1 if 2.9 < time < 3.3 else 0.25)
    tracking, _ = replay(entries, order=order)
    assert_error(tracking, 0.05 * 3.99, 4.0)
    assert tracking["greatest_margin_share"] == pytest.approx(0.05 * 3.39 / 0.1, abs=1e-3)
    assert tracking["time_beyond_share"] == pytest.approx(0.4 / 4, abs=0.002)
    slow, fast = tracking["by_speed"][1:]  # the plan passes 0.5 m/s after 1 s
    assert (slow["up_to_mps"], slow["time_beyond_share"], fast["up_to_mps"]) == (0.5, 0, 1.0)
    assert slow["greatest_error_m"] == pytest.approx(0.05, abs=0.002)
    assert tracking["suggested"] == {"vehicle.tracking_margin": 0.22} and "to 0.22" in capsys.readouterr().out

    page = (tmp_path / "report.html").read_text()
    drawn = json.loads(re.search(r'type="application/json">(.*?)</script>', page, re.S)[1])["tracking"]
    assert np.allclose(drawn["error"], 0.05 * (np.array(drawn["t"]) + 0.01), atol=1e-3)
    assert set(drawn["margin"]) == {0.1, 0.25} and (tmp_path / "tracking.png").exists()


@pytest.mark.parametrize("options, margin", [([], 0.18), (["--set", "vehicle.tracking_margin=0.4"], 0.4)])
def test_an_older_bag_gets_the_given_margin_or_the_old_default(replay, options, margin):
    tracking, warnings = replay(without(flight(), "margin"), *options)
    assert tracking["greatest_margin_share"] == pytest.approx(0.1 / margin, abs=1e-3)
    assert tracking["assumed_margin_m"] == margin and f"taken as {margin} m" in warnings


@pytest.mark.parametrize("reported", [True, False])
def test_a_refused_commit_is_not_flown(replay, reported):
    def commit(number, time):
        return trajectory(2 * number, time)

    entries = flight(commit=commit) + sent(trajectory(23, 2.1, shift=3 * ASIDE), 0.25)
    entries.append(report(2.071, commit(11, 2.0), offered=23))
    tracking, warnings = replay(entries if reported else without(entries, "stream_status"))
    assert_error(tracking, 0.1 if reported else 2.9, 4.0)
    assert tracking["refused_commits"] == (1 if reported else None) and ("no stream_status" in warnings) != reported


@pytest.mark.parametrize("phase", ["yielded", "landing", None], ids=["pilot", "descent", "dead node"])
def test_nothing_is_measured_once_the_stream_has_let_go(replay, phase):
    entries = without(flight(lambda time: 0.1 + max(time - 2, 0)), "stream_status", since=2)
    held = trajectory(11, 2.0, 0) if phase == "landing" else None
    entries += [report(time, held, phase, 0) for time in np.arange(2.01, 4.1, 0.05) if phase]
    tracking, _ = replay(entries)
    assert_error(tracking, 0.1, 2.0)
    assert tracking["interruptions"] == 1


def test_the_last_commit_is_flown_on_when_the_planner_is_lost(replay):
    entries = without(without(flight(), "stream_status", since=3.1), "trajectory", since=3.1)
    entries += [report(time, trajectory(16, 3.0, 0), handover=0) for time in np.arange(3.13, 4.1, 0.05)]
    assert_error(replay(entries)[0], 0.1, 4.0)


def test_a_restart_takes_over_at_its_start_and_counts(replay):
    def commit(number, time):
        return trajectory(number, time, shift=0.5 * ASIDE * (time >= 2), restart=time == 2)

    tracking, _ = replay(flight(lambda time: 0.5, commit=commit))
    assert tracking["time_beyond_share"] == pytest.approx(0.5, abs=0.01) and tracking["restarts"] == 1


def test_messages_that_the_recorder_missed_or_that_are_malformed(replay):
    entries = without(without(flight(), "trajectory", 1, 3), "margin", 1, 2) + sent(trajectory(99, 3.5), -1.0)
    entries[-2][2].knots[0] = np.nan
    tracking, warnings = replay(entries)
    assert_error(tracking, 0.1, 4.0)
    assert "from a neighbour: 5" in warnings and warnings.count("dropped: 1") == 2


def test_two_runs_in_one_bag(replay):
    tracking, _ = replay(flight() + [(time + 10, *rest) for time, *rest in flight(lambda time: 0.2)])
    assert tracking["greatest_error_m"] == pytest.approx(0.2, abs=1e-3) and tracking["time_s"] > 7.6


def test_a_shadow_planner_and_another_vehicle_are_passed_over(replay):
    others = sent(trajectory(7, 1.0, 0, shift=2.0), 0.3, "/uav1/replay") + sent(
        trajectory(7, 1.0, shift=2.0), 0.3, "/b"
    )
    assert_error(replay(flight() + others)[0], 0.1, 4.0)


@pytest.mark.parametrize("space, handover, noted", [("/uav1", 0, True), ("/uav2", HANDOVER, False)])
def test_a_bag_with_nothing_that_this_vehicle_flew(replay, tmp_path, space, handover, noted):
    entries = [entry for entry in flight() if entry[1] == "/uav1/odom"] + [odometry(0, np.ones(3), topic="/uav2/odom")]
    tracking, warnings = replay(entries + sent(trajectory(1, 1.0, handover), 0.3, space))
    assert tracking is None and ("shadow" in warnings) == noted and not (tmp_path / "tracking.png").exists()


@pytest.mark.parametrize("told_by", ["tf", "parameters", "nothing"])
def test_fast_lios_tilted_frame_is_levelled_as_in_the_flight(replay, told_by):
    tilt, lever = Rotation.from_euler("y", 0.4), np.array([0.2, 0.0, 0.1])

    def as_fast_lio(time, position):
        """The lidar's pose, from the pose that it has on a body at the origin."""
        turn = Rotation.from_euler("z", time / 2)
        seen = tilt.inv().apply(position + turn.apply(lever) - lever)
        return odometry(time, seen, tilt.inv() * turn * tilt, "camera_init", "/Odometry")

    link = [(0, "/tf_static", transform("odom", "camera_init", tilt, lever))] * (told_by == "tf")
    options = ["--set", "lidar.pitch=0.4", "--set", "lidar.position=[0.2, 0, 0.1]"] * (told_by == "parameters")
    tracking, warnings = replay(flight(place=as_fast_lio) + link, *options)
    if told_by == "nothing":
        assert tracking is None and "the lidar's mount" in warnings
    else:
        assert_error(tracking, 0.1, 4.0)


def advised(*legs, doubts=(), v_max=3.0):
    """Each leg is seconds, speed, acceleration and error, under a margin of 0.25 m."""
    figures, time = TrackingFigures(), 0.0
    for seconds, speed, acceleration, error in legs:
        for _ in range(round(10 * seconds)):
            figures.add(time := time + 0.1, error, 0.25, speed, acceleration)
    return tracking_advice(figures, doubts, v_max)


@pytest.mark.parametrize(
    "legs, values",
    [
        ([(9, 1.0, 3, 0.1), (9, 1.8, 3, 0.15), (9, 2.4, 3, 0.24), (9, 3, 3, 0.4)], {"limits.v_max": 1.8}),
        ([(9, 3, 1.5, 0.1), (9, 3, 5, 0.4), (1, 3, 1.5, 0.4)], {"limits.a_max": 1.5}),
        ([(9, 1, 2, 0.1), (9, 3, 5, 0.4)], {"limits.v_max": 1.0, "limits.a_max": 2.0}),
        ([(9, 1.2, 3, 0.1), (0.3, 1.5, 3, 0.1), (9, 3, 3, 0.4)], {"limits.v_max": 1.2}),
        ([(1, 1, 2, 0.1), (9, 3, 5, 0.4)], {}),
        ([(9, 1, 2, 0.4), (9, 2, 2, 0.1), (9, 3, 2, 0.4)], {}),
        ([(9, 0, 0, 0.35), (9, 1, 2, 0.1), (9, 3, 5, 0.4)], {}),
    ],
    ids=[
        "speed",
        "acceleration",
        "both",
        "passed through",
        "little slow flight",
        "slow flight is no better",
        "at rest",
    ],
)
def test_lower_limits_are_ones_that_were_flown_with_margin_to_spare(legs, values):
    advice = advised(*legs)
    assert advice.values == values | {"vehicle.tracking_margin": 0.5}
    assert ("wind or the estimator" in advice.lines[0]) == (legs[0][1] == 0)


def test_one_step_up_needs_a_long_clean_flight_at_the_limit():
    good = (30, 3, 4, 0.1)
    assert advised(good).values == {"limits.v_max": 3.5}
    assert advised((30, 1, 4, 0.1), v_max=1).values == {"limits.v_max": 1.2}
    for advice in (
        advised((10, 3, 4, 0.1)),
        advised((30, 1, 4, 0.1), (2, 3, 4, 0.1)),
        advised(good, (1, 1, 1, 0.2)),
        advised(good, v_max=5),
        advised(good, doubts=["it restarted"]),
        advised((30, 0, 0, 0.2)),
    ):
        assert not advice.values


def test_no_margin_is_offered_for_a_vehicle_that_flew_away():
    advice = advised((9, 3, 4, 4.0))
    assert not advice.values and "before you fly again" in advice.lines[-1]
