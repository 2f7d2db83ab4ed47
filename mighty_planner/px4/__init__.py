"""The setpoint stream and all that PX4 needs of it. It knows nothing of ROS."""
