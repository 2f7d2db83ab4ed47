"""The simulator as a ROS node, and programs that fly the real nodes against it."""
