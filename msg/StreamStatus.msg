# What the setpoint node is doing, and which trajectory it holds.

std_msgs/Header header
string phase          # standby, offering, starting, climbing, flying, landing or yielded
string reason         # why it waits, holds, refused or gave up; empty where all is well
uint64 handover       # counts up each time that the planner is given the vehicle; 0 while it does not have it
bool hold             # the planner must brake and stay
uint64 offered_id     # the newest trajectory that arrived; above held[0].id where it was refused
Trajectory[<=1] held  # what will be flown if nothing else comes
