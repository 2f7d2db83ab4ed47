# The tracking margin that a trajectory was proved with. One follows each trajectory.

std_msgs/Header header
uint64 handover       # these three are the trajectory's
uint64 trajectory_id
float64 start_time
float64 margin        # m that the vehicle may be from it, and still be in space that was seen to be free
bool verified         # it passed the validator
