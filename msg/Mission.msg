# Waypoints to visit in order. They replace all earlier goals, and an empty list cancels.

std_msgs/Header header
Waypoint[] waypoints
