"""Edits that make other offices of the reference ones, to show up a twin that was tuned to those."""

from collections.abc import Callable

from bldgctl.energyplus.idf import Idf

VARIANTS: dict[str, Callable[[Idf], None]] = {}
