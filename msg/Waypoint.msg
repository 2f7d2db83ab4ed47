# A place to visit.

geometry_msgs/Point position
geometry_msgs/Vector3 velocity  # with which to fly through it; zero stops there
