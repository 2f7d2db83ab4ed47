"""A user's program, written against the release a13f818 and frozen. It must run unchanged on every later one."""

import sys

import numpy as np

from mighty_planner import Commit, Config, InputError, MovingObstacle, Odometry, Planner, Scan, SetpointStream, Waypoint
from mighty_planner.sim.flight import Conditions, Hooks, fly
from mighty_planner.sim.vehicles import config_for
from mighty_planner.sim.world import load_world

config, start, goal = Config().with_values({"limits.v_max": 3}), np.array([0.0, 0, 2]), np.array([4.0, 0, 2])
rays = np.random.default_rng(0).normal(size=(20_000, 3))
dome = start + 9 * rays / np.linalg.norm(rays, axis=1, keepdims=True)
planner, stream = Planner(config), SetpointStream(Commit.hover(0, 0.0, start, 0.0))
planner.begin(stream.latest)
planner.set_goals([Waypoint(goal)])
planner.set_obstacles([MovingObstacle(1, np.array([0.0]), np.array([[2.0, 5, 2]]), 0.3)], 0.0)
for step in range(100):
    now_s = 0.05 * step
    setpoint = stream.sample(now_s)
    planner.add_odometry(Odometry(now_s, setpoint.position, np.array([0.0, 0, 0, 1]), setpoint.velocity))
    if step % 2 == 0:
        planner.add_scan(Scan(now_s, dome, in_sensor_frame=False))
    if step == 10:
        planner.hold("a pause")
    if step == 20:
        planner.resume()
        planner.set_limits(config.with_values({"limits.v_max": 2.5}).limits)
    if (commit := planner.replan(now_s)) and not stream.offer(commit):
        planner.adopt(stream.latest)
print(planner.status.state.value, planner.status.goal_index, np.round(setpoint.position, 1).tolist())
print(sorted({event.kind for event in planner.take_events()} & {"goal", "holding"}), planner.column_is_clear(1.0))
try:
    planner.set_goals([Waypoint(np.array([np.nan, 0, 0]))])
except InputError:
    print("refused")

world = load_world(sys.argv[1])
settings = config_for(world, "quadrotor")
flight = fly(world, settings, Conditions("quadrotor", seed=3), Hooks(planner=Planner(settings)))
print(flight.summary["outcome"], flight.summary["success"])
