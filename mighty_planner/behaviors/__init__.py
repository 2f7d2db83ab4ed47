"""Chooses what to fly: the mission, the local plan, its fallbacks, recovery, yaw and speed."""
