"""Finds and tracks moving obstacles, and predicts their paths."""
