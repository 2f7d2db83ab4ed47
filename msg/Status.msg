# What the planner is doing, and why.

std_msgs/Header header
string state            # waiting, idle, flying, looking, braking, holding, reached or unreachable
string reason           # the cause of the state
string phase            # the setpoint node's, as in StreamStatus
string[] warnings       # what is wrong with the inputs, and the last goal or message that was refused
uint32 goals_reached
uint32 goal_count
uint64 handover         # the hand-over that the planner has taken, or 0
string takeoff_blocker  # why the vehicle must not climb; empty where it may
uint32 dropped          # malformed messages so far
float32 replan_ms       # of the last replan
