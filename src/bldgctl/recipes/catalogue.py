"""The recipes that come with bldgctl, and the schema of `recipe.yaml`."""

import shlex
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

from bldgctl.building.config import Config
from bldgctl.building.directory import Root, building_names, workspace
from bldgctl.building.yaml_files.yamlfile import Schema, read_yaml
from bldgctl.energyplus.references import REFERENCES
from bldgctl.errors import InputError, suggest

RECIPE = "recipe.yaml"


class File(Schema):
    name: str
    """Its path in a local copy, under the recipe's `folder`."""
    url: str | None = None
    """Relative to the recipe's `address`. Left out for a file that only a local copy can hold."""
    role: Literal["telemetry", "weather", "plan", "archive"] = "telemetry"
    sha256: str | None = None
    optional: bool = False
    """The fetch goes on without it. An archive may be missing only from a local copy that has the plan."""
    keep: str | None = None
    """The span of a weather file that was really measured."""


class Onboard(Schema):
    plans: tuple[str, ...] = ()
    zones: tuple[str, ...] | None = None
    scale: float | None = None
    area: float | None = None
    cell: float | None = None


class Repair(Schema):
    """Replace one value, in stored units, in the columns that match a pattern. None is a missing reading."""

    columns: str
    value: float | None
    becomes: float | None
    where: str
    """A column whose value must lie between `above` and `below`."""
    above: float = float("-inf")
    below: float = float("inf")
    why: str


class Recipe(Schema):
    extends: str | None = None
    """Another recipe, whose keys and files this one shares."""
    credit: str = ""
    notes: tuple[str, ...] = ()
    folder: str = ""
    address: str = ""
    files: tuple[File, ...] = ()
    onboard: Onboard = Onboard()
    building: Config = Config.model_validate({})
    repairs: tuple[Repair, ...] = ()


def recipe_folders() -> dict[str, Path]:
    """Where each recipe is: inside the package for a wheel, under buildings/ in a checkout."""
    here = Path(__file__).resolve().parent
    if (here / "data").is_dir():
        return {path.parent.name: path.parent for path in sorted(here.glob(f"data/*/{RECIPE}"))}
    found = sorted(here.parents[2].glob(f"buildings/*/recipe/{RECIPE}"))
    return {path.parents[1].name: path.parent for path in found}


def public_names() -> list[str]:
    """The buildings with a recipe, then the reference buildings of EnergyPlus."""
    return [*recipe_folders(), *REFERENCES]


def public_name(name: str) -> str | None:
    """The public building that `name` means, in any case."""
    return next((known for known in public_names() if known.lower() == name.lower()), None)


def suggest_public(name: str) -> str:
    """A sentence that offers the nearest public name. Some are in capitals, and some are not."""
    known = public_names()
    return suggest(name.upper() if get_close_matches(name.upper(), known) else name.lower(), known)


def load_recipe(name: str) -> tuple[Recipe, Path]:
    """A recipe, and the folder of its drawings, devices and points map."""
    folder = recipe_folders()[name]
    recipe = read_yaml(folder / RECIPE, Recipe)
    if recipe.extends is None:
        return recipe, folder
    base, folder = load_recipe(recipe.extends)
    building = base.building.model_copy(
        update={key: getattr(recipe.building, key) for key in recipe.building.model_fields_set}
    )
    changes = {key: getattr(recipe, key) for key in recipe.model_fields_set}
    return base.model_copy(update=changes | {"building": building}), folder


def absent_public(name: str | None, root: Root = None) -> str | None:
    """The public building that `name` means, if the workspace does not have it."""
    public = public_name(name or "")
    return public if public and not {name, public} & set(building_names(root)) else None


def ensure(name: str | None, root: Root = None) -> None:
    """For a public building that is not in the workspace, raise the error that says how to fetch it."""
    if public := absent_public(name, root):
        flag = "" if workspace(root) == workspace() else f" --root {shlex.quote(str(root))}"
        raise InputError(
            f"{public} is a public building that is not in {workspace(root)} yet. "
            f"Run `bldgctl fetch {public}{flag}` first."
        )
