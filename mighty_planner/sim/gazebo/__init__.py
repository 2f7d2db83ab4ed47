"""Worlds and vehicles as SDF, and the programs and the node that fly them in Gazebo."""
