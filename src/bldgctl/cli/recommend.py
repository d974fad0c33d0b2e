"""`bldgctl recommend`."""

from typing import Any

from bldgctl.cli.common import Device, Json, Name, Root, Seed, emit, say
from bldgctl.cli.savings import say_measures, say_rates, say_verdict


def command(
    name: Name = None, *, seed: Seed = 0, device: Device = None, root: Root = None, as_json: Json = False
) -> None:
    """Find changes that a technician can type into the building's own controls, and what each saves."""
    from bldgctl.control.recommend import recommend

    emit(recommend(name, seed=seed, device=device, root=root), as_json, _show)


def _show(result: dict[str, Any]) -> None:
    say_measures(result)
    say("")
    say_rates(result["rates"])
    say_verdict(result["verdict"])
    say("Each name is a policy for `bldgctl evaluate --policy MEASURE`. `bldgctl report` opens with them.")
