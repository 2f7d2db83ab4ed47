"""Compilation, small vectors and input checks."""
