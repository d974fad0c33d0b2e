"""Many buildings at once."""
