"""What a run asks of the network, in plain Python types."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from bldgctl.field.bacnet.address import Target

VALUE, FLAGS, UNITS, SLOTS = "present-value", "status-flags", "units", "priority-array"
LOWEST, HIGHEST = "min-pres-value", "max-pres-value"

Answer = dict[str, Any]
"""An object's properties by name. Any of them may be a Refusal.

Values are floats, UNITS is BACnet's name of the unit, FLAGS lists what is wrong with the point, and SLOTS has
the command at each priority from 1 to 16, or None.
"""


class Refusal(NamedTuple):
    """What a device said in place of a value, such as `unknown-object`."""

    reason: str


class Order(NamedTuple):
    """A value of None releases the command at that priority."""

    value: float | None
    priority: int | None


class Link(Protocol):
    """What a silent device was asked is left out of the results.

    A device that was silent last time is waited for only `patience_s`. With None, it gets the full timeout.
    """

    def read(
        self, wanted: Mapping[Target, Sequence[str]], patience_s: float | None = None
    ) -> dict[Target, Answer]: ...

    def write(self, orders: Mapping[Target, Order], patience_s: float | None = None) -> dict[Target, str]:
        """For each order, "" if it was acknowledged, or else the device's reason."""
        ...
