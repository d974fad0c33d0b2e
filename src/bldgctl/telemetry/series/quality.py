"""Masking readings that are not measurements, and counting them by reason."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bldgctl.building import fields
from bldgctl.telemetry.series.resample import HOUR, Times, Values
from bldgctl.telemetry.units import FIELDS

REASONS = {
    "unreadable": "not a number, or flagged as faulty",
    "sentinel": "a sentinel such as -250 or -9999",
    "outage": "a zero written during an outage",
    "impossible": "outside the possible range",
    "stuck": "from a stuck sensor",
    "jump": "a spike or a fallback value",
    "reset": "spoilt by a meter's reset or glitch",
}
SENTINELS = np.array(
    [-250, -99, -99.9, -99.99, -327.68, 327.67, -999, -999.9, -999.99, 999, 999.9, 999.99, -3276.8, 3276.7]
    + [6553.5, 32767, -32767, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1, -7999, -6999]
    + [sign * nines for sign in (1, -1) for nines in (9999, 9999.9, 9999.99, 99_999, 999_999)]
)
_BY_UNIT = {"degC": (-40, 95), "%": (0, 100), "m3/s": (0, 500), "W": (0, 1e9), "W/m2": (0, 1600)}
_BY_FIELD = {
    **dict.fromkeys((fields.HEATING_SETPOINT, fields.COOLING_SETPOINT), (0, 45)),
    **dict.fromkeys((fields.OUTSIDE_TEMPERATURE, fields.DEW_POINT), (-70, 60)),
    **dict.fromkeys(
        (fields.WATER_TEMPERATURE, fields.WATER_SETPOINT, "return_water_temperature_sensor"), (0, 150)
    ),
    fields.ZONE_TEMPERATURE: (-10, 55),
    fields.HVAC_HEAT: (-1e9, 1e9),
}
_STUCK_HOURS = {fields.ZONE_TEMPERATURE: 6, fields.RETURN_TEMPERATURE: 6, fields.OUTSIDE_TEMPERATURE: 12}
_JUMP_K = 5.0

Mask = NDArray[np.bool_]


def limits(field: str) -> tuple[float, float]:
    """The lowest and highest value that a field can take."""
    return _BY_FIELD.get(field) or _BY_UNIT.get(FIELDS[field], (0, 1e5))


def believable(raw: Values) -> Values:
    """Some of the readings that say most about their unit: not blank, zero or a sentinel."""
    some = raw[:: max(raw.size // 2000, 1)]
    some = some if np.isfinite(some).any() else raw
    return some[np.isfinite(some) & (some != 0) & ~_is_sentinel(some)]


def _is_sentinel(values: Values) -> Mask:
    """Loggers keep single precision, in which 999.9 is 999.900024."""
    found = (values <= -99) | (values >= 327)
    if found.any():
        with np.errstate(over="ignore"):
            suspects = values[found].astype(np.float32)
        known = SENTINELS.astype(np.float32)
        found[found] = np.isin(suspects, known[(suspects.min() <= known) & (known <= suspects.max())])
    return found


class Screen:
    """The readings of one point, as checks mask them."""

    def __init__(self, times: Times, values: Values, field: str) -> None:
        self.times, self.values, self.field = times, values, field
        self.counts: Counter[str] = Counter()

    def mask(self, bad: Mask, reason: str) -> None:
        if bad.any() and (count := int((bad & ~np.isnan(self.values)).sum())):
            self.values = np.where(bad, np.nan, self.values)
            self.counts[reason] += count

    def sentinels(self, declared: Sequence[float], *, guess: bool) -> None:
        """Before conversion. A flow or a power can really be 999, so there it must lie far from the rest."""
        self.mask(np.isinf(self.values), "unreadable")
        for value in declared:
            self.mask(self.values == value, "sentinel")
        if not guess or not (bad := _is_sentinel(self.values)).any():
            return
        rest = self.values[~bad & ~np.isnan(self.values)]
        if rest.size:
            low, high, found = rest.min(), rest.max(), self.values[bad]
            margin = 0.2 * (high - low) + 0.1 * abs(high)
            repeated = (found == -9999) & ((found == -9999).sum() > 2)
            bad[bad] = (found < low - margin) | (found > high + margin) | repeated
        self.mask(bad, "sentinel")

    def zero_temperatures(self, kelvin_per_unit: float) -> Times:
        """Before conversion. Only air from outdoors passes through zero, and it does so gradually."""
        zero = self.values == 0
        if not zero.any():
            return self.times[:0]
        if self.field.startswith(("outside", "mixed")) and believable(self.values).size:
            rows, starts, ends = self._runs()
            known = self.values[rows]
            before, after = known[np.maximum(starts - 1, 0)], known[np.minimum(ends, known.size - 1)]
            sudden = np.maximum(abs(before), abs(after)) * kelvin_per_unit > _JUMP_K
            zero[rows] &= np.repeat(sudden, ends - starts)
        elif self.field.startswith("outside"):
            zero[:] = False
        self.mask(zero, "outage")
        return self.times[zero]

    def impossible(self) -> None:
        """A flow, power or percentage a little beyond its limit is a sensor's offset, and is clipped."""
        low, high = limits(self.field)
        beyond = (self.values < low) | (self.values > high)
        if not beyond.any():
            return
        slack = 0.0
        if FIELDS[self.field] != "degC":
            slack = (
                5.0
                if FIELDS[self.field] == "%"
                else 0.05 * self.values[~beyond & (self.values > 0)].max(initial=0)
            )
        self.mask((self.values < low - slack) | (self.values > high + slack), "impossible")
        self.values = self.values.clip(low, high)

    def jumps(self) -> None:
        """Air does not leap to one value, stay at exactly that and leap back. A spike or a default does."""
        if self.field not in (fields.ZONE_TEMPERATURE, fields.OUTSIDE_TEMPERATURE):
            return
        known = self.values[~np.isnan(self.values)]
        if not (abs(np.diff(known)) > _JUMP_K).any():
            return
        rows, starts, ends = self._runs()
        levels = known[starts]
        soon = self.times[rows[starts[1:]]] - self.times[rows[starts[1:] - 1]] <= HOUR
        leaps = np.pad(np.diff(levels) * soon, 1)
        into, out = leaps[:-1], leaps[1:]
        size = np.where(into * out < 0, np.minimum(abs(into), abs(out)), 0)
        values, counts = np.unique(levels[size > _JUMP_K], return_counts=True)
        # The readings between two fallbacks leap too, but a fallback leaps nearly every time that it appears.
        usual = [
            v
            for v, n in zip(values, counts, strict=True)
            if n >= max(3, 0.5 * (levels == v).sum(), counts.max() / 2)
        ]
        fallback = np.isin(levels, usual) & (np.maximum(abs(into), abs(out)) > _JUMP_K / 2)
        away = abs(levels - np.median(known))
        further = away > np.maximum(np.roll(away, 1), np.roll(away, -1))
        spike = (size > 1.6 * _JUMP_K) & further
        self.mask_rows(rows[np.repeat(fallback | spike, ends - starts)], "jump")

    def stuck(self, *, others_move: bool) -> None:
        """Repeats of one value for hours, and for far longer than this sensor's resolution explains.

        A quiet room can hold one reading all night, but it then moves on by a small step and not a leap.
        """
        if self.field not in _STUCK_HOURS:
            return
        rows, starts, ends = self._runs()
        hours = (self.times[rows[ends - 1]] - self.times[rows[starts]]) / HOUR
        lengths = ends - starts
        stuck = (hours >= _STUCK_HOURS[self.field]) & (lengths >= 6)
        if starts.size == 1:
            stuck &= (hours >= 24) & (others_move and self.field == fields.ZONE_TEMPERATURE)
        elif stuck.any():
            usual = np.quantile(lengths, 0.95 if lengths.size > 40 else 0.5)
            moves = abs(np.diff(self.values[rows[starts]]))
            leaps = np.append(moves > 4 * np.median(moves), False)
            stuck &= (lengths > 15 * usual) | ((lengths > 5 * usual) & (leaps | (hours >= 24)))
        if stuck.any():
            repeats = np.repeat(stuck, lengths)
            repeats[starts] = starts.size == 1
            self.mask_rows(rows[repeats], "stuck")

    def mask_rows(self, rows: NDArray[np.intp], reason: str) -> None:
        bad = np.zeros(self.values.size, bool)
        bad[rows] = True
        self.mask(bad, reason)

    def _runs(self) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
        """The rows with readings, and where among them each run of one value starts and ends."""
        rows = np.flatnonzero(~np.isnan(self.values))
        starts = np.flatnonzero(np.diff(self.values[rows], prepend=np.nan) != 0)
        return rows, starts, np.append(starts[1:], rows.size)[: starts.size]
