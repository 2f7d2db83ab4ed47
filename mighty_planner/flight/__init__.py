"""From committed trajectories to what PX4 receives."""
