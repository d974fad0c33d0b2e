"""The floor plan, and the thermal zones on it."""
