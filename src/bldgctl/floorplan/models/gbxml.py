"""gbXML models."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import ElementTree

from bldgctl.errors import InputError
from bldgctl.floorplan.models.model import BuildingModel, Face, ModelledRoom, check_count

_METRES = {
    "Kilometers": 1000,
    "Meters": 1,
    "Centimeters": 0.01,
    "Millimeters": 0.001,
    "Miles": 1609.344,
    "Yards": 0.9144,
    "Feet": 0.3048,
    "Inches": 0.0254,
}


def read_gbxml(path: Path) -> BuildingModel:
    raw = path.read_bytes()
    count = len(re.findall(rb"<(?:\w+:)?Space[\s>]", raw.replace(b"\0", b"")))
    check_count(path, count, "Export it with rooms or spaces, or onboard a floor plan as PDF or DXF.")
    try:
        root = ElementTree.fromstring(raw)
        if (unit := root.get("lengthUnit")) not in _METRES:
            raise InputError(f"{path} has the lengthUnit {unit!r}. Set it to one of {', '.join(_METRES)}.")
        return _model(root, _METRES[unit])
    except InputError:
        raise
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not a readable gbXML model ({error}). Export it again.") from None


def _model(root: Element, metres: float) -> BuildingModel:
    def faces(parent: Element, geometry: str) -> list[Face]:
        found = []
        for shape in parent.iterfind(f"{{*}}{geometry}"):
            for loop in shape.iterfind(".//{*}PolyLoop"):
                corners = [[float(value.text or "") for value in point] for point in loop]
                if len(corners) >= 3:
                    found.append(
                        np.array(corners).reshape(len(corners), 3)
                        * _METRES.get(shape.get("unit", ""), metres)
                    )
        return found

    bounding: dict[str | None, list[Face]] = {}
    windows = []
    for surface in root.iterfind(".//{*}Surface"):
        for side in surface.iterfind("{*}AdjacentSpaceId"):
            bounding.setdefault(side.get("spaceIdRef"), []).extend(faces(surface, "PlanarGeometry"))
        for opening in surface.iterfind("{*}Opening") if surface.get("surfaceType") == "ExteriorWall" else ():
            if re.search("Window|^SlidingDoor", opening.get("openingType", "")):
                windows += faces(opening, "PlanarGeometry")
    levels = {storey.get("id"): _number(storey, "Level") for storey in root.iterfind(".//{*}BuildingStorey")}
    spaces = []
    for space in root.iterfind(".//{*}Space"):
        level = levels.get(space.get("buildingStoreyIdRef"))
        shape = (
            faces(space, "ShellGeometry")
            or faces(space, "PlanarGeometry")
            or bounding.get(space.get("id"), [])
        )
        name = space.findtext("{*}Name") or space.get("id", "")
        spaces.append(ModelledRoom(name, shape, None if level is None else level * metres))
    azimuth = _number(root, "CADModelAzimuth")
    return BuildingModel(
        spaces,
        windows,
        latitude=_number(root, "Latitude"),
        longitude=_number(root, "Longitude"),
        north_deg=None if azimuth is None else -azimuth,  # the azimuth is that of +y, clockwise from north
    )


def _number(parent: Element, tag: str) -> float | None:
    text = (parent.findtext(f".//{{*}}{tag}") or "").strip()
    return float(text) if text else None
