"""The schema of `control.yaml`, which is optional: what a policy may do, sees, and is rewarded for."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from bldgctl.building.directory import SETTINGS, Building
from bldgctl.building.yaml_files.typed import CARBON_RATE, ELECTRICITY_PRICE, GAS_PRICE, Hour, Months
from bldgctl.building.yaml_files.yamlfile import Schema, read_yaml
from bldgctl.errors import InputError

GAS_KWH_PER_MCF = 293.07
"""Energy in 1,000 ft³ of natural gas."""

Weight = Annotated[float, Field(ge=0)]
Lead = Annotated[int, Field(ge=1, le=24)]


class RewardWeights(Schema):
    """They are divided by their sum."""

    comfort: Weight = 0.2
    cost: Weight = 0.4
    carbon: Weight = 0.4
    air_quality: Weight = 0.0

    @model_validator(mode="after")
    def _not_all_zero(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError("at least one weight must be above 0")
        return self


class When(Schema):
    """Local hours, which may run over midnight, on some days of some months."""

    hours: tuple[Hour, Hour] = (0.0, 24.0)
    days: Literal["all", "workdays", "days_off"] = "all"
    months: Months = Field(default=tuple(range(1, 13)), min_length=1)

    @field_validator("hours")
    @classmethod
    def _not_empty(cls, hours: tuple[float, float]) -> tuple[float, float]:
        if hours[0] == hours[1]:
            raise ValueError("the two hours are the same. For the whole day, write [0, 24]")
        return hours


class RatePeriod(When):
    rate: float


class Rate(Schema):
    """`rate`, except in `periods`, of which the last that applies wins. A bare number is a flat rate."""

    rate: float
    periods: tuple[RatePeriod, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _flat(cls, value: Any) -> Any:
        return {"rate": value} if isinstance(value, str | int | float) else value


class DemandCharge(When):
    """A monthly charge on the highest electric power in these hours."""

    usd_per_kw: float = Field(default=0.0, ge=0)


def _by_month(may: float, january: float) -> Rate:
    """Straight lines between the lowest and the highest month."""
    share = [1 - (month - 1) / 4 if month <= 5 else (month - 5) / 8 for month in range(1, 13)]
    periods = (RatePeriod(months=(m,), rate=may + (january - may) * s) for m, s in enumerate(share, 1))
    return Rate(rate=may, periods=tuple(periods))


def _by_hour(night: float, afternoon: float) -> Rate:
    """Straight lines from 06:00 up to 15:00, and down to 22:00."""
    share = {hour: min((hour - 6) / 9, (22 - hour) / 7) for hour in range(7, 22)}
    periods = (RatePeriod(hours=(h, h + 1), rate=night + (afternoon - night) * s) for h, s in share.items())
    return Rate(rate=night, periods=tuple(periods))


class Tariff(Schema):
    """The defaults follow the paper's rates for SB1."""

    electricity_usd_per_kwh: Annotated[Rate, ELECTRICITY_PRICE] = Rate(
        rate=0.16,
        periods=(
            RatePeriod(hours=(6, 12), days="workdays", rate=0.18),
            RatePeriod(hours=(12, 19), days="workdays", rate=0.20),
        ),
    )
    gas_usd_per_kwh: Annotated[Rate, GAS_PRICE] = _by_month(6.69 / GAS_KWH_PER_MCF, 9.02 / GAS_KWH_PER_MCF)
    electricity_kg_per_kwh: Annotated[Rate, CARBON_RATE] = _by_hour(0.088, 0.105)
    gas_kg_per_kwh: Annotated[Rate, CARBON_RATE] = Rate(rate=53.12 / GAS_KWH_PER_MCF)
    demand: DemandCharge = DemandCharge()
    series: str | None = None
    """A CSV file, from the building's directory, whose columns replace the rates of the same names."""


