"""A building of our own, taken through every stage on synthetic telemetry."""
