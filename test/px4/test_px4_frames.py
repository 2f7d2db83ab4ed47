"""Against values worked out by hand from PX4's ROS 2 user guide: NED and FRD, heading from north, w first."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mighty_planner.px4 import link
from mighty_planner.px4.alignment import Alignment
from mighty_planner.px4.frames import attitude_ned_wxyz, swap_enu_ned, swap_yaw_heading
from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.px4_estimator import Estimator
from mighty_planner.types import Odometry

HALF = math.sqrt(0.5)


def test_east_north_up_becomes_north_east_down():
    assert swap_enu_ned(np.array([1.0, 2.0, 3.0])).tolist() == [2, 1, -3]


@pytest.mark.parametrize(("yaw_deg", "heading_deg"), [(0, 90), (90, 0), (180, -90), (-45, 135), (-135, -135), (450, 0)])
def test_yaw_becomes_heading(yaw_deg, heading_deg):
    assert math.degrees(swap_yaw_heading(math.radians(yaw_deg))) == pytest.approx(heading_deg)


@pytest.mark.parametrize(
    ("ros_deg", "px4_wxyz"),
    [
        ((90, 0, 0), (1, 0, 0, 0)),  # level, facing north
        ((0, 0, 0), (HALF, 0, 0, HALF)),  # level, facing east
        ((90, 60, 0), (math.sqrt(0.75), 0, -0.5, 0)),  # north, nose down: a negative pitch for PX4
        ((90, 0, 60), (math.sqrt(0.75), 0.5, 0, 0)),  # north, right side down: a positive roll for both
    ],
)
def test_attitude(ros_deg, px4_wxyz):
    orientation = Rotation.from_euler("ZYX", ros_deg, degrees=True).as_quat()
    assert abs(attitude_ned_wxyz(orientation) @ px4_wxyz) == pytest.approx(1)


def px4_at(time_s, position, heading_rad, counters=(0, 0, 0, 0), deltas=(0, 0, 0, 0)):
    return link.Px4Position(
        time_s, True, np.array(position, float), np.zeros(3), heading_rad, counters, np.array(deltas)
    )


def aligned():
    """The vehicle is at odometry's (1, 0, 0), facing +x. For PX4 it is 10 m north, 20 m east, 5 m up, facing north."""
    alignment = Alignment(0.4)
    for time_s in (1.0, 1.1):
        alignment.add_odometry(Odometry(time_s, np.array([1.0, 0, 0]), np.array([0, 0, 0, 1.0]), np.zeros(3)))
    alignment.add_px4(px4_at(1.05, [10, 20, -5], 0.0))
    alignment.compare()
    alignment.snap()
    return alignment


# 2 m ahead, 1 m to the left and 3 m higher; moving ahead, pushed left, and turning left.
AHEAD = Setpoint(np.array([3.0, 1, 3]), np.array([1.0, 0, 0]), np.array([0, 2.0, 0]), np.array([0, 0, 4.0]), 0.25, 0.5)


def test_a_setpoint_in_a_shifted_and_turned_frame():
    setpoint = aligned().to_ned(AHEAD)
    assert np.array(setpoint[:4]) == pytest.approx(np.array([[12, 19, -8], [1, 0, 0], [0, -2, 0], [0, 0, -4]]))
    assert setpoint[4:] == pytest.approx((-0.25, -0.5))


@pytest.mark.parametrize(
    ("counters", "deltas"),
    [((1, 1, 1, 0), (2, 0, -1, math.pi / 2)), ((2, 255, 3, 0), (0.1, 0.1, 0.1, 0.1))],
    ids=["told", "missed"],
)
def test_a_reset_moves_the_setpoint_with_the_estimate(counters, deltas):
    """PX4 now believes that the same vehicle is 2 m further north, 1 m higher, and facing east."""
    alignment = aligned()
    alignment.add_px4(px4_at(1.07, [12, 20, -6], math.pi / 2, counters, deltas))
    setpoint = alignment.to_ned(AHEAD)
    assert np.array(setpoint[:2]) == pytest.approx(np.array([[13, 22, -9], [0, 1, 0]]))
    assert setpoint.yaw_rad == pytest.approx(math.pi / 2 - 0.25)


def test_the_stand_ins_frame_is_north_east_down():
    stand_in = Estimator()
    heading = stand_in.heading_of(np.array([0, 0, 0, 1.0]))
    forward, left, up = (stand_in.estimate(np.zeros(3), axis)[1] for axis in np.eye(3))
    assert forward == pytest.approx([math.cos(heading), math.sin(heading), 0])
    assert left == pytest.approx([math.sin(heading), -math.cos(heading), 0]) and up.tolist() == [0, 0, -1]


@pytest.mark.parametrize(
    ("attributes", "suffix"), [({}, ""), ({"MESSAGE_VERSION": 0}, ""), ({"MESSAGE_VERSION": 4}, "_v4")]
)
def test_the_topic_suffix_follows_the_installed_message(attributes, suffix):
    assert link.topic_suffix(type("VehicleStatus", (), attributes)) == suffix
