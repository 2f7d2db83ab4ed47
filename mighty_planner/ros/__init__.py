"""The nodes that fly: planner, setpoint and vision."""
