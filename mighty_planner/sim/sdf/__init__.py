"""A world and a vehicle as one SDF file that needs only Gazebo's own systems."""
