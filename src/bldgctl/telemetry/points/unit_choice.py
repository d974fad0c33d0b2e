"""The unit of each point: from the map, the file or its name; else from its values, if only one unit fits."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bldgctl.building import fields
from bldgctl.errors import InputError, suggest
from bldgctl.telemetry.notes import GUESSES, Notes
from bldgctl.telemetry.points.map import MappedTrend
from bldgctl.telemetry.series.quality import believable
from bldgctl.telemetry.series.resample import Values
from bldgctl.telemetry.units import FIELDS, NO_UNIT, Unit, find_unit, names_for, unit_named

_SCALES = [unit_named(name) for name in ("degC", "degF", "K")]
_USUAL_C = {
    "zone": (8, 42),
    "outside": (-45, 48),
    "water": (18, 99),
    "mixed": (-10, 42),
    "return_air": (8, 42),
    "supply_air": (4, 45),
}


def choose_units(uses: Sequence[MappedTrend], notes: Notes) -> list[list[Unit]]:
    """For each point, the units that fit, the likeliest first. Unless there is one, the user has to say."""
    stated = [_stated(use, notes) for use in uses]
    samples = [
        believable(use.trend.values) if unit is None else np.empty(0)
        for use, unit in zip(uses, stated, strict=True)
    ]
    scales = [
        [unit] if unit else possible_scales(values, use.rule.field)
        for use, unit, values in zip(uses, stated, samples, strict=True)
    ]
    votes: dict[str, Counter[Unit]] = {}
    peaks: dict[tuple[str, bool], list[float]] = {}
    for use, options, values in zip(uses, scales, samples, strict=True):
        if len(options) == 1 and options[0].base == "degC" and not use.trend.point.provider:
            for place in (use.trend.point.file, ""):
                votes.setdefault(place, Counter())[options[0]] += 1
        if values.size:
            peaks.setdefault(_peers(use), []).append(float(np.quantile(abs(values), 0.98)))
    choices = []
    for use, unit, options, values in zip(uses, stated, scales, samples, strict=True):
        usual = list(votes.get(use.trend.point.file) or votes.get("") or ())
        if unit or not FIELDS[use.rule.field]:
            choices.append([unit or unit_named("people")])
            continue
        if FIELDS[use.rule.field] == "degC":
            fitting = [scale for scale in options or _SCALES if scale in usual] or options or _SCALES[:2]
            fitting = fitting if values.size else fitting[:1]
        else:
            imperial = [scale.name for scale in usual] == ["degF"]
            own, others = float(abs(values).max(initial=0)), peaks.get(_peers(use), [0])
            fitting = [unit_named(name) for name in _by_size(use, own, others, imperial=imperial)]
        if use.origin == "heading" and (stored := unit_named(FIELDS[use.rule.field])) in fitting:
            fitting = [stored]
        if len(fitting) == 1 and values.size:
            notes.add(
                use.trend.point.title,
                f"no unit is given; the values say {fitting[0].name}.",
                GUESSES,
                guess=True,
            )
        choices.append(fitting)
    return choices


def possible_scales(values: Values, field: str) -> list[Unit]:
    """The temperature scales on which these readings are usual."""
    if FIELDS[field] != "degC" or not values.size:
        return []
    low, high = next((span for word, span in _USUAL_C.items() if word in field), (4, 52))
    shares = [np.mean((low <= (c := scale.convert(values))) & (c <= high)) for scale in _SCALES]
    return [
        scale for scale, share in zip(_SCALES, shares, strict=True) if share > max(max(shares) - 0.03, 0.3)
    ]


def unit_in_name(name: str) -> list[Unit]:
    """Units among a name's words, as in `OAT_degF` or `WH_Fan`. A single letter counts only at the end."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[CFK]$|kW|S?CFM)", " ", name.strip())
    spaced = re.sub(r"(?i)[_ ]per[_ ]|(?<=m3)_(?=[hs]\b)|(?<=\bl)_(?=s\b)|(?<=w)_(?=m2)", "/", spaced)
    words = re.findall(r"[°%]?[A-Za-z]+[23]?(?:[/_](?:[hs]r?|m2)(?![A-Za-z]))?|%", spaced)
    return [
        unit
        for index, word in enumerate(words)
        if (unit := find_unit(word.replace("_", "/")))
        and (len(word) > 1 or word == "%" or index == len(words) - 1)
        if word.lower() not in ("a", "v", "ma", "ls", "cf", "mm", "bar", "count", "flag")
    ]


def _stated(use: MappedTrend, notes: Notes) -> Unit | None:
    point, field = use.trend.point, use.rule.field
    written = find_unit(point.unit)
    sure = written and written.suits(field) and (point.mixed_units or point.provider)
    if use.rule.unit and (unit := find_unit(use.rule.unit)):
        if written and written != unit and written.suits(field):
            followed = "the file" if sure else "the map"
            notes.add(
                point.title, f"the file says {written.name} and the map {unit.name}; {followed} was followed."
            )
        return written if sure else unit
    if written and written.suits(field):
        return written
    if point.unit.lower() not in NO_UNIT and FIELDS[field]:
        raise InputError(
            f"{point.file}: {point.title} is in '{point.unit}', which is not a unit of {field}. "
            + suggest(point.unit, names_for(field))
        )
    named = unit_in_name(
        {"guess": use.phrase, "map": point.title.replace(use.rule.device, " ")}.get(use.origin, "")
    )
    return next((unit for unit in named if unit.suits(field)), None)


def _peers(use: MappedTrend) -> tuple[str, bool]:
    """Points of one field share a unit, but air handlers are far larger than boxes."""
    return use.rule.field.replace("setpoint", "sensor"), bool(re.search("ahu|rtu|air", use.rule.device, re.I))


def _by_size(use: MappedTrend, own: float, peaks: Sequence[float], *, imperial: bool) -> list[str]:
    """The units that fit readings up to `own`, beside like points that reach `peaks`."""
    field, peak, words = use.rule.field, float(np.median(peaks)), use.trend.point.title.lower()
    base, large = FIELDS[field], _peers(use)[1]
    if base == "W":
        if use.origin == "heading" or (field == fields.HVAC_HEAT and peak > 500) or not own:
            return ["W"]
        return ["kWh", "therm", "m3", "ccf"] if field == fields.GAS_POWER else ["kWh", "kW", "Wh", "W"]
    if base == "m3/s":
        if peak < (60 if large else 8):
            return ["kcfm", "m3/s"] if imperial and peak > 1.5 else ["m3/s"]
        return ["cfm"] if imperial else ["m3/h", "L/s", "cfm"]
    if base == "Pa":
        return ["Pa"] if peak > 20 else ["inH2O"] if imperial or not own else ["kPa", "inH2O", "Pa"]
    if base == "W/m2":
        whole_day = np.ptp(use.trend.times) >= 86_400_000
        return (
            ["W/m2"] if own > 30 or not own else ["kW/m2"] if own < 1.4 and whole_day else ["W/m2", "kW/m2"]
        )
    if base == "%" and use.origin != "heading" and own:
        most = max(own, *peaks) if own > 1 or field == fields.HUMIDITY else max(peaks)
        if most <= 1:
            return ["fraction"]
        # A signal of 0 to 10 V, a drive in Hz and cloud in eighths all look like low percentages.
        lowest = 61 if field == fields.FAN_SPEED else 0 if field == fields.HUMIDITY else 10.5
        return ["%"] if most > lowest or re.search("pct|percent", words) else ["%", "fraction"]
    return [base]
