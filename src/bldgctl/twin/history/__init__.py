"""A building's telemetry as arrays for the simulator."""
