"""What a fit minimises: every kind of error, each in proportion to how well the model can do on it.

The cost is the weighted sum of the logarithms of the mean absolute errors. That is the likelihood of errors
whose sizes are unknown, so a signal that the model cannot follow does not spoil those that it can.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldgctl.calibration.physical.objective import Quantities

Floats = NDArray[np.float32]


class Channel(NamedTuple):
    weight: float
    floor: float
    """An error below this is not worth lowering: in K, or as a share of the signal's usual size."""
    by_zone: bool = False
    rounding: float = 0.4
    """Errors below this share of their mean count by their square."""


CHANNELS = {
    "zone_c": Channel(1.0, 0.05, by_zone=True),
    "closed_zone_c": Channel(0.3, 0.1, by_zone=True),
    "closed_flow": Channel(0.15, 0.02, by_zone=True),
    "closed_heat": Channel(0.15, 0.05, by_zone=True),
    "closed_handler_flow": Channel(0.1, 0.03),
    "closed_supply_c": Channel(0.03, 0.3),
    "mixed_c": Channel(0.1, 0.2),
    "return_c": Channel(0.05, 0.2),
    "meters": Channel(0.1, 0.02),
    "closed_meters": Channel(0.05, 0.02),
    # A bill needs the mean to be right, which squares give and absolute errors do not.
    "totals": Channel(0.1, 0.02, rounding=3.0),
    "closed_totals": Channel(0.2, 0.02, rounding=3.0),
}
GUESSED_SETPOINTS = 0.3
"""Where the zones' setpoints are not logged, the closed loop's errors are largely theirs. They then count
for this much, but for those of the bill.
"""


class Errors(NamedTuple):
    """Values for every error, with any axes in front."""

    by_zone: Any
    """[..., row, zone]"""
    shared: Any
    """[..., row, 1]"""


def blocks(series: Any, rows: int, count: int) -> Any:
    """Means over the first `count` blocks of `rows`, of [..., row, column]."""
    kept = series[..., : rows * count, :]
    return kept if rows == 1 else kept.reshape(*kept.shape[:-2], count, rows, kept.shape[-1]).mean(-2)


