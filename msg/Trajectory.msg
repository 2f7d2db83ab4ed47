# A quintic Hermite spline that can be flown to its end, where it rests.

std_msgs/Header header  # when it was sent, and the odometry frame
uint64 handover         # the hand-over that it continues; the setpoint node flies no other, and never 0
uint64 id               # ascends
float64 start_time      # s on the ROS clock
float64[] knots         # 9 a knot: position, velocity and acceleration, each as x, y, z
float64[] durations     # s, one fewer than there are knots
float64 tail_start      # s after start_time at which braking begins
float64[] yaws          # rad, unwrapped, one each 0.1 s from start_time; the last is held
bool restart            # starts from the measured state, and so need not join the one before it
