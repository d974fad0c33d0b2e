"""An electric baseboard or convector."""

from typing import ClassVar

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Capacity, Conditions, Duty, Ratings, Terminal, overridden, rated
from bldgctl.physics.prior import Parameter, Params, Table, Variation
from bldgctl.physics.signals import Use


class ElectricHeater(Terminal):
    name, label = "electric_heater", "electric heater"
    keys = ("capacity_w",)
    fields = (f.HEATING_STAGE, f.REHEAT_POWER, f.HVAC_HEAT)
    aliases = ("heater", "ebb")
    wet, heating_signals, lag = False, (f.HEATING_STAGE,), "heater_lag"
    parameters: ClassVar[Table] = {
        "heater_output": Parameter(60.0, 2.0, 300.0, "W/m2", "Rating of electric heaters that declare none"),
        "heater_lag": Parameter(0.1, 0.01, 2.0, "h", "Time constant of an electric heater"),
        "zone_heater": Variation(0.5, "Factor on a zone's electric heater"),
    }

    def capacity(self, ratings: Ratings, p: Params, now: Conditions) -> Capacity:
        return Capacity(heating_w=rated(ratings, "capacity_w", p["heater_output"] * p["zone_heater"]))

    def duty(self, ratings: Ratings, p: Params, now: Conditions, asked: Duty, logged: Params) -> Duty:
        duty = super().duty(ratings, p, now, asked, logged)
        return duty._replace(heating_w=overridden(duty.heating_w, logged.get(f.REHEAT_POWER)))

    def use(self, ratings: Ratings, p: Params, now: Conditions, duty: Duty) -> Use:
        return Use(heating_w=duty.heating_w)


KIND = ElectricHeater()
