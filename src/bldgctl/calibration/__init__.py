"""Replay of recorded data, and fitting the physics to it."""