class Misfit:
    """Lays out errors as `Errors`: those of zones at the fit's step, and the rest by the hour."""

    def __init__(
        self,
        measured: Quantities,
        sizes: Quantities,
        fold: NDArray[np.intp],
        stride: int,
        per_hour: int,
        setpoints_logged: bool,
    ) -> None:
        """`measured` and `fold` are [window, row, ...] at the logs' step, and the fit's is `stride` of those.

        Errors are divided by `sizes`. `per_hour` counts the fit's steps.
        """
        self._stride, steps = stride, fold.shape[1] // stride
        self._measured = {
            name: measured[name] for name in CHANNELS if not np.isnan(measured.get(name, np.nan)).all()
        }
        self._rows = {name: 1 if CHANNELS[name].by_zone else min(per_hour, steps) for name in self._measured}
        self._count = {name: steps // rows for name, rows in self._rows.items()}
        self._sizes = {name: np.float32(sizes.get(name, 1.0)) for name in self._measured}
        self.names = list(self._measured)
        doubted = [
            not setpoints_logged and n.startswith("closed") and n != "closed_totals" for n in self.names
        ]
        self._weight = np.where(doubted, GUESSED_SETPOINTS, 1) * [
            CHANNELS[name].weight for name in self.names
        ]
        self._floor = np.array([CHANNELS[name].floor for name in self.names])
        known = {
            name: self._blocks(name, np.float32(~np.isnan(value)), stride)
            for name, value in self._measured.items()
        }
        self._known = known
        self._scored = {
            n: blocks(np.float32(~np.isnan(v)), stride, steps) > 0 for n, v in self._measured.items()
        }
        self.share = self._laid_out(known)
        """How much of each error's block was measured."""
        self.channel = self._laid_out(
            {name: np.full(known[name].shape, n) for n, name in enumerate(self.names)}
        )
        ends = {name: fold[:, stride * rows - 1 :: stride * rows, None] for name, rows in self._rows.items()}
        self.fold = self._laid_out(
            {name: np.broadcast_to(ends[name][:, : self._count[name]], known[name].shape) for name in known}
        )

    def _blocks(self, name: str, series: Any, stride: int) -> Any:
        return blocks(series, stride * self._rows[name], self._count[name])

    def _laid_out(self, values: Quantities) -> Errors:
        front = values["zone_c"].shape[:-3]
        zones = values["zone_c"].shape[-1]
        by_zone = [
            value.reshape(*front, -1, zones) for name, value in values.items() if CHANNELS[name].by_zone
        ]
        shared = [
            value.reshape(*front, -1, 1) for name, value in values.items() if not CHANNELS[name].by_zone
        ]
        return Errors(np.concatenate(by_zone, -2), np.concatenate([by_zone[0][..., :0, :1], *shared], -2))

    def errors(self, forecast: Quantities) -> Errors:
        """Of forecasts at the logs' step. One that is not finite gets a large error."""
        found = {}
        for name, measured in self._measured.items():
            error = np.where(np.isnan(measured), 0, forecast[name] - measured) / self._sizes[name]
            mean = self._blocks(name, error, self._stride) / np.maximum(self._known[name], 1e-3)
            found[name] = np.nan_to_num(mean, nan=1e3).clip(-1e3, 1e3)
        return self._laid_out(found)

    def levels(self, forecast: Quantities) -> Errors:
        """Forecasts at the fit's step, laid out and scaled as their errors are."""
        found = {}
        for name, scored in self._scored.items():
            rows = np.where(scored, forecast[name][..., : scored.shape[-2], :], 0)
            share = np.maximum(self._blocks(name, scored.astype(np.float32), 1), 1e-3)
            found[name] = self._blocks(name, rows, 1) / share / self._sizes[name]
        return self._laid_out(found)

    def means(self, values: Errors) -> Floats:
        """By channel."""
        total, count = (
            sum(
                np.bincount(c.ravel(), (s * v).ravel(), len(self.names))
                for c, s, v in zip(self.channel, self.share, each, strict=True)
            )
            for each in (values, (1, 1))
        )
        return np.asarray(total / np.maximum(count, 1e-9), np.float32)

    def cost(self, errors: Errors) -> float:
        return float(self._weight @ np.log(self.means(Errors(*map(np.abs, errors))) + self._floor))

    def linearised(self, errors: Errors) -> "Loss":
        """A loss that touches the cost at these errors."""
        mean = self.means(Errors(*map(np.abs, errors)))
        channels = [CHANNELS[name] for name in self.names]
        count = sum(
            np.bincount(c.ravel(), s.ravel(), len(channels))
            for c, s in zip(self.channel, self.share, strict=True)
        )
        size = mean + self._floor
        rounding = np.array([channel.rounding for channel in channels])
        weight = self._weight * np.hypot(1, rounding) / size / np.maximum(count, 1)
        return Loss(
            weight=Errors(
                *(weight.astype(np.float32)[c] * s for c, s in zip(self.channel, self.share, strict=True))
            ),
            width=Errors(*((rounding * size).astype(np.float32)[c] for c in self.channel)),
        )


class Loss(NamedTuple):
    """A weighted sum of absolute errors, each rounded off near zero."""

    weight: Errors
    width: Errors

    def __call__(self, errors: Errors) -> float:
        parts = zip(self.weight, self.width, errors, strict=True)
        return float(
            sum(
                (weight * (np.hypot(error, width) - width)).sum(dtype=float) for weight, width, error in parts
            )
        )

    def squares(self, errors: Errors) -> Errors:
        """The weights at which half-squares of the errors have the same slope."""
        parts = zip(self.weight, self.width, errors, strict=True)
        return Errors(*(weight / np.hypot(error, width) for weight, width, error in parts))

    def scaled(self, factors: Errors) -> "Loss":
        return self._replace(
            weight=Errors(*(w * np.float32(f) for w, f in zip(self.weight, factors, strict=True)))
        )
