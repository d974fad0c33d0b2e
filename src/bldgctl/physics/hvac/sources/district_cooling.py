"""Chilled water bought from a district network. It is billed as electricity: a kWh for each `cop` kWh."""

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Conditions, Ratings, Source, overridden
from bldgctl.physics.prior import Params
from bldgctl.physics.signals import Scalar, Use

COP = 4.0


class DistrictCooling(Source):
    name, label = "district_cooling", "district cooling"
    keys = ("cooling_capacity_w", "cop")
    fields = (f.CHILLED_WATER_COLD,)
    cools = True

    def cool(self, ratings: Ratings, p: Params, now: Conditions, load_w: Scalar) -> Use:
        return Use(cooling_w=load_w / overridden(COP, ratings["cop"]))


KIND = DistrictCooling()
