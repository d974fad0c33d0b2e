"""`bldgctl label`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Name, Root, emit, say, table
from bldgctl.errors import InputError


def command(
    name: Name = None,
    devices: Annotated[
        Path | None, typer.Argument(metavar="[DEVICES.yaml]", help="The devices, and where they are.")
    ] = None,
    auto: Annotated[
        bool,
        typer.Option("--auto", help="Place the logged devices by name; with no logs, a VAV in each room."),
    ] = False,
    web: Annotated[
        bool, typer.Option("--web", help="Place devices and correct the plan on a page in your browser.")
    ] = False,
    port: Annotated[
        int, typer.Option("--port", min=0, max=65535, help="Port for --web.", show_default="any free one")
    ] = 0,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a devices.yaml that was edited, keeping a backup.")
    ] = False,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Place VAVs, sensors and plant on the plan. With no file and no option, list them."""
    if name and devices is None and (Path(name).suffix.lower() in (".yaml", ".yml") or Path(name).is_file()):
        devices, name = Path(name), None
    if web:
        from bldgctl.floorplan.web.server import label_in_browser

        result = label_in_browser(name, devices, auto=auto, force=force, port=port, root=root)
    else:
        from bldgctl.floorplan.label import label

        if port:
            raise InputError("--port is the port of the labelling page. Add --web.")
        result = label(name, devices, auto=auto, force=force, root=root)
    emit(result, as_json, _show)


def _show(result: dict[str, Any]) -> None:
    keys = ("name", "type", "floor", "room", "air_handler")
    header = [key.replace("_", " ") for key in keys]
    table(f"Devices of {result['name']}", header, ([row[key] for key in keys] for row in result["devices"]))
    if rooms := result["rooms_without_vav"]:
        say(f"Rooms with no VAV: {', '.join(rooms)}.")
    if unplaced := result["unplaced"]:
        say(f"Not placed: {', '.join(unplaced)}.")
