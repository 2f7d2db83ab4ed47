# Predicted paths of moving obstacles. A path that is not sent again expires after movers.timeout.

std_msgs/Header header  # a zero stamp means now
Obstacle[] obstacles
