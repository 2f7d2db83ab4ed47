"""The planner node and the adapter fly Gazebo Harmonic's quadrotor by its lidar, scored on the exact geometry."""

import numpy as np
from geometry_msgs.msg import PoseStamped
from harmonic_rig import harmonic_rig, seconds, xyz
from mighty_planner.msg import Status

from mighty_planner.ros import convert
from mighty_planner.sim.nodes.demo import node_processes
from mighty_planner.sim.world_model import GOAL_RADIUS_M

# Both pillars and the wall stand on the straight way to the goal.
WORLD = {
    "start": [0, 0, 2],
    "goals": [[16, 0, 2]],
    "limits": {"v_max": 3, "a_max": 5, "j_max": 20},
    "vehicle_radius": 0.25,
    "fence": [[-3, -5, 0.8], [19, 5, 4]],
    "time_limit": 30,
    "cylinders": [[4, 0.2, 0.6, 6], [12.5, -0.2, 0.4, 6]],
    "boxes": [{"min": [8, -1, 0], "max": [8.3, 6, 6]}],
}
SPEED = 0.2  # Gazebo does not wait for the nodes, and this leaves them time on two busy cores


def test_it_flies_round_what_its_lidar_sees_to_the_goal(tmp_path):
    with harmonic_rig(tmp_path, WORLD) as rig:
        config, (goal,), statuses = rig.export.config, rig.world.goals, [Status()]
        rig.node.create_subscription(Status, "status", statuses.append, 10)
        goals = rig.node.create_publisher(PoseStamped, "goal_pose", 1)
        with node_processes(["planner_node", "gazebo_node"], config, "-p", "use_sim_time:=true") as nodes:
            # The planner subscribes once its kernels are compiled, which takes minutes the first time.
            while not (goals.get_subscription_count() and rig.node.count_publishers("cmd_vel")):
                assert all(node.poll() is None for node in nodes), "a node has ended"
                rig.spin()
            rig.start_gazebo(SPEED)
            rig.until(lambda: statuses[-1].state == "idle" and statuses[-1].handover, 10, lambda: statuses[-1])
            message = PoseStamped(header=convert.header(rig.now_s, "odom"))
            message.pose.position, began_s = convert.point(goal), rig.now_s
            goals.publish(message)
            rig.until(lambda: statuses[-1].state == "reached", WORLD["time_limit"], lambda: statuses[-1])
            arrived_s = seconds(statuses[-1])
            rig.until(lambda: np.linalg.norm(xyz(rig.odometry[-1].twist.twist.linear)) < 0.1, 3)

    times_s, positions = rig.flown()
    clearance_m = rig.world.static_distance(positions, times_s).min() - config.vehicle.radius
    print(f"{arrived_s - began_s:.1f} s to the goal, with a least clearance of {clearance_m:.2f} m")
    assert rig.world.static_distance(np.linspace(WORLD["start"], goal, 200)).min() < 0, "nothing was in the way"
    assert clearance_m > 0
    assert np.linalg.norm(positions[-1] - goal) < GOAL_RADIUS_M
    assert ((positions > rig.world.fence[0]) & (positions < rig.world.fence[1])).all()
