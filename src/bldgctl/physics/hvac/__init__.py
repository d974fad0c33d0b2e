"""Thermostats, terminals, air handlers and sources. `kinds` lists every kind of equipment."""

from bldgctl.physics.hvac.base import Plant, to_handlers, to_zones
from bldgctl.physics.hvac.plant import design_power

__all__ = ["Plant", "design_power", "to_handlers", "to_zones"]