class Ventilation(Schema):
    """ASHRAE 62.1's least outside air. The defaults are those for offices: 5 cfm and 0.06 cfm/ft²."""

    l_s_per_person: Weight = 2.36
    l_s_per_m2: Weight = 0.305
    stiffness: float = Field(default=10.0, gt=0)
    enforce: bool = False
    """Open the outside-air damper, whatever the policy asks, when an occupied area gets too little."""


class Feedback(Schema):
    """A complaint moves its zone's setpoint by `shift_k`, which then decays."""

    shift_k: float = Field(default=0.5, ge=0, le=5)
    decay_hours: float = Field(default=2.0, gt=0)
    complaints_per_hour: Weight = 0.0
    """From each simulated occupant whose comfort loss is complete."""


class Range(Schema):
    low: float
    high: float
    change_per_hour: float = Field(gt=0)

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low:g}) must be below high ({self.high:g})")
        return self


class Water(Range):
    low: float = Field(default=36.85, ge=20, le=100)
    high: float = Field(default=81.85, ge=20, le=100)
    change_per_hour: float = Field(default=60.0, gt=0)


class Supply(Range):
    low: float = Field(default=11.85, ge=4, le=45)
    high: float = Field(default=26.85, ge=4, le=45)
    change_per_hour: float = Field(default=18.0, gt=0)


class Pressure(Range):
    low: float = Field(default=0.2, gt=0, le=2)
    high: float = Field(default=1.0, gt=0, le=2)
    change_per_hour: float = Field(default=3.0, gt=0)
    design_pa: float | None = Field(default=None, gt=0, le=3000)
    """What 1 stands for, on air handlers that log no pressure setpoint."""


class OutsideAir(Range):
    low: float = Field(default=0.1, ge=0, le=1)
    high: float = Field(default=1.0, ge=0, le=1)
    change_per_hour: float = Field(default=6.0, gt=0)


class Offset(Schema):
    """Degrees by which a zone setpoint may move inwards from the edge of the owner's band."""

    low: ClassVar[float] = 0.0
    high: float = Field(default=2.0, gt=0, le=10)


class Actions(Schema):
    optional: (
        tuple[Literal["on", "pressure", "outside_air", "heating_offset", "cooling_offset"], ...] | None
    ) = None
    """The levers besides hot water and supply air. None is all that the building has; in Gymnasium, none."""
    least_run_minutes: float = Field(default=30.0, ge=0, le=240)
    """With `least_rest_minutes`: how long a fan keeps its state, unless people need it."""
    least_rest_minutes: float = Field(default=15.0, ge=0, le=240)
    water_c: Water = Water()
    supply_c: Supply = Supply()
    pressure: Pressure = Pressure()
    outside_air: OutsideAir = OutsideAir()
    heating_offset: Offset = Offset()
    cooling_offset: Offset = Offset()


class Observation(Schema):
    zones: Literal["histogram", "sensors"] = "histogram"
    weather_forecast_hours: tuple[Lead, ...] = ()
    price_forecast_hours: tuple[Lead, ...] = ()


class Settings(Schema):
    weights: RewardWeights = RewardWeights()
    tariff: Tariff = Tariff()
    ventilation: Ventilation = Ventilation()
    feedback: Feedback = Feedback()
    actions: Actions = Actions()
    observation: Observation = Observation()

    @property
    def files(self) -> list[str]:
        """For the provenance of a result."""
        return [SETTINGS, *filter(None, [self.tariff.series])]


def read_settings(building: Building, changes: Mapping[str, Any] | None = None) -> Settings:
    """The building's settings. Each section in `changes` replaces the file's."""
    path = building.path / SETTINGS
    settings = read_yaml(path, Settings) if path.exists() else Settings()
    try:
        return Settings.model_validate({**dict(settings), **(changes or {})})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"settings, at {'.'.join(map(str, first['loc']))}: {first['msg']}. See docs/environment.md."
        ) from None
