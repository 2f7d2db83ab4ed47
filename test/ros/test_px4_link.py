"""The setpoint node against the PX4 stand-in, over DDS."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from px4_msgs.msg import (
    OffboardControlMode,
    TrajectorySetpoint,
    VehicleCommand,
    VehicleLocalPosition,
    VehicleOdometry,
    VehicleStatus,
)
from rclpy.qos import qos_profile_sensor_data

from mighty_planner.px4.link import Mode
from mighty_planner.ros.px4_topics import position_of
from mighty_planner.trajectory.yaw import yaw_of


def test_it_takes_off_when_asked_holds_resumes_and_lands(start):
    rig = start(airborne=False, pilot=False, send_goals=False, vehicle_model="quadrotor")
    beats = rig.listen(OffboardControlMode, "fmu/in/offboard_control_mode", qos_profile_sensor_data)
    rig.until(lambda: rig.said == "ready for takeoff")
    assert not (rig.px4.requests or rig.px4.setpoints or beats)
    assert not rig.call("land").success and not rig.call("resume").success

    assert rig.call("takeoff").success
    rig.until(lambda: rig.px4.requests)
    assert len(beats) >= 10 and not rig.px4.setpoints
    rig.until_flying()
    assert [request[:3] for request in rig.px4.requests] == [(176, 1, 6), (400, 1, 0)]
    assert rig.position == pytest.approx([0, 0, 0.3 + rig.config.px4.takeoff_height], abs=0.2)
    assert not rig.call("takeoff").success

    rig.sim.send_goals([[12, 0, 2]])
    rig.until(lambda: rig.speed > 1.5)
    assert rig.call("hold").success
    rig.until_at_rest()
    assert rig.sim.status.state == "holding" and "request" in rig.said and rig.position[0] < 8
    assert rig.call("resume").success
    rig.until(lambda: rig.speed > 1.5)

    assert rig.call("land").success
    rig.until(lambda: rig.px4.mode == Mode.LAND)
    assert np.abs(rig.received[-1][1]).max() < 0.01
    rig.assert_smooth()
    rig.until(lambda: not rig.px4.armed)
    assert rig.sim.stream.phase == "standby" and rig.px4.setpoints_out_of_turn <= 3


@pytest.mark.parametrize("mode", [Mode.POSITION, Mode.RETURN, Mode.LAND])
def test_the_pilot_takes_over_at_speed(start, mode):
    rig = start(world={"start": [0, 0, 4], "goals": [[30, 0, 4]]})
    rig.until_flying(2.9)
    rig.px4.select(mode)
    rig.run(1.5)
    assert rig.px4.setpoints_out_of_turn <= 3
    assert rig.sim.stream.phase == "yielded" and f"pilot left Offboard for {mode.name.title()}" in rig.said
    assert not rig.px4.offboard_is_available  # the heartbeat has stopped too
    assert not rig.call("takeoff").success and not rig.call("land").success

    rig.call("resume")
    rig.run(0.5)
    assert rig.px4.mode == mode and not rig.px4.requests and rig.px4.setpoints_out_of_turn <= 3
    if mode == Mode.POSITION:  # only the pilot's own switch gives the vehicle back, and the old goal is gone
        assert rig.px4.select(Mode.OFFBOARD)
        rig.run(1)
        assert rig.sim.status.handover and rig.speed < 0.01


def test_px4_in_another_namespace_refuses_offboard(start):
    rig = start(airborne=False, pilot=False, system_id=4, settings={"px4.namespace": "/px4_3"})
    commands = rig.listen(VehicleCommand, "/px4_3/fmu/in/vehicle_command", qos_profile_sensor_data)
    rig.px4.refuses_offboard = True
    rig.until(lambda: rig.said == "ready for takeoff")
    assert rig.call("takeoff").success
    rig.run(3)
    assert [(c.command, c.target_system, c.target_component, c.from_external) for c in commands] == [(176, 4, 1, True)]
    assert not rig.px4.setpoints and not rig.px4.armed
    assert "PX4 refused Offboard" in rig.said


@pytest.mark.parametrize("topic", ["vehicle_status", "vehicle_status_v{}", "vehicle_status_v9", None])
def test_status_under_any_name_or_none(start, topic):
    rig = start(airborne=False, pilot=False)
    version = getattr(VehicleStatus, "MESSAGE_VERSION", 0)
    rig.sim.destroy_publisher(rig.sim.px4_topics.publishers.pop(VehicleStatus))
    if topic:
        name = f"fmu/out/{topic.format(version).removesuffix('_v0')}"
        rig.sim.px4_topics.publishers[VehicleStatus] = rig.sim.create_publisher(VehicleStatus, name, 1)
    if topic in ("vehicle_status", "vehicle_status_v{}"):
        rig.until(lambda: rig.said == "ready for takeoff")
        return
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    rig.until(lambda: "nothing arrives" in rig.said)
    refusal = rig.call("takeoff")
    assert not refusal.success
    for words in (f"{rig.user.get_namespace()}/fmu/out/vehicle_status", "agent", "px4.namespace", "px4_msgs"):
        assert words in refusal.message and words in rig.said
    if topic:
        rig.until(lambda: any("vehicle_status_v9" in d.status[0].message for d in diagnostics), 60)


@pytest.mark.parametrize(("shift", "turn"), [([1.2, -1.6, 0], 0), ([0, 0, 2], 0), ([0, 0, 0], 0.5)])
def test_px4_resets_its_estimate_in_flight(start, shift, turn):
    rig = start(vehicle_model="quadrotor", world={"goals": [[7, 0, 2]]})
    rig.until_flying(2.0)
    rig.px4.reset_estimate(rig.position, np.array(shift, float), turn)
    rig.run(0.05)
    del rig.received[:]
    rig.until(lambda: rig.sim.status.state == "reached")
    rig.until_at_rest()
    assert rig.received[-1][0] == pytest.approx([7, 0, 2], abs=0.1)
    assert np.abs(np.array(rig.flown)[:, 1:] - [0, 2]).max() < 0.6
    assert abs(yaw_of(rig.sim.vehicle.truth.orientation_xyzw)) < 0.25
    rig.assert_smooth()


def test_land_mode_is_trusted_without_an_origin_from_1_16_on():
    message = VehicleLocalPosition()
    unversioned = {name: getattr(message, name) for name in message.get_fields_and_field_types()}
    assert not position_of(SimpleNamespace(**unversioned)).lands_without_origin
    assert position_of(SimpleNamespace(**unversioned, MESSAGE_VERSION=0)).lands_without_origin
    assert position_of(VehicleLocalPosition(xy_global=True)).has_origin and not position_of(message).has_origin


def test_what_px4_receives_has_its_frames_stamps_and_nans(start):
    rig = start(world={"goals": [[0, 3, 2]], "start": [0, -2, 2]}, settings={"px4.stamp_messages": False})
    visions = rig.listen(VehicleOdometry, "fmu/in/vehicle_visual_odometry", qos_profile_sensor_data)
    setpoints = rig.listen(TrajectorySetpoint, "fmu/in/trajectory_setpoint", qos_profile_sensor_data)
    rig.until_flying()
    # At rest 2 m south and 2 m up, facing east.
    assert visions[-1].position == pytest.approx([-2, 0, -2], abs=0.02)
    assert visions[-1].q == pytest.approx([math.sqrt(0.5), 0, 0, math.sqrt(0.5)], abs=0.02)
    assert visions[-1].pose_frame == 2 and np.isnan(visions[-1].position_variance).all()
    # EKF2 drops a quaternion that is not unit within 1e-5, and a whole sample whose velocity has no frame.
    assert abs(np.linalg.norm(visions[-1].q) - 1) < 1e-6 and visions[-1].velocity_frame == 2
    del visions[:], setpoints[:]
    rig.run(1)
    assert len(visions) == pytest.approx(50, abs=3) and len(setpoints) == pytest.approx(100, abs=3)
    assert {message.timestamp for message in visions + setpoints} == {0}
