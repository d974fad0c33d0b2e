"""What a building's sensors say at one time, whether a simulator, a log or the building supplies it."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.control.env.scenario import HOUR, Exogenous, at
from bldgctl.control.env.site import Site
from bldgctl.control.settings import Actions, Observation
from bldgctl.physics.signals import Action, Inputs, Outputs, PerHandler, PerZone, Scalar


class Readings(NamedTuple):
    """NaN is missing. Temperatures are those at the end of a step, and rates are means over it."""

    outside_c: Scalar
    ghi: Scalar
    people: PerZone
    zone_c: PerZone
    flow_m3s: PerZone
    damper: PerZone
    """With `valve`: 0 to 1."""
    valve: PerZone
    discharge_c: PerZone
    supply_c: PerHandler
    mixed_c: PerHandler
    return_c: PerHandler
    outside_air_m3s: PerHandler
    electricity_w: Scalar
    """With `gas_w`: all that the HVAC draws."""
    gas_w: Scalar


def sense(site: Site, inputs: Inputs, outputs: Outputs) -> Readings:
    """The readings after a simulated step."""
    air, power = outputs.air, outputs.power
    return Readings(
        outside_c=inputs.outside_c,
        ghi=inputs.ghi,
        people=inputs.people,
        zone_c=outputs.zone_c,
        flow_m3s=air.flow_m3s,
        damper=air.damper,
        valve=air.valve,
        discharge_c=air.discharge_c,
        supply_c=outputs.supply_c,
        mixed_c=power.mixed_c,
        return_c=power.return_c,
        outside_air_m3s=power.outside_air * (air.flow_m3s @ site.serves.T),
        electricity_w=power.electricity_w,
        gas_w=power.gas_w,
    )


class Band(NamedTuple):
    heating_c: PerZone
    cooling_c: PerZone


class Situation(eqx.Module):
    """All that a policy may use to choose the next step's setpoints. It has none of a simulator's state."""

    site: Site
    readings: Readings
    last: Action
    """The setpoints of the step that has just ended."""
    series: Exogenous
    """The calendar, the owner's band and the tariff. Its weather is for `scenario.forecast` alone."""
    row: Array
    """The next step's."""
    band: Band
    """The owner's for the next step, as complaints have moved it."""
    peak_w: Scalar
    """The highest power that has been charged for this month."""
    actions: Actions = eqx.field(static=True)
    observation: Observation = eqx.field(static=True)

    @property
    def now(self) -> Exogenous:
        return at(self.series, self.row)

    @property
    def outside_c(self) -> Scalar:
        """The reading; if it is missing, what the building's weather has for the date."""
        read = self.readings.outside_c
        return jnp.where(jnp.isnan(read), self.series.inputs.outside_c[self.row], read)

    @property
    def inputs(self) -> Inputs:
        """The next step's calendar, with the last outside temperature."""
        return self.now.inputs._replace(outside_c=self.outside_c)

    @property
    def own(self) -> Action:
        """What the building's own controls would ask for."""
        return self.site.operation.setpoints(self.inputs)

    @property
    def coming(self) -> Band:
        """The band of the next comfort hours, or of these."""
        row = self.row + jnp.round(self.series.until_comfort_h[self.row] * HOUR).astype(jnp.int32)
        inputs = self.series.inputs
        return Band(
            jnp.maximum(self.band.heating_c, inputs.heating_c[row]),
            jnp.minimum(self.band.cooling_c, inputs.cooling_c[row]),
        )

    @property
    def logged(self) -> Readings:
        """The readings, less those that this building does not log."""
        site, read = self.site, self.readings
        return read._replace(
            zone_c=jnp.where(site.logs_temperature > 0, read.zone_c, jnp.nan),
            flow_m3s=jnp.where(site.logs_flow > 0, read.flow_m3s, jnp.nan),
            damper=jnp.where(site.logs_damper > 0, read.damper, jnp.nan),
            valve=jnp.where(site.logs_valve > 0, read.valve, jnp.nan),
        )

    @property
    def opening(self) -> PerZone:
        """Each box's airflow as a share of the most that it could pass at this duct pressure; else NaN."""
        read, pressure = self.logged, self.last.pressure @ self.site.serves  # type: ignore[operator]
        by_flow = read.flow_m3s / (self.site.max_flow_m3s * jnp.sqrt(pressure) + 1e-9)
        return jnp.clip(jnp.where(jnp.isnan(read.damper), by_flow, read.damper), 0, 1)
