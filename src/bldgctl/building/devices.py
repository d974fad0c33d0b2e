"""The schema of `devices.yaml`."""

from collections import Counter
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from bldgctl.building.yaml_files.typed import BOX_FLOW, HEAT_OUTPUT, PLANT_OUTPUT
from bldgctl.building.yaml_files.yamlfile import Schema
from bldgctl.errors import suggest
from bldgctl.physics.hvac.kinds import KINDS, SOURCES

_PLACE = ("floor", "at", "room")
Heating = Literal["hot_water", "gas", "electric", "heat_pump", "none"]
CHOICES = {"heating": get_args(Heating), "source": ("air", "ground")}


class Device(Schema):
    """One piece of equipment. Sizes left out are estimated from the area served.

    A terminal or sensor is placed by `at` or by `room`; with neither, its place on a drawn plan is guessed.
    A meter's airflow or internal heat covers its `floor` and `air_handler`, or else the whole building.
    """

    name: str = Field(min_length=1)
    type: str
    """One of `physics.hvac.kinds.KINDS`, which says what keys each takes."""
    floor: int | None = Field(default=None, ge=1)
    at: tuple[float, float] | None = None
    room: str | None = None
    air_handler: str | None = None
    max_flow_m3s: Annotated[float | None, BOX_FLOW] = Field(default=None, gt=0)
    min_flow_fraction: float | None = Field(default=None, ge=0, le=1)
    reheat: Literal["hot_water", "electric", "none"] = "hot_water"
    reheat_w: Annotated[float | None, HEAT_OUTPUT] = Field(default=None, gt=0)
    heating: Heating = "hot_water"
    min_outside_air: float | None = Field(default=None, ge=0, le=1)
    economizer: bool = True
    capacity_w: Annotated[float | None, PLANT_OUTPUT] = Field(default=None, gt=0)
    """Of heating."""
    cooling_capacity_w: Annotated[float | None, PLANT_OUTPUT] = Field(default=None, gt=0)
    cop: float | None = Field(default=None, ge=0.5, le=15)
    condensing: bool | None = None
    source: Literal["air", "ground"] = "air"

    @model_validator(mode="before")
    @classmethod
    def _usual_heating(cls, data: Any) -> Any:
        kind = KINDS.get(str(data.get("type"))) if isinstance(data, dict) else None
        return {"heating": kind.heating[0], **data} if kind and kind.heating[0] != "hot_water" else data

    @field_validator("type")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in KINDS:
            raise ValueError(f"there is no type '{name}'. {suggest(name, KINDS)}")
        return name

    @field_validator("name")
    @classmethod
    def _usable_in_a_column(cls, name: str) -> str:
        if "@" in name or name == "weather" or not name.isprintable():
            raise ValueError(f"{name!r} cannot name a device: avoid '@', control characters and 'weather'")
        return name

    @model_validator(mode="after")
    def _keys_fit_the_type(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True)) - {"name", "type"}
        if stray := sorted(given - set(self.keys_taken)):
            raise ValueError(f"{self.name} is a {self.type}, which takes no '{stray[0]}'. Remove it")
        if self.heating not in (choices := KINDS[self.type].heating):
            raise ValueError(f"the heating of a {self.type} is one of {', '.join(choices)}")
        if self.at is not None and self.room is not None:
            raise ValueError(f"{self.name} has both 'at' and 'room'. Keep one")
        return self

    @property
    def in_zone(self) -> bool:
        return KINDS[self.type].place == "zone"

    @property
    def makes_hot_water(self) -> bool:
        return self.type in SOURCES and SOURCES[self.type].heats

    @property
    def keys_taken(self) -> tuple[str, ...]:
        kind = KINDS[self.type]
        return kind.keys if kind.place == "meter" else (*_PLACE, *kind.keys)


class Devices(Schema):
    devices: tuple[Device, ...]

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        for name, count in Counter(device.name for device in self.devices).items():
            if count > 1:
                raise ValueError(f"{count} devices are named {name}. Give each its own name")
        handlers = [device.name for device in self.devices if device.type == "air_handler"]
        for device in self.devices:
            if handlers and device.air_handler not in (None, *handlers):
                raise ValueError(
                    f"{device.name} names the air handler '{device.air_handler}', which is not listed. "
                    + suggest(str(device.air_handler), handlers)
                )
        return self
