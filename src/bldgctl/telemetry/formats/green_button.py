"""Green Button, the North American utilities' interval data, as CSV and as NAESB ESPI's XML."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from bldgctl.building import fields
from bldgctl.errors import InputError
from bldgctl.telemetry.formats.base import number, numbers, position, rebuilt, texts
from bldgctl.telemetry.readers.header import Header, NoRows, NoTable, Provider, Row, Sheet
from bldgctl.telemetry.readers.sources import SourceFile
from bldgctl.telemetry.units import split_unit

MAX_XML_BYTES = 200_000_000
_ELECTRICITY, _GAS = (fields.column("meter", field) for field in (fields.BUILDING_POWER, fields.GAS_POWER))
_UNITS = {"38": "W", "72": "Wh", "169": "therm", "119": "ft3", "42": "m3", "132": "Btu", "31": "J"}
_DELIVERED, _NET = "1", "4"
_RUNNING_TOTALS = ("1", "2", "3", "9")


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return {"type", "date"} <= set(names) and any(
        split_unit(name)[0] in ("usage", "import") for name in names
    )


def read(sheet: Sheet) -> Sheet:
    used = position(sheet, "usage", "import")
    kinds = texts(sheet, "type").str.lower()
    fuels = [fuel for fuel in ("electric", "gas") if kinds.str.contains(fuel).any()]
    if used is None or len(fuels) != 1:
        raise InputError(f"{sheet.label} should hold electricity or gas. Export each as its own file.")
    name, unit = split_unit(sheet.header.names[used])
    stamps = (texts(sheet, "date") + " " + texts(sheet, "start time")).str.replace(" 00:00:00 ", " ")
    values = np.where(kinds.str.contains(fuels[0]), numbers(sheet, used), np.nan)
    columns = {"time": stamps, name: values} | ({} if unit else {"unit": texts(sheet, "units")})
    known = {name: _GAS if fuels == ["gas"] else _ELECTRICITY}
    return rebuilt(sheet, columns, {name: unit}, Provider("Green Button", marks="start", columns=known))


def read_xml(source: SourceFile) -> list[Sheet]:
    """A sheet for each kind of reading and length of interval. The finest that was delivered is used."""
    if source.path.stat().st_size > MAX_XML_BYTES:
        raise InputError(f"{source.label} is over the {MAX_XML_BYTES // 10**6} MB limit for XML. Split it.")
    try:
        feed = ElementTree.parse(source.path).getroot()
    except (ParseError, DefusedXmlException, ValueError, LookupError):
        raise NoTable(f"{source.label} is not plain, complete XML. Download it again.") from None
    entries = feed.findall(".//{*}entry") or [feed]
    if feed.find(".//{*}ReadingType") is None:
        raise NoTable(f"{source.label} is XML, but not Green Button data. Export the data as CSV.")
    kinds: dict[str, Element] = {}
    series: dict[tuple[float, str], dict[float, float | None]] = {}
    for entry in entries:
        if readings := entry.findall(".//{*}IntervalReading"):
            meter, kind = _meter_of(entry, entries, source.label)
            kinds[meter] = kind
        for reading in readings:
            start, length = (number(reading.findtext(f".//{{*}}{tag}")) for tag in ("start", "duration"))
            if start and length:
                series.setdefault((length, meter), {})[start] = number(reading.findtext("{*}value"))
    if not series:
        raise NoRows(f"{source.label} has no interval readings. Export a period that has data.")
    sheets, taken = [], set()
    # Days of 23 and 25 hours belong with the other days.
    for (length, meter), values in sorted(series.items()):
        if length in (82_800, 90_000) and (86_400, meter) in series:
            continue
        if length == 86_400:
            values = values | series.get((82_800, meter), {}) | series.get((90_000, meter), {})
        column, unit, scale = _meaning(kinds[meter], feed)
        name = f"{meter.rpartition('UsagePoint')[2].strip('/') or 'usage'} every {length / 60:g} min"
        name = name.replace("/", " ")
        known = {name: column} if column and column not in taken else {}
        taken.add(column)
        header = Header(names=[], units=[], titles=[], start=0, decimal=".")
        columns = {
            "time": [f"{start:.0f}" for start in values],
            name: np.array([*values.values()], float) * scale,
        }
        provider = Provider("Green Button", marks="start", columns=known)
        sheets.append(rebuilt(Sheet(source.label, source.parts, header, []), columns, {name: unit}, provider))
    return sheets


def _links(entry: Element, *relations: str) -> list[str]:
    links = entry.findall("{*}link")
    return [link.get("href", "").rstrip("/") for link in links if link.get("rel") in relations]


def _meter_of(block: Element, entries: Sequence[Element], label: str) -> tuple[str, Element]:
    """The address of the MeterReading that a block of intervals belongs to, and its ReadingType."""
    kinds = [(entry, kind) for entry in entries for kind in entry.findall("{*}content/{*}ReadingType")]
    own = next(iter(_links(block, "self", "up")), "").partition("/IntervalBlock")[0]
    for meter in (entry for entry in entries if entry.find("{*}content/{*}MeterReading") is not None):
        related = set(_links(meter, "related"))
        if own in _links(meter, "self") or related & set(_links(block, "up", "self")):
            for entry, kind in kinds:
                if related & set(_links(entry, "self")):
                    return next(iter(_links(meter, "self")), own), kind
    if len(every := [kind for entry in entries for kind in entry.findall(".//{*}ReadingType")]) != 1:
        raise InputError(f"{label} does not link its readings to their units. Download it as CSV.")
    return own, every[0]


def _meaning(kind: Element, feed: Element) -> tuple[str, str, float]:
    """The column that readings of this type belong in, if any, their unit, and the factor to it."""

    def code(tag: str) -> str:
        return (kind.findtext(f"{{*}}{tag}") or "").strip()

    unit = _UNITS.get(code("uom"), f"unit {code('uom')}")
    services = {(node.text or "").strip() for node in feed.findall(".//{*}ServiceCategory/{*}kind")}
    gas = code("commodity") == "7" or unit == "therm" or services == {"1"}
    column = _GAS if gas else _ELECTRICITY if unit in ("W", "Wh") else ""
    usable = code("flowDirection") in ("", "0", _DELIVERED, _NET) and code("uom") in _UNITS
    usable &= code("accumulationBehaviour") not in _RUNNING_TOTALS
    power = np.clip(number(code("powerOfTenMultiplier")) or 0, -12, 12)
    return column if usable else "", unit, 10.0**power
