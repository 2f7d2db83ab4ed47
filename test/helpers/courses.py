"""Hard trajectories, and vehicles that fly them through the setpoint stream with no planner."""

import numpy as np

from mighty_planner import Commit, Config, SetpointStream, Spline
from mighty_planner.behaviors.straight_moves import straight_move
from mighty_planner.sim.autopilot import TIGHT, Gains
from mighty_planner.sim.rigid_body import Airframe
from mighty_planner.sim.vehicles import Quadrotor
from mighty_planner.trajectory.flight_limits import flight_limits

STEP_S = 0.01
# 7 kg on 22-inch propellers, whose attitude lags by a quarter of a second, and a 5-inch racer of 0.6 kg.
HEAVY = (
    Gains(tilt_p=4.5, rate_p=10.0, rate_d=0.4),
    Airframe(7, 0.25, 0.45, 0.3, 6e-5, 1.5e-6, 6e-4, 0.04, 0.08, 100, 800),
)
RACER = TIGHT, Airframe(0.6, 0.002, 0.0035, 0.08, 9e-7, 1.3e-8, 1.2e-5, 0.003, 0.015, 250, 3000)
STOCK = Gains(), Airframe()


def zigzag(seed, seconds, speed_mps=4.0):
    """Dashes from rest to rest in random directions, as hard as the default limits allow, with turns of the nose."""
    random, limits = np.random.default_rng(seed), flight_limits(Config().with_values({"limits.v_max": speed_mps}))
    spline = Spline.at_rest(np.zeros(3))
    while spline.duration < seconds:
        here = spline.knots[-1, 0]
        spline = spline.then(straight_move(here, here + random.uniform(-1, 1, 3) * (4, 4, 0.7), limits))
    yaws_rad = np.cumsum(np.repeat(random.choice([-0.1, 0, 0.1], 20), 15))[: int(10 * spline.duration)]
    return Commit(0, 0.0, spline, 0.0, yaws_rad - yaws_rad[0])


def errors_m(commit, seconds, vehicle, seed=0, wind_mps=3.0, shaped=True, hear=lambda odometry: odometry, faults=()):
    """At each step. `hear` gets each odometry, and returns the one that the stream is given."""
    quadrotor = Quadrotor(np.zeros(3), seed, wind_mps, faults, *vehicle)
    stream, errors = SetpointStream(commit, Config().with_values({"px4.shape_setpoints": shaped})), []
    for time_s in np.arange(0, seconds, STEP_S):
        quadrotor.step(time_s, stream.command(time_s, hear(quadrotor.odometry())))
        errors.append(quadrotor.truth.position - stream.sample(time_s).position)
    return np.linalg.norm(errors, axis=1)
