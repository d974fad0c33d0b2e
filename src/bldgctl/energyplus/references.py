"""The reference buildings and climates that come with EnergyPlus, and which of them a directory holds."""

from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path

from bldgctl.building.directory import ENERGYPLUS, Building
from bldgctl.building.files import write_json
from bldgctl.errors import InputError, suggest

CREDIT = (
    "The data is simulated by EnergyPlus. The model is a reference building of the US Department of Energy, "
    "made by NREL, PNNL and LBNL, and the weather is NREL's TMY3."
)


@dataclass(frozen=True)
class Reference:
    file: str
    area_m2: float
    """Gross floor area, as simulated."""
    climate: str = "chicago"
    """What it was designed for."""
    repeats: bool = False
    """Whether a zone that stands for many alike keeps their size. Otherwise it counts once."""


@dataclass(frozen=True)
class Climate:
    file: str
    timezone: str


REFERENCES = {
    "DOE-LARGE": Reference("RefBldgLargeOfficeNew2004_Chicago.idf", 14250),
    "DOE-MEDIUM": Reference("RefBldgMediumOfficeNew2004_Chicago.idf", 4980),
    "DOE-SMALL": Reference("RefBldgSmallOfficeNew2004_Chicago.idf", 510),
    "DOE-SMALL-HP": Reference("ASHRAE901_OfficeSmall_STD2019_Denver.idf", 510, climate="denver"),
    "DOE-HOTEL": Reference("RefBldgLargeHotelNew2004_Chicago.idf", 11350, repeats=True),
}
CLIMATES = {
    "chicago": Climate("USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw", "America/Chicago"),
    "champaign": Climate("USA_IL_University.of.Illinois-Willard.AP.725315_TMY3.epw", "America/Chicago"),
    "colorado-springs": Climate("USA_CO_Colorado.Springs-Peterson.Field.724660_TMY3.epw", "America/Denver"),
    "denver": Climate("USA_CO_Denver-Aurora-Buckley.AFB.724695_TMY3.epw", "America/Denver"),
    "fresno": Climate("USA_CA_Fresno.Air.Terminal.723890_TMY3.epw", "America/Los_Angeles"),
    "golden": Climate("USA_CO_Golden-NREL.724666_TMY3.epw", "America/Denver"),
    "las-vegas": Climate("USA_NV_Las.Vegas-McCarran.Intl.AP.723860_TMY3.epw", "America/Los_Angeles"),
    "miami": Climate("USA_FL_Miami.Intl.AP.722020_TMY3.epw", "America/New_York"),
    "newark": Climate("USA_NJ_Newark.Intl.AP.725020_TMY3.epw", "America/New_York"),
    "oklahoma-city": Climate("USA_OK_Oklahoma.City-Will.Rogers.World.AP.723530_TMY3.epw", "America/Chicago"),
    "orlando": Climate("USA_FL_Orlando.Intl.AP.722050_TMY3.epw", "America/New_York"),
    "phoenix": Climate("USA_AZ_Phoenix-Sky.Harbor.Intl.AP.722780_TMY3.epw", "America/Phoenix"),
    "san-francisco": Climate("USA_CA_San.Francisco.Intl.AP.724940_TMY3.epw", "America/Los_Angeles"),
    "tampa": Climate("USA_FL_Tampa.Intl.AP.722110_TMY3.epw", "America/New_York"),
    "washington": Climate("USA_VA_Sterling-Washington.Dulles.Intl.AP.724030_TMY3.epw", "America/New_York"),
}
DEFAULT_CLIMATE = "chicago"


@dataclass(frozen=True)
class Case:
    """A reference building in a climate. `variant` names edits in `variants.py`, which benchmarks use."""

    model: str
    climate: str = DEFAULT_CLIMATE
    variant: str | None = None

    @property
    def timezone(self) -> str:
        return CLIMATES[self.climate].timezone

    @property
    def model_path(self) -> Path:
        return _data() / "model" / REFERENCES[self.model].file

    @property
    def weather_path(self) -> Path:
        return _data() / "weather" / CLIMATES[self.climate].file

    def save(self, building: Building) -> None:
        write_json(building.path / ENERGYPLUS, asdict(self))


def climate_named(text: str) -> str:
    """The key of CLIMATES that a user means by, say, 'San Francisco'."""
    name = "-".join(text.lower().replace("_", " ").split())
    if name not in CLIMATES:
        raise InputError(f"There is no climate '{text}'. Choose from: {', '.join(CLIMATES)}.")
    return name


def case_of(building: Building) -> Case:
    """The EnergyPlus model that a building was fetched from."""
    record = building.read_result(ENERGYPLUS)
    if record is None:
        raise InputError(
            f"{building.name} has no EnergyPlus model: only {', '.join(REFERENCES)} do. "
            "To make one, run `bldgctl fetch DOE-MEDIUM`."
        )
    for key, known in (("model", REFERENCES), ("climate", CLIMATES)):
        value = str(record.get(key)) if isinstance(record, dict) else ""
        if value not in known:
            raise InputError(f"{building.path / ENERGYPLUS} has no known {key}. {suggest(value, known)}")
    variant = record.get("variant")
    return Case(model=record["model"], climate=record["climate"], variant=str(variant) if variant else None)


def _data() -> Path:
    package = find_spec("pyenergyplus")
    if package is None or package.origin is None:
        raise InputError("EnergyPlus is not installed. Run `pip install 'bldgctl[energyplus]'`.")
    return Path(package.origin).parent / "data"
