"""Fetching a public building when a command first needs it."""

from bldgctl.building.directory import Root, building_names
from bldgctl.recipes.catalogue import ensure, public_name


def absent_public(name: str | None, root: Root = None) -> str | None:
    """The public building that `name` means, if the workspace does not have it."""
    public = public_name(name or "")
    return None if {name, public} & set(building_names(root)) else public


def ensure_fetched(name: str | None, root: Root = None, *, fetch: bool) -> str | None:
    """The name to open. An absent public building is fetched if `fetch` allows, and is otherwise an error."""
    if fetch and (absent := absent_public(name, root)):
        from bldgctl.recipes import fetch as fetching  # it loads the readers of drawings and logs

        fetching.fetch(absent, root=root)
    ensure(name, root)
    return name if name in building_names(root) else public_name(name or "") or name
