"""`bldgctl onboard`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Root, emit, say


def _option(flag: str, text: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def _cleaning(flag: str, text: str, metavar: str | None = None) -> Any:
    return _option(flag, text, metavar, "Reading and cleaning")


def command(
    plans: Annotated[
        list[Path] | None,
        typer.Argument(
            help="PNG, JPEG, TIFF, WebP, PDF, SVG, DXF or .npy, one a floor, lowest first; or IFC or gbXML."
        ),
    ] = None,
    name: Annotated[str | None, _option("--name", "The building; else the first file's name.")] = None,
    scale: Annotated[
        float | None, _option("--scale", "Metres a pixel; else read or estimated.", "M_PER_PX")
    ] = None,
    area: Annotated[float | None, _option("--area", "Gross area of all floors together.", "M2")] = None,
    cell: Annotated[float | None, _option("--cell", "Side of a control volume; else from 0.2.", "M")] = None,
    timezone: Annotated[str | None, _option("--timezone", "Such as America/New_York.", "TZ")] = None,
    lat: Annotated[float | None, _option("--lat", "Latitude, north positive.", "DEG")] = None,
    lon: Annotated[float | None, _option("--lon", "Longitude, east positive.", "DEG")] = None,
    north: Annotated[
        float | None, _option("--north", "Where north points, clockwise from up.", "DEG")
    ] = None,
    zones: Annotated[str | None, _option("--zones", "With no drawing: a zone and VAV each.", "A,B,C")] = None,
    force: Annotated[bool, _option("--force", "Replace a different plan; a backup is kept.")] = False,
    page: Annotated[
        list[int] | None, _cleaning("--page", "PDF or TIFF page; repeat for floors.", "N")
    ] = None,
    layers: Annotated[str | None, _cleaning("--layers", "DXF layers to read; * matches any.", "A,B")] = None,
    crop: Annotated[str | None, _cleaning("--crop", "Read only this box of pixels.", "L,T,R,B")] = None,
    remove: Annotated[
        list[Path] | None,
        _cleaning("--remove", "Picture of a symbol to find and erase; repeatable.", "IMAGE"),
    ] = None,
    threshold: Annotated[
        float | None, _cleaning("--threshold", "Only greys darker than this are ink.", "1-254")
    ] = None,
    wall: Annotated[
        float | None, _cleaning("--wall", "Thinnest line that is a wall; 0 for all.", "M")
    ] = None,
    door: Annotated[float, _cleaning("--door", "Widest opening to close between rooms; else 2.", "M")] = 2.0,
    fills: Annotated[bool, _cleaning("--fills", "Make one zone of each fill colour.")] = False,
    one_floor: Annotated[bool, _cleaning("--one-floor", "Separate outlines are wings, not floors.")] = False,
    plan: Annotated[
        list[int] | None, _cleaning("--plan", "Which plan on the sheet; repeat for floors.", "N")
    ] = None,
    no_text: Annotated[bool, _cleaning("--no-text", "Read no names or scale; number the rooms.")] = False,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Turn floor plans or a building model into a building's grid of rooms and walls."""
    from bldgctl.floorplan.onboard import onboard

    result = onboard(
        plans or (),
        name=name,
        scale=scale,
        area=area,
        cell=cell,
        timezone=timezone,
        lat=lat,
        lon=lon,
        north=north,
        zones=zones,
        pages=page or (),
        layers=layers or (),
        crop=crop,
        remove=remove or (),
        threshold=threshold,
        wall=wall,
        door=door,
        fills=fills,
        one_floor=one_floor,
        plan=plan or (),
        text=not no_text,
        force=force,
        root=root,
    )
    emit(result, as_json, _show)


def _show(result: dict[str, Any]) -> None:
    rooms, floors = (f"{result[key]} {key[:-1] if result[key] == 1 else key}" for key in ("rooms", "floors"))
    say(f"{result['name']}: {rooms} on {floors}, {result['area_m2']:,.0f} m².")
    say(f"Preview: {result['preview']}")
    drawn = result["scale_from"] is not None
    say(
        "Next: `bldgctl label --web`, or `bldgctl label --auto`." if drawn else "Next: `bldgctl import FILE`."
    )
