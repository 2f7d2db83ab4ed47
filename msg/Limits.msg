# The limits.* parameters that the planner flies by. The setpoint node checks each trajectory against them.

float64 v_max         # m/s
float64 a_max         # m/s²
float64 j_max         # m/s³
float64 yaw_rate_max  # rad/s
