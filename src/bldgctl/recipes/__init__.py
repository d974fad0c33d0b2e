"""Public buildings, fetched and made ready to calibrate."""

from bldgctl.recipes.catalogue import ensure
from bldgctl.recipes.fetching import fetch

__all__ = ["ensure", "fetch"]
