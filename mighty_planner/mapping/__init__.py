"""From scans to the occupancy grid and the global map. Only the mapper writes to them."""
