# Copy this file, edit it, and start with: ros2 launch mighty_planner vehicle.launch.py config:=my_vehicle.yaml
# These are the settings that every vehicle needs. config/defaults.yaml lists the rest.
/**:
  ros__parameters:
    vehicle:
      radius: 0.4               # m, of a ball around everything, propellers included; an x500 has 0.39

    limits:                     # gentle, for a first flight; these may be changed in flight
      v_max: 1.0                # m/s
      a_max: 2.0                # m/s²
      j_max: 8.0                # m/s³

    fence:                      # m, in the odometry frame, whose origin is where the vehicle was switched on
      min: [-10.0, -10.0, 0.8]  # z: the lowest flight; only the take-off passes below it
      max: [10.0, 10.0, 2.5]

    mission:
      fly_through: true         # pass the waypoints of a path at speed, and stop only at the last

    lidar:
      position: [0.0, 0.0, 0.1] # m from the odometry's body frame: forward, left, up
      pitch: 0.3                # rad, as mounted; positive looks down ahead, 0 is level

    odometry:
      source: dlio              # dlio, fast_lio, or ros (twist in the body frame)

    px4:
      external_vision: true     # send the odometry to PX4; false where PX4 has a position of its own
      takeoff_height: 1.2       # m; it must end inside the fence
