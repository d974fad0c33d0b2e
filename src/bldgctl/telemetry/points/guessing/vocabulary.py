"""What the words of usual point names mean: `ZN-T`, `SUPFLOW`, `Discharge Air Temp`, `OAT`."""

import re
import unicodedata
from functools import lru_cache

# Each meaning, or several joined by +, and the words for it. A word under "other" rules out every field.
_WORDS = {
    "temperature": "t temp tmp temps temperature temperatur temperatura temperatuur te tair",
    "drybulb": "dry db",
    "drybulb+temperature": "drybulb tdb tdry",
    "zone": """zone zn zon room rm space spc spce indoor indoors inside interior int raum innen ambiente stat
        tstat thermostat""",
    "zone+temperature": "zt znt zat rmt tz tin iat tint",
    "outside": """oa osa outside outdoor outdoors outair ext exterior external exterieure aussen buiten
        weather 2m""",
    "outside+temperature": "oat osat odt tout toa text t2m",
    "ambient": "ambient amb",
    "ambient+temperature": "tamb",
    "out": "out",
    "supply": "sa sup supp supl suppl supply sply zuluft da disch dischg discharge dis leaving lvg",
    "supply+temperature": "sat dat lat",
    "mixed": "ma mix mixed",
    "mixed+temperature": "mat",
    "return": "ra ret rtn return abluft",
    "return+temperature": "rat",
    "water": "water wtr hw hhw",
    "water+supply+temperature": "hws hwst hhws hhwst swt lwt vorlauf",
    "water+return+temperature": "hwr hwrt hhwr hhwrt rwt ewt rucklauf",
    "chilled": "chilled",
    "chilled+water": "chw",
    "setpoint": "sp spt stp stpt setpt setp setpoint set sollwert soll target consigne",
    "heat": "htg heat heating ht heater",
    "heat+setpoint": "hsp",
    "cool": "clg cool cooling cl",
    "cool+electric": "compressor comp dx chiller",
    "cool+setpoint": "csp",
    "reheat": "reheat rht rhv rhc",
    "radiator": "rad radiator baseboard perimeter",
    "radiation": "radiation",
    "flow": "flow flo flw airflow flowrate cfm scfm vol volume volumenstrom",
    "supply+flow": "saf",
    "pressure": "p pressure press pres static",
    "duct": "duct",
    "duct+pressure": "dsp dap",
    "damper": "damper dpr dmpr dmp damp",
    "valve": "valve vlv",
    "output": "o cmd command pos position output sig signal pct percent percentage ao feedback fbk control",
    "output+speed": "speed spd vfd",
    "status": "s status sts run running state proof",
    "start": "c ss",
    "fan": "fan blower",
    "supply+fan": "sf",
    "return+fan": "rf",
    "pump": "pump pmp",
    "stage": "stage stages stg",
    "thermal": "thermal district",
    "power": "power pwr kw kwh wh energy demand consumption usage used",
    "electric+power": "electric electrical elec electricity strom",
    "building": "building bldg site facility main mains whole campus",
    "hvac": "hvac",
    "hvac+power": "phvac qhvac",
    "gas": "gas",
    "internal": "lights light lighting ltg plug plugs plugloads internal",
    "people": "people occupant occupants headcount persons",
    "occupied": "occ occupied occupancy",
    "humidity": "humidity hum humid rhum h",
    "rh": "rh",
    "outside+humidity": "oah",
    "dew": "dew dewpoint dewpt dwpt",
    "wetbulb": "wetbulb wb wet",
    "co2": "co2",
    "sun": "solar irradiance irr insolation sun pyranometer shortwave",
    "sun+global": "ghi globalstrahlung",
    "sun+direct": "dni",
    "sun+diffuse": "dhi",
    "global": "global glo glob",
    "direct": "direct dir beam",
    "diffuse": "diffuse dif",
    "cloud": "cloud clouds",
    "slab": "slab",
    "minimum": "min minimum",
    "climate+other": """wind windspeed gust rain rainfall precip precipitation snow visibility barometer
        barometric uv wspd wdir prcp""",
    "other": """dp alarm alm fault max maximum limit lim offset adj adjust bias unocc unoccupied standby stby
        enthalpy exhaust exh ea ef relief chws chwr chwst chwrt cw cws cwr condenser cond dhw domestic panel
        battery batt cpu tref suction delta diff deadband error err lockout enable mode override ovr reset
        bypass preheat ph surface wall soil ground design nominal rated forecast predicted request requests
        loop pid gain runtime hour hours filter gpm freezer fridge refrigerator cooler tank flue stack high
        low deviation intake inlet outlet entering coil pipe pool oil motor bearing module pv inverter
        collector probe globe apparent feels feel chill index daily monthly yesterday std stdev sd range
        peak cost price factor voltage volts amps reactive export exported generation plenum ceiling attic
        glass frost hi lo code type flag quality id operative mrt sky sea device chip board cabinet
        window roof crawlspace""",
    "": """air value val sensor sens point points pt present act actual active eff effective avg average mean
        tot total sys system hot rate bulb relative rel horizontal normal cover trend log history interval cov
        hourly deg degf degc celsius fahrenheit f k w in of the meter count number reading current measured
        box concentration load use ai av bi bv luft natural evap""",
}
MEANINGS = {
    word: frozenset(filter(None, key.split("+"))) for key, words in _WORDS.items() for word in words.split()
}
_WORD = re.compile(
    r"[Cc][Oo]2|(?<![\dA-Za-z])[Tt]?2m\b|[kM]Wh?(?![a-z])|(?i:out[ _]?air)"
    r"|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+"
)


def words(name: str) -> list[re.Match[str]]:
    """A name's words and numbers, split at separators and changes of case."""
    if not name.isascii():
        name = "".join(unicodedata.normalize("NFD", letter)[0] for letter in name.replace("ß", "s"))
    return list(_WORD.finditer(name))


@lru_cache(maxsize=50_000)
def meaning(word: str) -> frozenset[str] | None:
    """What a word says, be it several run together as in ACTCLGSP; None if it is not known."""
    word = re.sub("[ _]", "", word.lower()).replace("ausen", "aussen")
    if word in MEANINGS or len(word) > 30:
        return MEANINGS.get(word)
    if word[0] == "t" and len(word) > 4 and MEANINGS.get(word[1:]):
        return MEANINGS[word[1:]] | {"temperature"}
    for cut in range(len(word) - 1, 1, -1):
        head, rest = word[:cut], word[cut:]
        if head in MEANINGS and _joins(head) and _joins(rest) and (tail := meaning(rest)) is not None:
            return MEANINGS[head] | tail | ({"flow"} if rest == "f" and "supply" in MEANINGS[head] else set())
    return None


def _joins(word: str) -> bool:
    """Short words would be found inside too many others, as `in` is in `main`."""
    return len(word) > 2 or word in ("t", "f") or (len(word) == 2 and bool(MEANINGS.get(word)))
