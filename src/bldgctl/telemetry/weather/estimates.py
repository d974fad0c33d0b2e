"""What stands in for weather that was not recorded: a place, a climate and a sky."""

import re
from importlib.resources import files

import numpy as np
from scipy.constants import zero_Celsius

from bldgctl.telemetry.weather.files import Place, standard_offset_h
from bldgctl.telemetry.weather.sun import Floats


def place_of_timezone(timezone: str) -> Place:
    """The zone's main city, from tzdata; for a zone with none, 40° N on its meridian."""
    zones = files("tzdata.zoneinfo")
    rules = zones.joinpath(timezone).read_bytes() if zones.joinpath(timezone).is_file() else None
    table = zones.joinpath("zone.tab").read_text(encoding="utf-8")
    cities = re.findall(r"^\w\w\t([+-]\d\d)(\d\d)\d*([+-]\d\d\d)(\d\d)\d*\t(\S+)", table, re.MULTILINE)
    # An alias such as US/Pacific has no line of its own, but shares its city's rules.
    for *angles, name in sorted(cities, key=lambda city: city[-1] != timezone):
        if name == timezone or zones.joinpath(name).read_bytes() == rules:
            return _degrees(*angles[:2]), _degrees(*angles[2:])
    return 40.0, (15 * standard_offset_h(timezone) + 180) % 360 - 180


def _degrees(whole: str, minutes: str) -> float:
    return float(np.copysign(abs(int(whole)) + int(minutes) / 60, float(whole)))


def synthetic_climate(times: Floats, place: Place) -> tuple[Floats, Floats]:
    """Outside °C and cloud cover in percent: seasons by latitude, a daily swing, and passing weather.

    It depends on time and place alone, so overlapping runs see the same weather.
    """
    latitude, longitude = place
    days = times / 86400 + longitude / 360

    def wave(period_days: float, peak_day: float = 0.0) -> Floats:
        return np.cos(2 * np.pi * (days - peak_day) / period_days)

    mean = 27 - 0.45 * max(abs(latitude) - 13, 0)
    season = 0.24 * latitude * wave(365.2422, 201)
    spells = 1.6 * wave(5.3) + 1.3 * wave(8.9, 2) + 1.1 * wave(17.7, 5)
    cloud = (40 + 35 * wave(3.7, 1) + 30 * wave(6.1, 4)).clip(0, 100)
    return mean + season + spells + (6 - 0.03 * cloud) * wave(1, 15 / 24), cloud


def dew_point_c(outside_c: Floats, humidity_percent: Floats) -> Floats:
    """The Magnus formula, with Alduchov and Eskridge's constants."""
    vapour = np.log(humidity_percent.clip(1, 100) / 100) + 17.625 * outside_c / (243.04 + outside_c)
    return 243.04 * vapour / (17.625 - vapour)


def sky_emissivity(dew_c: Floats, cover_percent: Floats) -> Floats:
    """Clark and Allen's clear sky with Walton's cloud factor, as EnergyPlus uses by default."""
    tenths = cover_percent / 10
    clear = 0.787 + 0.764 * np.log((dew_c + zero_Celsius) / 273)
    return np.minimum(clear * (1 + 0.0224 * tenths - 0.0035 * tenths**2 + 0.00028 * tenths**3), 1.0)
