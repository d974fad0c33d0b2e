"""A building's calendar, comfort bands and prices. A trial can be verified from them with no plan."""

from datetime import date
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building.directory import Building
from bldgctl.control.env.tariffs import rates
from bldgctl.control.settings import read_settings
from bldgctl.field.safety import Occasion
from bldgctl.twin.inputs import calendar
from bldgctl.twin.model import Twin


class BuildingCalendar:
    """With a twin, the hours and bands are the twin's. With none, they are `schedule` of building.yaml."""

    def __init__(self, building: Building, twin: Twin | None = None) -> None:
        self.building, self.config, self._twin = building, building.config(), twin
        self.comfort_hours = np.zeros((2, 7, 2))
        self.comfort_hours[1] = self.config.schedule.comfort_hours
        in_zone = twin.equipment.in_zone if twin else ()
        self._zones = {device.name: zone for zone, devices in enumerate(in_zone) for device in devices}
        self._bands = twin.bands_c if twin else None
        self._day: tuple[date, pd.Timestamp, NDArray[np.bool_]] | None = None

    @property
    def _like_a_twin(self) -> Twin:
        """With no twin, this stands in for one: `calendar` and `rates` read only attributes that it has."""
        return self._twin or cast(Twin, self)

    def dates(self, index: pd.DatetimeIndex) -> dict[str, NDArray[Any]]:
        return calendar(self._like_a_twin, index)

    def usd_per_kwh(self, index: pd.DatetimeIndex) -> NDArray[Any]:
        """A column for electricity and one for gas."""
        return cast(Any, rates(self._like_a_twin, read_settings(self.building), index).usd)

    def band_c(self, device: str, occupied: bool) -> tuple[float, float]:
        if self._bands is None or device not in self._zones:
            return self.config.schedule.comfort_band_c if occupied else self.config.schedule.setback_band_c
        low, high = self._bands[int(occupied), min(self._zones[device], self._bands.shape[1] - 1)]
        return float(low), float(high)

    def least_damper(self, handler: str) -> float:
        """An air handler's least outside air, in %."""
        assert self._twin is not None
        names = [each.name for each in self._twin.equipment.handlers]
        return 100 * float(self._twin.model().plant.min_outside_air[names.index(handler)])

    def occasion(self, time: pd.Timestamp) -> Occasion:
        """Of the five minutes after `time`. The calendar is worked out a day at a time."""
        local = time.tz_convert(self.config.timezone)
        if self._day is None or self._day[0] != local.date() or time < self._day[1]:
            minutes = pd.date_range(time.floor("min"), periods=26 * 60, freq="min")
            self._day = local.date(), minutes[0], self.dates(minutes)["comfort"]
        occupied = bool(self._day[2][(time - self._day[1]) // pd.Timedelta(minutes=1)])
        return Occasion(local, occupied, partial(self.band_c, occupied=occupied))
