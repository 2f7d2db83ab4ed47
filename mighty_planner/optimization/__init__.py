"""From a corridor problem to a checked spline."""
