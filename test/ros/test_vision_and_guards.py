"""The vision node, and the setpoint node's guards against other nodes, over DDS."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mighty_planner.msg import Trajectory
from px4_msgs.msg import VehicleOdometry
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float64
from test_ros_habits import findings

from mighty_planner.px4.frames import lidar_mount
from mighty_planner.px4.link import Mode
from mighty_planner.ros import convert
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.spline import Spline, rest_knot


def vision_node_speaks(rig):
    """Returns once a vision node says that it is sending. The simulator does not wait for it, so it is slowed."""
    rig.sim.options["pace"] = 0.5
    claims = rig.listen(Float64, "vision_sender", qos_profile_sensor_data)
    rig.until(lambda: claims, 120)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGHUP], ids=["Ctrl-C", "a lost terminal"])
def test_external_vision_outlives_the_other_nodes_until_px4_is_disarmed(start, ending):
    rig = start(apart=["setpoint_node", "vision_node"], send_goals=False)
    setpoint, vision = rig.processes
    rig.until_flying()
    vision_node_speaks(rig)
    rig.sim.options["patience"] = 0.7
    for process in rig.processes:
        process.send_signal(ending)
    rig.until(lambda: rig.px4.failsafe)
    assert setpoint.wait(10) == 0

    os.kill(int(Path(f"/proc/{vision.pid}/task/{vision.pid}/children").read_text()), signal.SIGKILL)
    rig.run(6)
    assert vision.poll() is None and rig.px4.position_is_valid and not rig.px4.estimator.dead_reckoning
    rig.px4.select(Mode.LAND)
    rig.until(lambda: vision.poll() is not None)
    assert vision.returncode == 0 and not rig.px4.armed


def test_px4_gets_its_vision_from_one_node_at_a_time(start):
    rig = start(apart=["vision_node", "vision_node"], airborne=False, pilot=False)
    vision_node_speaks(rig)
    rig.until(lambda: rig.user.count_publishers("vision_sender") == 3, 120)
    visions = rig.listen(VehicleOdometry, "fmu/in/vehicle_visual_odometry", qos_profile_sensor_data)
    rig.run(2)
    for process in rig.processes:  # the next in turn stands in
        del visions[:]
        rig.run(1)
        assert 25 < len(visions) < 65
        process.send_signal(signal.SIGINT)
        rig.until(lambda process=process: process.poll() is not None)
    rig.run(0.3)
    assert not rig.px4.estimator.dead_reckoning


def test_a_second_setpoint_node_refuses_to_start(start):
    rig = start(airborne=False, pilot=False)
    command = [sys.executable, "-m", "mighty_planner.ros.setpoint_node", "--ros-args", "-r"]
    second = subprocess.run([*command, f"__ns:={rig.user.get_namespace()}"], capture_output=True, text=True, timeout=99)
    assert second.returncode == 2 and "running twice" in second.stderr


def test_two_setpoint_nodes_for_one_px4_forbid_the_take_off(start):
    rigs = [start(airborne=False, pilot=False, settings={"px4.namespace": "/only_px4"}) for _ in range(2)]
    rigs[0].until(lambda: "another setpoint node" in rigs[0].said, 60)


def test_a_trajectory_of_500_m_in_a_second_is_refused_and_raised_limits_are_followed(start):
    rig = start(send_goals=False, settings={"limits.v_max": 1.0})
    rig.until_flying()
    leap = Spline(np.stack([rest_knot(rig.position), rest_knot(rig.position + [500, 0, 0])]), np.ones(1))
    trajectories, stream = rig.publisher(Trajectory, "trajectory"), rig.sim.stream
    commit = Commit(stream.offered_id + 1, rig.sim.time_s + 0.05, leap, 0.0, np.zeros(1))
    trajectories.publish(convert.trajectory(commit, stream.handover, rig.sim.time_s, "odom"))
    rig.until(lambda: "refused: it breaks the limit" in rig.sim.stream.reason, 1)
    rig.run(1)
    assert rig.speed == 0

    assert rig.nodes["planner_node"].set_parameters([Parameter("limits.v_max", value=3.0)])[0].successful
    rig.sim.send_goals([[12, 0, 2]])
    rig.until(lambda: rig.speed > 2.5)


def test_the_doctor_names_a_custom_message_that_dlio_cannot_read(start):
    rig = start(airborne=False, pilot=False, cloud_format="custom")
    rig.sim.sensors.jitter_m = 0.0
    rig.until(lambda: "frozen" in rig.said)
    said = findings(rig)
    assert "FAIL odometry is frozen" in said and "FAIL DLIO cannot read a CustomMsg" in said
    assert not rig.call("takeoff").success and not rig.px4.position_is_valid


def test_the_doctor_says_what_px4_fuses_and_names_a_dangerous_origin(start):
    rig = start(airborne=False, pilot=False)
    rig.px4.estimator.has_origin = True
    rig.until(lambda: "global origin" in rig.said)
    said = findings(rig)
    assert "PX4 navigates by the odometry" in said and "FAIL PX4 has a global origin but no global position" in said


def test_fast_lio_takes_off_only_with_the_true_mount(start):
    rig = start(airborne=False, pilot=False, settings={"odometry.source": "fast_lio"})
    rig.until(lambda: rig.said == "ready for takeoff")
    rig.sim.sensors.mount = lidar_mount(rig.config.with_values({"lidar.pitch": 0.5}).lidar)
    rig.until(lambda: "set lidar.pitch to 0.50" in rig.said)
    assert not rig.call("takeoff").success
