"""Fetching a public building when a command first needs it."""

from bldgctl.building.directory import Root, building_names
from bldgctl.recipes.catalogue import absent_public, ensure, public_name


def ensure_fetched(name: str | None, root: Root = None, *, fetch: bool) -> str | None:
    """The name to open. An absent public building is fetched if `fetch` allows, and is otherwise an error."""
    if fetch and (absent := absent_public(name, root)):
        from bldgctl.recipes import fetch as fetching  # it loads the readers of drawings and logs

        fetching.fetch(absent, root=root)
    ensure(name, root)
    return name if name in building_names(root) else public_name(name or "") or name
