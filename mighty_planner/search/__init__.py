"""Finds a path through the map and around moving obstacles, and a corridor along it."""
