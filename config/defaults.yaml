# Every parameter, at its default. Written by scripts/write_parameters.py.
/**:
  ros__parameters:

    # What the aircraft is and can do.
    vehicle:
      # Radius of a ball around the whole vehicle, propellers included (0.05 to 2 m)
      radius: 0.25
      # A floor under the margin that is learnt in flight (0 to 2 m)
      tracking_margin: 0.0
      # Greatest planned tilt; keep it below MPC_TILTMAX_AIR (0.05 to 1.4 rad)
      tilt_max: 0.6
      # Least planned thrust per unit mass (0.5 to 9 m/s²)
      thrust_min: 4.0
      # Greatest planned thrust per unit mass (10.5 to 60 m/s²)
      thrust_max: 16.0
      # Greatest planned jerk; a heavy vehicle follows less of it (0.1 to 1000 m/s³)
      jerk_max: 15.0
      # Greatest climb speed; at most MPC_Z_VEL_MAX_UP (0.1 to 20 m/s)
      climb_max: 3.0
      # Greatest descent speed; at most MPC_Z_VEL_MAX_DN (0.1 to 20 m/s)
      descent_max: 1.5

    # How hard to fly. These may change in flight.
    limits:
      # Greatest speed (0.1 to 20 m/s)
      v_max: 2.0
      # Greatest acceleration (0.1 to 50 m/s²)
      a_max: 5.0
      # Greatest jerk (0.1 to 1000 m/s³)
      j_max: 20.0
      # Greatest yaw rate; yawing while tilted costs tracking (0.1 to 6 rad/s)
      yaw_rate_max: 1.0

    # The box that setpoints stay in, in the odometry frame.
    fence:
      # Lowest corner (-100000 to 100000 m)
      min: [-50.0, -50.0, 0.5]
      # Highest corner (-100000 to 100000 m)
      max: [50.0, 50.0, 5.0]

    # Where the lidar sits, and how far it is believed.
    lidar:
      # Its origin in the body frame (forward, left, up) (-2 to 2 m)
      position: [0.0, 0.0, 0.0]
      # Roll of the mount (-3.15 to 3.15 rad)
      roll: 0.0
      # Pitch of the mount; positive looks down ahead (-1.58 to 1.58 rad)
      pitch: 0.3
      # Yaw of the mount (-3.15 to 3.15 rad)
      yaw: 0.0
      # Lower edge of its view (-90 to 0 deg)
      elevation_min: -7.0
      # Upper edge of its view (0 to 90 deg)
      elevation_max: 52.0
      # How far no return means free; 0 trusts returns alone (0 to 40 m)
      miss_range: 15.0
      # The vehicle flies slowly enough to stop for a wire or twig this thick (0.0005 to 1 m)
      thinnest_obstacle: 0.005
      # Fly on where nothing returns; only for a position that does not need the lidar
      open_sky: false
      # Added to the cloud's stamps, to put them on the odometry's clock (-0.3 to 0.3 s)
      time_offset: 0.0
      # Time without a usable scan after which the vehicle stops (0.1 to 5 s)
      timeout: 0.5

    # The state estimate.
    odometry:
      # Time without new odometry after which the vehicle stops (0.05 to 5 s)
      timeout: 0.3
      # Whose conventions the odometry follows (dlio, fast_lio, ros)
      source: "dlio"
      # How far it may suddenly part from PX4's estimate (0.1 to 5 m)
      drift_max: 0.4

    # Replanning. The defaults serve every size and speed.
    planner:
      # Replans a second (20 to 100 Hz)
      rate: 20.0
      # How far ahead a new plan starts; above its delay (0.025 to 0.5 s)
      lead_time: 0.06
      # The optimiser (newton, lbfgs)
      solver: "newton"
      # Weight of smoothness against time, relative to the usual (1e-06 to 1e+06)
      smoothness: 1.0
      # Radius of the disc around the start taken as free; 0 is the least that the mount needs (0 to 15 m)
      start_radius: 0.0
      # Off treats unseen space as free, for comparisons in simulation only
      safety_rule: true

    # Moving obstacles.
    movers:
      # Find moving obstacles in the scans
      track: true
      # Gap to keep from a moving obstacle where there is room (0.2 to 5 m)
      clearance: 0.9
      # Time after which a known path that was not renewed expires (0.1 to 60 s)
      timeout: 1.0
      # While it holds by request, step aside from what comes at it
      give_way_in_hold: false

    # The autopilot. Its system id is read from its status.
    px4:
      # Of its fmu/ topics, such as /px4_1; empty is the nodes' own
      namespace: ""
      # Send the odometry to its estimator
      external_vision: true
      # How far the take-off climbs (0.3 to 20 m)
      takeoff_height: 1.5
      # Allow for the vehicle's lag, drag and wind; off sends the plan as it is
      shape_setpoints: true
      # Stamp with the ROS clock; off sends 0, which PX4 reads as on arrival
      stamp_messages: false

    # How a list of goals is flown.
    mission:
      # Pass the waypoints at speed and stop only at the last; off slows for each
      fly_through: false
