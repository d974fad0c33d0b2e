"""From a floor plan and trend logs to a calibrated simulator and an HVAC control policy."""

from importlib.metadata import version

__version__ = version("bldgctl")
