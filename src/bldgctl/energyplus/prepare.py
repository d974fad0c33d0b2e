"""Placing a reference model in a climate and a calendar, at bldgctl's five-minute step."""

from collections.abc import Sequence
from typing import NamedTuple

import holidays
import pandas as pd

from bldgctl.building.times import Span
from bldgctl.energyplus.idf import Idf, put
from bldgctl.energyplus.references import REFERENCES, Case
from bldgctl.errors import InputError

STEP = pd.Timedelta(minutes=5)
SETTLING = pd.Timedelta(days=3)
"""Run under the building's own operation before each span, after EnergyPlus's own warm-up."""

_UNUSED = "OUTPUT.*|UTILITYCOST.*|ENVIRONMENTALIMPACT.*|FUELFACTORS|METER:CUSTOM"


class RunPeriod(NamedTuple):
    settling_steps: int
    steps: int


def simplify(idf: Idf, case: Case) -> None:
    """Drop the reports, step by five minutes, and count a repeated floor once."""
    idf.remove(f"{_UNUSED}|TIMESTEP|CONVERGENCELIMITS")
    idf.add("Timestep", 12)
    idf.add("ConvergenceLimits", 0, 25)
    idf.add("Output:Diagnostics", "DisplayAdvancedReportVariables")
    idf.add("OutputControl:Files", *["No"] * 31)
    idf.every("SIMULATIONCONTROL")[0][4:6] = ["NO", "YES"]
    put(idf.every("SIZING:PARAMETERS")[0], 3, 12)  # design loads are still averaged over an hour
    put(idf.every("BUILDING")[0], 8, 1)  # warm up until it converges, not for six days at least
    if not REFERENCES[case.model].repeats:
        for zone in idf.every("ZONE"):
            put(zone, 7, 1)


def relocate(idf: Idf, case: Case) -> None:
    """Size the plant for the climate, from the ASHRAE design conditions at the top of its weather file."""
    if case.climate == REFERENCES[case.model].climate:
        return
    with case.weather_path.open(encoding="latin1") as file:
        location, design = (next(file).strip().split(",") for _ in range(2))
    idf.remove("SITE:GROUNDTEMPERATURE:FCFACTORMETHOD")  # the weather file's then apply
    idf.every("SITE:LOCATION")[0][1:] = ["SITE", *location[-4:]]
    pressure_pa = 101325 * (1 - 2.25577e-5 * float(location[-1])) ** 5.2559
    heating, cooling = (design[design.index(word) + 1 :] for word in ("Heating", "Cooling"))
    for day in idf.every("SIZINGPERIOD:DESIGNDAY"):
        if day[4] == "WINTERDESIGNDAY":  # 99.6% dry bulb
            day[2], day[5], day[10] = heating[0], heating[1], heating[1]
        else:  # 0.4% dry bulb, with its mean daily range and coincident wet bulb
            day[2], day[6], day[5], day[10] = cooling[:4]
        day[15] = f"{pressure_pa:.0f}"


def schedule_runs(idf: Idf, spans: Sequence[Span], timezone: str) -> list[RunPeriod]:
    """Add a run for each span, with the clock changes and the US holidays of bldgctl's own calendar."""
    winter, summer = (pd.Timestamp(2023, month, 15, tz=timezone).utcoffset() for month in (1, 7))
    idf.remove("RUNPERIOD|RUNPERIODCONTROL:SPECIALDAYS")
    if winter == summer:
        idf.remove("RUNPERIODCONTROL:DAYLIGHTSAVINGTIME")
    periods: list[RunPeriod] = []
    days: set[pd.Timestamp] = set()
    for number, span in enumerate(spans):
        # EnergyPlus keeps standard time.
        start, end = (time.tz_convert("UTC").tz_localize(None) + winter for time in span)
        if end <= start or start != start.floor(STEP) or end != end.floor(STEP):
            raise InputError(f"EnergyPlus cannot run {span}. Start and end it on a multiple of five minutes.")
        first, last = (start - SETTLING).normalize(), (end - STEP).normalize()
        dates = [part for day in (first, last) for part in (day.month, day.day, day.year)]
        idf.add("RunPeriod", f"span {number}", *dates, "", "No", "No", "No", "Yes", "Yes")
        periods.append(RunPeriod(settling_steps=(start - first) // STEP, steps=(end - start) // STEP))
        days.update(pd.date_range(first, last))
    _add_holidays(idf, sorted(days))
    return periods


def _add_holidays(idf: Idf, days: Sequence[pd.Timestamp]) -> None:
    """A special day of EnergyPlus has no year, so it holds for that date in every run."""
    public = holidays.country_holidays("US", years={day.year for day in days})
    off: dict[str, bool] = {}
    for day in days:
        date, holiday = f"{day.month}/{day.day}", day.weekday() < 5 and day in public
        if date == "2/29":
            raise InputError(
                f"EnergyPlus has no weather for {day:%Y-%m-%d}, which is in the run or the "
                f"{SETTLING.days} days before it. Choose dates in 2023."
            )
        if off.setdefault(date, holiday) != holiday:
            raise InputError(f"EnergyPlus cannot run {day:%d %B} of two years at once. Run a year at most.")
    for date in (date for date, holiday in off.items() if holiday):
        idf.add("RunPeriodControl:SpecialDays", f"holiday {date}", date, 1, "Holiday")
