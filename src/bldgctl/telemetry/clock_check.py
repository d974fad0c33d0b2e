"""Checking the clocks of a stored table against each other, and against the sun."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import correlate

from bldgctl.building import fields
from bldgctl.telemetry.notes import some
from bldgctl.telemetry.series.resample import Values, milliseconds
from bldgctl.telemetry.weather.noon import sun_late_h

SEARCHED_H = 14
SMALLEST_H = 1.5
"""A room and its sensor answer their equipment within less than this."""
_STEP = pd.Timedelta(minutes=15)
_DAYS = 42
_CLEAR = 7.0
"""A correlation counts from this many times what chance would give."""
_DRIVERS = (
    fields.AIRFLOW,
    fields.HVAC_HEAT,
    fields.DISCHARGE_TEMPERATURE,
    fields.SUPPLY_TEMPERATURE,
    fields.FAN_SPEED,
    fields.FAN_POWER,
    fields.RUN_COMMAND,
    fields.REHEAT_VALVE,
    fields.REHEAT_POWER,
)
_OUTSIDE, _GHI = (fields.column(fields.WEATHER, name) for name in (fields.OUTSIDE_TEMPERATURE, fields.GHI))


@dataclass(frozen=True)
class ClockOffset:
    columns: tuple[str, ...]
    hours: float
    """What to add to their times."""
    evidence: str

    def __str__(self) -> str:
        shifts = ", ".join(f'"{column}": {self.hours:g}h' for column in self.columns)
        side = "early" if self.hours > 0 else "late"
        return (
            f"{some(self.columns)}: stamped about {abs(self.hours):g} h {side}, "
            f"going by {self.evidence}. If so, add this line to points.yaml and import again with --replace:"
            f"\n  shift: {{{shifts}}}"
        )


def clock_offsets(
    table: pd.DataFrame, longitude: float | None = None, *, tolerance_h: float = 0.6
) -> list[ClockOffset]:
    """The columns of a telemetry table whose clock disagrees with the others'. `str` gives each a warning.

    A room's temperature bends when its equipment starts or stops, so the two are compared at every lag of
    up to 14 hours. The sun, and the outside air's daily peak, are compared with solar noon.

    Args:
        table: `Telemetry.table`, with a regular UTC index.
        longitude: Degrees east. Without it the weather is not checked.
        tolerance_h: How far daylight may be from solar noon. Allow more if the longitude is a guess.
    """
    if len(table) < 48:
        return []
    return _zones(table) + ([] if longitude is None else _weather(table, longitude, tolerance_h))


def _zones(table: pd.DataFrame) -> list[ClockOffset]:
    zones = [name for name in table if name.endswith(f"@{fields.ZONE_TEMPERATURE}")]
    drivers: dict[str, list[str]] = {}
    for name in table:
        device, _, field = name.rpartition("@")
        if field in _DRIVERS:
            drivers.setdefault(device, []).append(name)
    if not zones or not drivers:
        return []
    devices = {name.rpartition("@")[0] for name in zones}
    central = [name for device, names in drivers.items() if device not in devices for name in names][:8]
    logged = table[zones[:20]].notna().any(axis=1)
    step = max(_STEP, table.index[1] - table.index[0])
    end = logged.rolling(f"{_DAYS}D").sum().idxmax()
    window = table.loc[
        end - pd.Timedelta(days=_DAYS) : end, [*zones, *(n for ns in drivers.values() for n in ns)]
    ]
    window = window.resample(step, closed="right", label="right").mean()
    step_h = step / pd.Timedelta(hours=1)
    fits = {}
    for zone in zones:
        bends = window[zone].diff().diff().to_numpy()
        causes = (window[name].diff().to_numpy() for name in drivers.get(zone.rpartition("@")[0]) or central)
        if each := [_fit(bends, cause, round(SEARCHED_H / step_h)) for cause in causes]:
            fits[zone] = np.max(each, 0) * np.sqrt(np.isfinite(bends).sum())
    hours = np.arange(-round(SEARCHED_H / step_h), round(SEARCHED_H / step_h) + 1) * step_h
    near = abs(hours) < max(SMALLEST_H, 1.5 * step_h)
    clear = {zone: fit.argmax() for zone, fit in fits.items() if fit.max() > max(_CLEAR, 2 * fit[near].max())}
    found: dict[float, list[str]] = {}
    if clear:
        # Sensors share clocks, so the lag that fits them all counts on less evidence from each.
        shared = abs(hours - hours[np.sum([fits[zone] for zone in clear], 0).argmax()]) <= 0.5
        for zone, fit in fits.items():
            if fit[shared].max() > max(_CLEAR / 2, 1.5 * fit[near].max(), 0.6 * fit.max()):
                found.setdefault(round(float(np.median(hours[shared])) + 0.1), []).append(zone)
            elif zone in clear:
                found.setdefault(round(float(hours[clear[zone]]) + 0.1), []).append(zone)
    evidence = "when their equipment starts and stops"
    return [ClockOffset(tuple(names), lag, evidence) for lag, names in found.items()]


def _fit(response: Values, cause: Values, lags: int) -> Values:
    """The size of their correlation with the response moved by each of -lags to lags steps."""
    scaled = []
    for values in (cause, response):
        known = np.isfinite(values)
        values = np.where(known, values, 0)
        limit = np.quantile(abs(values), 0.998)  # one spike must not decide
        values = values.clip(-limit, limit)
        if known.sum() < 4 * lags or not limit:
            return np.zeros(2 * lags + 1)
        scaled.append(values / np.linalg.norm(values))
    middle = response.size - 1
    return abs(correlate(scaled[0], scaled[1])[middle - lags : middle + lags + 1])


def _weather(table: pd.DataFrame, longitude: float, tolerance_h: float) -> list[ClockOffset]:
    ends = milliseconds(table.index) / 1000
    middles = ends - (ends[1] - ends[0]) / 2
    if _GHI in table and abs(late := sun_late_h(middles, table[_GHI].to_numpy(), longitude)) > tolerance_h:
        sun = tuple(name for name in table if name.startswith(fields.WEATHER) and "irradiance" in name)
        return [ClockOffset(sun, -round(2 * late) / 2, f"solar noon at longitude {longitude:.0f}")]
    if _OUTSIDE not in table or (outside := table[_OUTSIDE]).count() * (ends[1] - ends[0]) < 7 * 86_400:
        return []
    # The air is warmest from 1 to 5 hours after solar noon, wherever it has a daily swing.
    swing = (outside - outside.rolling("24h", center=True).mean()).to_numpy()
    known = np.isfinite(swing)
    wave = np.mean(swing[known] * np.exp(2j * np.pi * (ends[known] / 86_400 + longitude / 360 - 15 / 24)))
    late = float(np.angle(wave)) * 12 / np.pi
    if 2 * abs(wave) > 1.5 and abs(late) > 2.5 + tolerance_h:
        return [ClockOffset((_OUTSIDE,), -round(late), "the hour at which it is warmest")]
    return []
