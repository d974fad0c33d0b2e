"""How a component declares the numbers that calibration may fit."""

from typing import Literal, NamedTuple

from jaxtyping import Array

Params = dict[str, Array]

ASSUMED = "assumed"
FUNDAMENTALS = "typical of the ASHRAE Handbook of Fundamentals"
ENERGYPLUS = "form from the EnergyPlus Engineering Reference; value assumed"


class Parameter(NamedTuple):
    """One value for the whole building."""

    default: float
    low: float
    high: float
    unit: str
    meaning: str
    source: str = ASSUMED
    log: bool = True
    """Whether it varies by factors or by differences."""
    spread: float | None = None
    """A standard deviation that physics sets, which more data does not relax. Without one, the prior is a
    fifth of the range wide, and cross-validation chooses how hard it pulls.
    """
    released: float | None = None
    """The value for a calibration that was made before this was fitted, and so lacks it."""


class Variation(NamedTuple):
    """Many values that adjust the building's: by zone, by air handler or by hour."""

    spread: float
    """How far they are expected to stray: a standard deviation, of the logarithm if they are factors."""
    meaning: str
    shape: tuple[int | Literal["zones", "handlers"], ...] = ("zones",)
    log: bool = True
    firm: bool = False
    """Whether physics sets the spread, so that more data does not relax it."""


Table = dict[str, Parameter | Variation]
