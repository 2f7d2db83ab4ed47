"""Listens to a running vehicle, and says what is wrong with its set-up."""
