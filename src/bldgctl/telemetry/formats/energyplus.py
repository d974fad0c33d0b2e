"""EnergyPlus's `eplusout.csv`: stamps that end each interval, in standard time and with no year."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.errors import InputError
from bldgctl.telemetry.formats.base import numbers, rebuilt, texts
from bldgctl.telemetry.readers.header import Provider, Row, Sheet
from bldgctl.telemetry.timestamps.clock import STANDARD

_HEADING = re.compile(
    r"(.+?) ?\[([^\]]*)\] ?\((each call|timestep|hourly|daily|monthly|runperiod|annual)\b.*", re.I
)
_STAMP = r"^(\d\d?)/(\d\d?)(?:/(\d{4}))? +(\d\d?):(\d\d)(?::\d\d)?$"
_OF_SITE = {
    "site outdoor air drybulb temperature": fields.OUTSIDE_TEMPERATURE,
    "site outdoor air dewpoint temperature": fields.DEW_POINT,
    "site outdoor air relative humidity": fields.HUMIDITY,
    "site direct solar radiation rate per area": fields.DNI,
    "site diffuse solar radiation rate per area": fields.DHI,
}
_OF_ZONE = {
    "zone air temperature": fields.ZONE_TEMPERATURE,
    "zone mean air temperature": fields.ZONE_TEMPERATURE,
    "zone thermostat heating setpoint temperature": fields.HEATING_SETPOINT,
    "zone thermostat cooling setpoint temperature": fields.COOLING_SETPOINT,
    "zone people occupant count": fields.OCCUPANCY,
}
_METERS = {
    "electricity:facility": fields.BUILDING_POWER,
    "electricity:hvac": fields.HVAC_POWER,
    "fans:electricity": fields.FAN_POWER,
    "cooling:electricity": fields.COOLING_POWER,
    "pumps:electricity": fields.PUMP_POWER,
    "heating:naturalgas": fields.GAS_POWER,
    "heating:gas": fields.GAS_POWER,
}


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return "date/time" in names and any(map(_HEADING.fullmatch, names))


def read(sheet: Sheet) -> Sheet:
    """Design days before the run period are left out, and so are daily and longer totals."""
    parts = texts(sheet, "date/time").str.extract(_STAMP).astype(float).dropna(subset=0)
    if parts.empty:
        raise InputError(f"{sheet.label} has no hourly or finer rows. Report its variables Hourly.")
    year = sheet.year or parts[2].iloc[0]
    if np.isnan(year):
        raise InputError(
            f"{sheet.label} is from EnergyPlus, and its stamps have no year. Give one with --year, such as "
            "--year 2023; its weekdays should be those of the simulation."
        )
    parts = _run_period(parts)
    years = year + ((parts[0] == 1) & (parts[0].shift() == 12)).cumsum()
    days = pd.to_datetime(pd.DataFrame({"year": years, "month": parts[0], "day": parts[1]}), errors="coerce")
    if days.isna().any():
        month, day = parts[days.isna()].iloc[0, :2]
        raise InputError(f"{sheet.label} has {month:.0f}/{day:.0f}, no date in {year:.0f}. Change --year.")
    ends = days + pd.to_timedelta(60 * parts[3] + parts[4], unit="min")
    columns: dict[str, object] = {"time": ends.dt.strftime("%Y-%m-%d %H:%M")}
    units: dict[str, str] = {}
    known: dict[str, str] = {}
    for index, heading in enumerate(sheet.header.names):
        found = _HEADING.fullmatch(heading)
        if found and found[3].lower() in ("each call", "timestep", "hourly") and found[1] not in columns:
            columns[found[1]], units[found[1]] = numbers(sheet, index)[parts.index], found[2]
            if (column := _column(found[1])) and column not in known.values():
                known[found[1]] = column
    return rebuilt(
        sheet, columns, units, Provider("EnergyPlus", STANDARD, columns=known, simulated=True, sound=True)
    )


def _run_period(parts: pd.DataFrame) -> pd.DataFrame:
    """A design day is one that the next row does not follow on from."""
    day = pd.to_datetime(pd.DataFrame({"year": 2000, "month": parts[0], "day": parts[1]}), errors="coerce")
    ahead, clock = day.diff().dt.days, (60 * parts[3] + parts[4]).diff()
    leap = (ahead == 2) & (parts[0] == 3) & (parts[1] == 1)
    run = (~(ahead.isin([1, -365]) | leap | ((ahead == 0) & (clock >= 0)))).cumsum()
    lengths = day.groupby(run).nunique()
    return parts[run >= next(iter(lengths.index[lengths > 1]), lengths.index[-1])]


def _column(name: str) -> str | None:
    key, _, variable = name.rpartition(":")
    if field := _METERS.get(name.lower()):
        return fields.column("meter", field)
    if field := _OF_SITE.get(variable.lower()):
        return fields.column(fields.WEATHER, field)
    field = _OF_ZONE.get(variable.lower())
    return fields.column(key.replace("@", " "), field) if field and "plenum" not in key.lower() else None
