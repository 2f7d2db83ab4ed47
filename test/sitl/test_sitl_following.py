"""How PX4's firmware, with its stock gains, follows the plan at the planner's default limits."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

USUAL_LIMITS = {"limits.a_max": 5.0, "limits.j_max": 20.0}
X500_M = 0.78


def fly_legs(rig, figures, what):
    """The greatest error at 2 and at 4 m/s, on two legs among pillars each."""
    errors_m = {}
    for speed_mps, goals in ((2, rig.world.goals[:2]), (4, rig.world.goals[2:])):
        rig.set_speed(speed_mps)
        since_s = rig.now_s
        for goal in goals:
            rig.fly_to(goal, 60)
        errors_m[speed_mps] = rig.tracking_error_m(since_s)
        figures(f"{what}, {speed_mps} m/s: greatest error", errors_m[speed_mps])
        figures(f"{what}, {speed_mps} m/s: margin used", rig.margin_used(since_s))
        figures(f"{what}, {speed_mps} m/s: median margin", np.median([m for _, m in rig.errors_and_margins_m(since_s)]))
        figures(f"{what}, {speed_mps} m/s: seconds", rig.now_s - since_s)
    return errors_m


GNSS = pytest.param("gnss", marks=pytest.mark.xfail(reason="at 4 m/s its wander leaves about half", strict=False))


@pytest.mark.parametrize("mode", ["vision", GNSS])
def test_shaping_halves_the_error_and_keeps_it_within_the_margins(start, figures, mode):
    rig = start(mode, settings=USUAL_LIMITS)
    rig.take_off()
    since_s = rig.now_s
    shaped_m, used = fly_legs(rig, figures, "shaped"), rig.margin_used(since_s)
    rig.land()

    # The wide floor keeps the planner from slowing down for the greater error, so that the speeds are the same.
    for name in ("planner_node", "setpoint_node"):
        rig.processes[name].terminate()
        rig.until(lambda name=name: rig.processes[name].poll() is not None)
        rig.start_node(name, overrides=["px4.shape_setpoints:=false", "vehicle.tracking_margin:=1.2"])
    rig.status.reason = ""
    rig.until(lambda: rig.status.reason == "ready for takeoff", 120)
    rig.take_off()
    plain_m = fly_legs(rig, figures, "plain")
    assert used <= 1 and all(shaped_m[speed] <= plain_m[speed] / 2 for speed in (2, 4))


def test_it_flies_25_m_in_gusts(start, figures):
    rig = start("vision", settings=USUAL_LIMITS, gusts=True)
    rig.take_off()
    since_s = rig.now_s
    rig.run(10)
    leans = [
        np.degrees(np.arccos(Rotation.from_quat(state.orientation_xyzw).as_matrix()[2, 2]))
        for state in rig.sensors.truth[::10]
        if state.time_s > since_s
    ]
    figures("least and greatest lean in the hover, degrees", min(leans))
    figures("least and greatest lean in the hover, degrees", max(leans))
    assert np.mean(leans) > 2 and np.ptp(leans) > 2  # the wind does act
    rig.set_speed(4)
    rig.fly_to(rig.world.goals[0])
    figures("greatest error", rig.tracking_error_m(since_s))
    figures("margin used", used := rig.margin_used(since_s))
    assert used <= 1 and not rig.stops and rig.clearance_m(since_s) > 0


def test_it_passes_a_door_40_cm_wider_than_the_x500(start, figures):
    from sitl_rig import YARD

    left, right = 1.3 + (X500_M + 0.4) / 2, 1.3 - (X500_M + 0.4) / 2
    wall = [((6, -8, 0), (6.15, right, 8)), ((6, left, 0), (6.15, 33, 8)), ((6, right, 2.8), (6.15, left, 8))]
    walled = YARD | {"cylinders": [], "boxes": YARD["boxes"] + [{"min": low, "max": high} for low, high in wall]}
    rig = start("vision", settings=USUAL_LIMITS, yard=walled | {"goals": [[11, 0, 2]]})
    rig.take_off()
    since_s = rig.now_s
    for goal in ([11, 0, 2], [0, 0, 2]):
        leg_s = rig.now_s
        rig.fly_to(np.array(goal))
        figures("seconds", rig.now_s - leg_s)
    figures("clearance", clearance_m := rig.clearance_m(since_s))
    figures("margin used", used := rig.margin_used(since_s))
    assert clearance_m > 0 and used <= 1 and not rig.stops
