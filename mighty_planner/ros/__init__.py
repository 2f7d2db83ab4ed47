"""ROS 2 nodes: subscribe, convert, call, publish."""
