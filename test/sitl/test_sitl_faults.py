"""What goes wrong on an aircraft, on PX4's firmware."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

from mighty_planner.px4.link import Mode

NEAR, FAR = np.array([0.0, 4, 2]), np.array([25.0, 4, 2])  # the ends of a clear lane in the yard


def at_speed(rig, speed_mps=4):
    """Sends it toward the farther end of the lane, and returns once it is fast."""
    rig.set_speed(speed_mps)
    rig.send_goals([FAR if rig.position[0] < 12 else NEAR])
    rig.until(lambda: rig.speed > 0.9 * speed_mps)


def rests_at_the_commits_end(rig, figures, what):
    since_s, before = rig.now_s, rig.position
    rig.run(1)
    rig.until_at_rest()
    figures(f"from the commit's end after {what}", gap_m := np.linalg.norm(rig.position - rig.commit_end))
    assert gap_m < 1 and np.linalg.norm(rig.flown(since_s) - before, axis=1).max() < 12


def holds_its_place(rig, figures, what):
    """For twice as long as PX4 would last without a position."""
    rig.until(lambda: rig.px4.mode == Mode.POSITION)
    rig.until_at_rest()
    since_s, before = rig.now_s, rig.position
    rig.run(10)
    figures(f"drift after {what}", drift_m := np.linalg.norm(rig.flown(since_s) - before, axis=1).max())
    assert rig.px4.mode == Mode.POSITION and not rig.flags.local_position_invalid and drift_m < 1


def vision_worker(rig):
    supervisor = rig.processes["vision_node"].pid
    return int(Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text())


@pytest.mark.parametrize(
    ("mode", "px4_parameters"),
    [("vision", {}), ("vision", {"EKF2_MAG_TYPE": 0}), ("gnss", {}), ("gnss_vision", {})],
    ids=["vision", "vision_with_compass", "gnss", "gnss_vision"],
)
def test_it_stops_where_it_planned_to_when_the_odometry_pauses(start, figures, mode, px4_parameters):
    rig = start(mode, px4_parameters=px4_parameters)
    rig.take_off()
    for pause_s, speed_mps in ((1.5, 2), (0.5, 4), (2.0, 4)):
        at_speed(rig, speed_mps)
        since_s = rig.now_s
        rig.sensors.spoil = lambda message, end_s=since_s + pause_s: message if rig.now_s > end_s else None
        rig.until(lambda: "odometry has stopped" in rig.stream.reason, 1)
        assert rig.call("hold").success  # or it would fly on as soon as the odometry is back
        rig.run(pause_s)
        rests_at_the_commits_end(rig, figures, "a pause")
        figures("tracking error through a pause", error_m := rig.tracking_error_m(since_s))
        figures("margin used through a pause", used := rig.margin_used(since_s))
        assert used <= 1 or "gnss" not in mode
        # With its compass on, PX4's own heading creeps by up to 0.9 rad in so long a pause. docs/px4.md has the figure.
        assert error_m < 1 or (px4_parameters and pause_s == 2.0)
        assert (answer := rig.call("resume")).success, answer.message
    rig.fly_to(NEAR)


@pytest.mark.parametrize("mode", ["vision", "gnss"])
def test_it_outlives_each_of_its_processes(start, figures, mode):
    rig = start(mode)
    rig.take_off()
    at_speed(rig)
    since_s = rig.now_s
    rig.processes["planner_node"].kill()
    rests_at_the_commits_end(rig, figures, "a kill of the planner")
    figures("margin used after a kill of the planner", used := rig.margin_used(since_s))
    assert rig.px4.mode == Mode.OFFBOARD and used <= 1

    rig.start_node("planner_node")
    rig.until(lambda: rig.status.state == "idle" and not rig.stream.reason, 120)
    at_speed(rig, 2)
    rig.processes["setpoint_node"].kill()
    holds_its_place(rig, figures, "a kill of the setpoint node")

    if mode == "vision":  # with no setpoint node left to stand in for it
        since_s, before = rig.now_s, rig.position
        os.kill(vision_worker(rig), signal.SIGKILL)
        rig.run(8)
        figures("drift after a kill of the vision process", np.linalg.norm(rig.flown(since_s) - before, axis=1).max())
        assert rig.px4.mode == Mode.POSITION and np.linalg.norm(rig.flown(since_s) - before, axis=1).max() < 1


@pytest.mark.parametrize(
    ("mode", "ending"), [("vision", signal.SIGINT), ("vision", signal.SIGHUP), ("gnss", signal.SIGINT)]
)
def test_ctrl_c_or_a_lost_terminal_leaves_it_at_rest_with_its_position(start, figures, mode, ending):
    rig = start(mode)
    rig.take_off()
    at_speed(rig)
    nodes = {name: process for name, process in rig.processes.items() if name.endswith("_node")}
    for process in nodes.values():
        os.killpg(process.pid, ending)
    rests_at_the_commits_end(rig, figures, "Ctrl-C")
    holds_its_place(rig, figures, "Ctrl-C")
    assert {name for name, process in nodes.items() if process.poll() is None} == nodes.keys() & {"vision_node"}
    if rig.lands_in_place:
        rig.pilot.select("land")
    else:
        rig.pilot.throttle = -1.0
    rig.until(lambda: not rig.px4.armed, 40)
    assert [process.wait(30) for process in nodes.values()] == [0] * len(nodes)


def test_the_pilot_can_take_over_and_does_not_by_accident(start, figures):
    rig = start("vision")
    rig.pilot.throttle = -1.0
    rig.until(lambda: rig.status.reason == "ready for takeoff", 90)
    rig.run(1)
    assert "centre the throttle" in rig.call("takeoff").message
    rig.pilot.throttle = 0.0
    rig.take_off()
    at_speed(rig)
    rig.pilot.pitch = -0.8
    rig.until(lambda: rig.stream.phase == "yielded", 2)
    rig.pilot.pitch = 0.0
    holds_its_place(rig, figures, "a takeover")
    assert abs(rig.position[2] - 2) < 0.5

    assert (answer := rig.call("resume")).success, answer.message
    rig.run(1)
    rig.pilot.select("offboard")
    rig.until(lambda: rig.status.handover)
    rig.fly_to(NEAR)


def test_without_odometry_or_gnss_px4_gives_the_pilot_altitude_mode(start):
    rig = start("vision")
    rig.take_off()
    rig.sensors.spoil = lambda message: None
    rig.until(lambda: rig.px4.mode == Mode.ALTITUDE and rig.stream.phase == "yielded", 10)


@pytest.mark.parametrize("mode", ["vision", "gnss"])
def test_a_frozen_odometry_refuses_the_take_off(start, mode):
    from sitl_sensors import frozen

    rig = start(mode)
    rig.until_ready()
    rig.sensors.spoil = frozen()
    rig.run(1)
    assert "frozen" in rig.call("takeoff").message
    if mode == "vision":  # none of it reaches PX4
        rig.until(lambda: rig.flags.local_position_invalid, 10)
    assert not rig.px4.armed


def test_a_climb_that_the_odometry_does_not_show_ends_on_the_ground(start, figures):
    """The noise gets this odometry past the check for a frozen one."""
    from sitl_sensors import frozen

    rig = start("vision")
    rig.until_ready()
    rig.sensors.spoil, since_s = frozen(noise_m=0.001), rig.now_s
    assert rig.call("takeoff").success
    rig.until(lambda: rig.px4.armed)
    rig.until(lambda: not rig.px4.armed, 40)
    figures("greatest height", height_m := rig.flown(since_s)[:, 2].max())
    assert "take-off abandoned" in rig.said and height_m < rig.world.start[2] and rig.position[2] < 0.4


def test_an_origin_without_a_global_position_neither_takes_off_nor_lands_sideways(start, figures):
    rig = start("vision")
    rig.take_off()
    rig.fly_to(NEAR)
    rig.pilot.set_origin()
    rig.until(lambda: rig.px4_position.has_origin)
    rig.run(2)
    assert np.linalg.norm(rig.position - NEAR) < 0.5 and not rig.stops  # 1.16 has reported a reset that it did not make
    figures("sideways in the landing", strayed_m := rig.land())
    assert strayed_m < 1
    rig.run(8)
    answer = rig.call("takeoff")
    assert answer.success != rig.flags.global_position_invalid  # 1.15 keeps a global position
    assert answer.success or "global origin but no global position" in answer.message


def test_px4s_own_land_mode_does_fly_sideways_from_that_state(start, figures):
    """The reason for the refusal above."""
    rig = start("vision")
    rig.take_off()
    rig.pilot.set_origin()
    rig.until(lambda: rig.px4_position.has_origin)
    rig.run(2)
    assert rig.speed < 0.2
    before, safe = rig.position, rig.lands_in_place
    rig.pilot.select("land")
    rig.run(4)
    figures("sideways in 4 s", strayed_m := np.linalg.norm((rig.position - before)[:2]))
    assert (strayed_m < 1) == safe
