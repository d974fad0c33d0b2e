"""IFC models, through IfcOpenShell. Only spaces and glazing are turned into shapes."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from bldgctl.errors import InputError
from bldgctl.floorplan.models.model import BuildingModel, Face, ModelledRoom, check_count

MAX_PANES = 20_000


def read_ifc(path: Path) -> BuildingModel:
    raw = path.read_bytes()
    if b"END-ISO-10303-21" not in raw[-4096:]:
        raise InputError(f"{path} stops before its end. Copy or export it again.")
    count = len(re.findall(rb"IFCSPACE\s*\(", raw))
    check_count(
        path, count, "Export it with rooms or spaces (IfcSpace), or onboard a floor plan as PDF or DXF."
    )
    try:
        import ifcopenshell.geom
        import ifcopenshell.util.element
        import ifcopenshell.util.placement
        import ifcopenshell.util.unit
    except ImportError:
        raise InputError(f"{path} is an IFC model, which needs the ifc extra: pip install '.[ifc]'") from None
    try:
        model: Any = ifcopenshell.open(path, format=".ifc")
        metres = ifcopenshell.util.unit.calculate_unit_scale(model)
        panes = [*model.by_type("IfcWindow"), *filter(_is_pane, model.by_type("IfcPlate"))][:MAX_PANES]
        shapes = _triangles(model, [*model.by_type("IfcSpace"), *panes])
        spaces = []
        for space in model.by_type("IfcSpace"):
            storey = ifcopenshell.util.element.get_parent(space, ifc_class="IfcBuildingStorey")
            place = storey and storey.ObjectPlacement
            level = ifcopenshell.util.placement.get_local_placement(place)[2, 3] * metres if place else None
            kinds = (getattr(space, key, None) for key in ("InteriorOrExteriorSpace", "PredefinedType"))
            name = " ".join(dict.fromkeys(filter(None, (space.Name, space.LongName))))
            spaces.append(
                ModelledRoom(name, list(shapes.get(space.id(), [])), level, outdoor="EXTERNAL" in kinds)
            )
        windows = [shapes[pane.id()].reshape(-1, 3) for pane in panes if pane.id() in shapes]
        site = next(
            (site for site in model.by_type("IfcSite") if site.RefLatitude and site.RefLongitude), None
        )
        return BuildingModel(
            spaces,
            windows,
            latitude=site and _degrees(site.RefLatitude),
            longitude=site and _degrees(site.RefLongitude),
            north_deg=_north(model),
        )
    except (ifcopenshell.Error, RuntimeError, OSError, LookupError, AttributeError, TypeError) as error:
        raise InputError(f"{path} is not a readable IFC model ({error}). Export it again.") from None


def _is_pane(plate: Any) -> bool:
    """Whether it is a panel of a curtain wall, and not called solid."""
    glazed = any(whole.RelatingObject.is_a("IfcCurtainWall") for whole in plate.Decomposes)
    return glazed and not re.search("solid|opaque|spandrel", plate.Name or "", re.I)


def _triangles(model: Any, elements: list[Any]) -> dict[int, Face]:
    """[triangle, corner, xyz] in metres, for each element that has a shape."""
    import ifcopenshell.geom

    settings = ifcopenshell.geom.settings()
    settings.set("use-world-coords", True)
    settings.set("disable-opening-subtractions", True)
    found = {}
    shapes: Any = ifcopenshell.geom.iterator(settings, model, include=elements)
    for shape in shapes:
        corners = np.reshape(shape.geometry.verts, (-1, 3))
        if len(shape.geometry.faces):
            found[shape.id] = corners[np.reshape(shape.geometry.faces, (-1, 3))]
    return found


def _degrees(parts: tuple[int, ...]) -> float:
    """From degrees, minutes, seconds and millionths of a second. Some programs sign only the first."""
    size = sum(abs(part) / unit for part, unit in zip(parts, (1, 60, 3600, 3.6e9), strict=False))
    return round(-size if min(parts) < 0 else size, 5)


def _north(model: Any) -> float | None:
    for conversion in [] if model.schema == "IFC2X3" else model.by_type("IfcMapConversion"):
        if conversion.XAxisAbscissa is not None and conversion.XAxisOrdinate is not None:
            return math.degrees(math.atan2(conversion.XAxisOrdinate, conversion.XAxisAbscissa))
    for context in model.by_type("IfcGeometricRepresentationContext", include_subtypes=False):
        if context.TrueNorth:
            return math.degrees(math.atan2(*context.TrueNorth.DirectionRatios[:2]))
    return None
