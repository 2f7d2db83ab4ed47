"""The vehicles: dynamics against RotorPy, attitude, odometry, and being handled."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mighty_planner.px4.stream import Setpoint
from mighty_planner.sim.faults import Fault
from mighty_planner.sim.rigid_body import ROTOR_SIGNS, Airframe, integrate
from mighty_planner.sim.vehicles import make_vehicle

START, ZERO = np.array([1.0, 2.0, 3.0]), np.zeros(3)
HOVER = Setpoint(START, ZERO, ZERO, ZERO, 0.0, 0.0)


def flown(vehicle, seconds, setpoint=HOVER):
    """The truth and the odometry at each setpoint."""
    states = []
    for step in range(round(100 * seconds) + 1):
        vehicle.step(step / 100, setpoint)
        states.append((vehicle.truth, vehicle.odometry()))
    return zip(*states)


def test_the_dynamics_agree_with_rotorpy():
    multirotor = pytest.importorskip("rotorpy.vehicles.multirotor")
    frame, random, wind = Airframe(), np.random.default_rng(0), np.array([3.0, -4.0, 1.0])
    places = [frame.rotor_offset * np.array([ahead, left, 0]) for ahead, left, _ in ROTOR_SIGNS]
    parameters = {
        **dict(mass=frame.mass, Ixx=frame.inertia_xy, Iyy=frame.inertia_xy, Izz=frame.inertia_z, Ixy=0, Ixz=0, Iyz=0),
        **dict(c_Dx=frame.body_drag, c_Dy=frame.body_drag, c_Dz=frame.body_drag, k_d=frame.rotor_drag),
        **dict(k_eta=frame.thrust_factor, k_m=frame.torque_factor, tau_m=frame.motor_lag, num_rotors=4),
        **dict(rotor_speed_min=frame.rotor_speed_min, rotor_speed_max=frame.rotor_speed_max),
        **dict(rotor_pos=dict(enumerate(places)), rotor_directions=np.array(ROTOR_SIGNS)[:, 2]),
    }
    reference = multirotor.Multirotor(parameters, integrator_kwargs={"rtol": 1e-8, "atol": 1e-8})
    turn = Rotation.from_rotvec([0.2, -0.3, 1.0]).as_quat()
    theirs = dict(x=START, v=np.array([9.0, 5, -1]), q=turn, w=np.array([1.0, -2, 3]), rotor_speeds=np.full(4, 1300.0))
    keys = list(theirs)
    ours = np.concatenate(list(theirs.values()))
    for _ in range(20):
        commands = random.uniform(1100, 1500, 4)
        theirs = reference.step({**theirs, "wind": wind}, {"cmd_motor_speeds": commands}, 0.05)
        for _ in range(25):
            integrate(frame, ours, commands, wind, 0.002, np.empty(17))
    np.testing.assert_allclose(ours, np.concatenate([theirs[key] for key in keys]), rtol=2e-4, atol=5e-3)


def test_the_ideal_vehicle_tilts_with_its_acceleration():
    vehicle, acceleration = make_vehicle("ideal", START), np.array([4.0, -6.0, 2.0])
    vehicle.step(0.0, HOVER._replace(acceleration=acceleration, yaw_rad=2.5))
    nose, _, up = Rotation.from_quat(vehicle.odometry().orientation_xyzw).as_matrix().T
    thrust = acceleration + (0, 0, 9.81)
    assert up == pytest.approx(thrust / np.linalg.norm(thrust)) and np.arctan2(nose[1], nose[0]) == pytest.approx(2.5)


def test_the_quadrotor_starts_trimmed_and_leans_into_the_wind():
    truths, _ = flown(make_vehicle("tight-quadrotor", START, wind_mps=8), 2)
    roll, pitch, yaw = Rotation.from_quat(truths[0].orientation_xyzw).as_euler("xyz")
    assert max(np.linalg.norm(truth.position - START) for truth in truths) < 0.06
    assert np.hypot(roll, pitch) > 0.05 and abs(yaw) < 0.02


def test_its_odometry_is_late_and_a_centimetre_off():
    truths, estimates = flown(make_vehicle("quadrotor", START), 60)
    pairs = list(zip(truths, estimates[2:]))
    assert all(truth.time_s == estimate.time_s for truth, estimate in pairs)
    errors = np.array([estimate.position - truth.position for truth, estimate in pairs])
    true, measured = (Rotation.from_quat([state.orientation_xyzw for state in side]) for side in zip(*pairs))
    assert 0.008 < np.linalg.norm(errors, axis=1).mean() < 0.015 and np.abs(np.diff(errors, axis=0)).max() < 0.003
    assert 0.1 < np.degrees((true.inv() * measured).magnitude().mean()) < 0.2


@pytest.mark.parametrize(("height_m", "speed_mps"), [(40, 3.0), (-40, -1.5)])
def test_it_climbs_and_descends_no_faster_than_px4(height_m, speed_mps):
    truths, _ = flown(make_vehicle("quadrotor", START), 6, HOVER._replace(position=START + (0, 0, height_m)))
    assert truths[-1].velocity[2] == pytest.approx(speed_mps, abs=0.08)


def test_it_recovers_from_a_push_and_stays_put_while_held():
    faults = [Fault.parse("push=0,1.5,0@1"), Fault.parse("held@1.5:4.5")]
    truths, _ = flown(make_vehicle("tight-quadrotor", START, faults=faults), 9)
    assert truths[150].position - truths[100].position == pytest.approx([0, 1.5, 0])
    assert np.array_equal(truths[450].position, truths[150].position)
    assert truths[-1].position == pytest.approx(START, abs=0.05)
