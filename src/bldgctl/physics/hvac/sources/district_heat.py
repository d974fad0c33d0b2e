"""Heat bought from a district network. It is billed, and reported, as gas: set that rate to its price."""

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Conditions, Ratings, Source
from bldgctl.physics.prior import Params
from bldgctl.physics.signals import Scalar, Use


class DistrictHeat(Source):
    name, label = "district_heat", "district heat"
    keys = ("capacity_w",)
    fields = (f.WATER_SETPOINT, f.WATER_TEMPERATURE, f.HOT_WATER_HEAT, f.PUMP_POWER)
    heats = True

    def heat(self, ratings: Ratings, p: Params, now: Conditions, load_w: Scalar) -> Use:
        return Use(gas_w=load_w)


KIND = DistrictHeat()
