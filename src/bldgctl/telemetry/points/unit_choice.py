"""The unit of each point: from the map, else from the file, else from its name, else from its values."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bldgctl.building import fields
from bldgctl.errors import InputError, suggest
from bldgctl.telemetry.notes import Notes
from bldgctl.telemetry.points.map import Use
from bldgctl.telemetry.quality import believable
from bldgctl.telemetry.resample import Values
from bldgctl.telemetry.units import FIELDS, Unit, find_unit, names_for, unit_named

_SCALES = [unit_named(name) for name in ("degC", "degF", "K")]
_USUAL_C = {
    "zone": (8, 42),
    "outside": (-45, 48),
    "water": (4, 99),
    "mixed": (-10, 42),
    "return_air": (8, 42),
}


def choose_units(uses: Sequence[Use], notes: Notes) -> list[Unit]:
    stated = [_stated(use, notes) for use in uses]
    samples = [
        believable(use.trend.values) if unit is None else np.empty(0)
        for use, unit in zip(uses, stated, strict=True)
    ]
    scales = [
        [unit] if unit else _possible_scales(values, use.rule.field)
        for use, unit, values in zip(uses, stated, samples, strict=True)
    ]
    votes = Counter(
        (place, options[0])
        for use, options in zip(uses, scales, strict=True)
        for place in (use.trend.point.file, "")
        if len(options) == 1 and options[0].base == "degC"
    )
    peaks: dict[tuple[str, bool], list[float]] = {}
    for use, values in zip(uses, samples, strict=True):
        if values.size:
            peaks.setdefault(_peers(use), []).append(float(np.quantile(abs(values), 0.98)))
    units = []
    for use, unit, options, values in zip(uses, stated, scales, samples, strict=True):
        if unit is None:
            likely = sorted(options, key=lambda scale: _oddness(scale.convert(values), use.rule.field))
            ranked = sorted(likely or _SCALES, key=lambda s: (-votes[use.trend.point.file, s], -votes["", s]))
            if FIELDS[use.rule.field] == "degC":
                unit, sure = ranked[0], len(options) == 1 or votes["", ranked[0]] > 0
            else:
                peak = float(np.median(peaks.get(_peers(use), [0])))
                unit, sure = _by_size(use, peak, imperial=ranked[0].name == "degF")
            if unit.base:
                doubt = "judged from the values" if sure else "assumed, as the values fit more than one unit"
                point = use.trend.point
                why = f"the unit '{point.unit}' is not known" if point.unit else "no unit is given"
                notes.add(
                    point.title,
                    f"{why}, so {unit.name} was {doubt}. Set `unit` in a --map.",
                )
        units.append(unit)
    return units


def fitting_scale(raw: Values, field: str) -> Unit | None:
    """The one temperature scale on which these readings are usual."""
    options = _possible_scales(believable(raw), field)
    return options[0] if len(options) == 1 else None


def unit_in_name(name: str) -> list[Unit]:
    """Units among a name's words, as in `OAT_degF` or `WH_Fan`. A single letter counts only at the end."""
    words = re.findall(
        r"[°%]?[A-Za-z]+[23]?(?:[/_][hs]\b)?|%", re.sub(r"(?<=[a-z]{2})(?=[CFK]$|kW|CFM)", " ", name)
    )
    return [
        unit
        for index, word in enumerate(words)
        if (unit := find_unit(word.replace("_", "/"))) and (len(word) > 1 or index == len(words) - 1)
        if word.lower() not in ("a", "v", "ma", "ls", "cf", "mm", "bar", "ton", "count", "flag")
    ]


def _stated(use: Use, notes: Notes) -> Unit | None:
    point, field = use.trend.point, use.rule.field
    written = find_unit(point.unit)
    if use.rule.unit and (unit := find_unit(use.rule.unit)):
        if written and written != unit and written.suits(field):
            notes.add(
                point.title, f"the file says {written.name} and the map {unit.name}; the map was followed."
            )
        return unit
    if written and written.suits(field):
        return written
    unitless = point.unit.lower() in ("", "-", "1", "none", "no units", "no-units", "unitless", "°", "deg")
    if not unitless and FIELDS[field] and (written or use.origin != "guess"):
        raise InputError(
            f"{point.file}: {point.title} is in '{point.unit}', which is not a unit of {field}. "
            + suggest(point.unit, names_for(field))
        )
    named = [] if use.origin == "heading" else unit_in_name(point.title)
    return next((unit for unit in named if unit.suits(field)), None)


def _possible_scales(values: Values, field: str) -> list[Unit]:
    if FIELDS[field] != "degC" or not values.size:
        return []
    low, high = next((span for word, span in _USUAL_C.items() if word in field), (4, 65))
    shares = [np.mean((low <= (c := scale.convert(values))) & (c <= high)) for scale in _SCALES]
    return [
        scale for scale, share in zip(_SCALES, shares, strict=True) if share > max(max(shares) - 0.03, 0.3)
    ]


def _oddness(celsius: Values, field: str) -> float:
    return abs(float(np.median(celsius)) - (60 if "water" in field else 15 if "outside" in field else 20))


def _peers(use: Use) -> tuple[str, bool]:
    """Points of one field share a unit, but air handlers are far larger than boxes."""
    return use.rule.field.replace("setpoint", "sensor"), bool(re.match("ahu|rtu|air", use.rule.device, re.I))


def _by_size(use: Use, peak: float, *, imperial: bool) -> tuple[Unit, bool]:
    """The likeliest unit for readings that reach `peak`, and whether no other is likely."""
    base, large = FIELDS[use.rule.field], _peers(use)[1]
    if base == "m3/s":
        if peak < (60 if large else 8):
            return unit_named("m3/s"), True
        return unit_named(
            "cfm" if imperial else "m3/h" if peak > (8000 if large else 600) else "L/s"
        ), imperial
    if base == "W":
        return unit_named("kW" if 0 < peak < 100 and use.origin != "heading" else "W"), False
    if base == "%":
        fraction = 0 < peak <= 1 and use.rule.field != fields.HUMIDITY and use.origin != "heading"
        return unit_named("fraction" if fraction else "%"), peak > 10 or peak == 0
    return unit_named(base or "people"), True
