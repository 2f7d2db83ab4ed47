import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.odometry import OdometrySource
from mighty_planner.types import Odometry

FACING_Y = Rotation.from_euler("z", math.pi / 2).as_quat()
TWISTS = {"dlio": [2, 0, 0], "ros": [0, -2, 0], "fast_lio": [0, 0, 0]}  # of a vehicle that moves along +x at 2 m/s


def source_for(preset, **values):
    return OdometrySource(Config().with_values({"odometry.source": preset, "lidar.pitch": 0, **values}))


def add(source, time_s, position=(0, 0, 0), twist=(0, 0, 0), orientation=FACING_Y, now_s=None, frame="odom"):
    reading = Odometry(time_s, np.array(position, float), np.array(orientation, float), np.array(twist, float))
    return source.add(reading, frame, "base_link", time_s if now_s is None else now_s)


@pytest.mark.parametrize("rate", [10, 100])
@pytest.mark.parametrize("actual", TWISTS)
@pytest.mark.parametrize("preset", TWISTS)
def test_facing_y_and_moving_along_x(preset, actual, rate):
    source = source_for(preset)
    for time_s in np.arange(10, 12, 1 / rate):
        state = add(source, time_s, [2 * time_s, 0, 0], TWISTS[actual])
    assert state.velocity == pytest.approx([2, 0, 0], abs=1e-6)  # from the positions, where the twist is wrong
    assert not source.jumps
    if preset in (actual, "fast_lio"):
        assert not source.twist.mismatch
    else:
        assert f"set odometry.source to {actual}" in source.twist.mismatch


def test_fast_lio_on_a_tilted_mount_is_levelled():
    """It starts at the lidar's pose, so flying level reads as climbing."""
    source = source_for("fast_lio", **{"lidar.pitch": 0.3, "lidar.position": [0.1, 0, 0.2]})
    state = add(source, 1.0, [5 * math.cos(0.3), 0, 5 * math.sin(0.3)], orientation=[0, 0, 0, 1], frame="camera_init")
    assert state.position == pytest.approx([5, 0, 0]) and abs(state.orientation_xyzw[3]) == pytest.approx(1)
    assert source.frame == "odom"


@pytest.mark.parametrize(
    ("stamp", "words"),
    [
        (lambda now_s: 0.0, "zero stamp"),
        (lambda now_s: min(now_s, 100.2), "frozen"),
        (lambda now_s: now_s - 3, "3.0 s behind"),
        (lambda now_s: now_s + 3, "3.0 s ahead"),
    ],
)
def test_messages_that_arrive_are_not_proof_of_life(stamp, words):
    source = source_for("dlio")
    assert "no odometry" in source.problem(100.0)
    for now_s in np.arange(100, 101, 0.01):
        add(source, stamp(now_s), now_s=now_s)
    assert words in source.problem(101.0)


def test_late_odometry_that_stops_is_not_blamed_on_the_clock():
    source = source_for("dlio")
    add(source, 100.0, now_s=100.03)
    assert source.problem(100.31) == "odometry has stopped"


def test_silence_and_a_clock_that_goes_back():
    source = source_for("dlio")
    add(source, 100.0)
    assert not source.problem(100.2) and "stopped" in source.problem(100.4)
    assert add(source, 100.01, now_s=5.0) is None  # sent before the jump
    assert add(source, 5.0, [50, 0, 0]) and not source.problem(5.0) and not source.jumps


@pytest.mark.parametrize("rate", [10, 100])
def test_hard_flight_is_no_jump_but_a_step_is(rate):
    source = source_for("fast_lio")
    for time_s in np.arange(1, 4, 1 / rate):  # a circle at 10 m/s and 20 m/s²
        position = 5 * np.array([math.cos(2 * time_s), math.sin(2 * time_s), 0])
        add(source, time_s, position, orientation=Rotation.from_euler("z", 2 * time_s).as_quat())
    assert not source.jumps
    add(source, 4.0, position + [0, 0, 1], orientation=Rotation.from_euler("z", 8).as_quat())
    assert source.jumps == 1


@pytest.mark.parametrize(
    "bad", [{"position": [math.nan, 0, 0]}, {"position": [1e300, 0, 0]}, {"orientation": [0] * 4}, {"frame": "map"}]
)
def test_a_bad_reading_is_refused_and_changes_nothing(bad):
    source = source_for("dlio")
    good = add(source, 1.0)
    with pytest.raises(InputError):
        add(source, 1.01, **bad)
    assert source.latest is good


def test_a_wild_first_twist_leaves_no_lasting_warning():
    source = source_for("ros")
    for time_s in np.arange(10, 11.2, 0.008):
        add(source, time_s, twist=[0, 0, 11.8 * (time_s < 10.08)])
    assert not source.twist.mismatch and source.twist.believed


def test_a_pose_that_stops_dead_at_speed_is_frozen_even_where_repeats_are_allowed():
    source = source_for("dlio")
    for time_s in np.arange(10, 11, 0.01):
        add(source, time_s, [2 * min(time_s, 10.5), 0, 0], [2, 0, 0])
    assert "pose does not change" in source.problem(11.0)
