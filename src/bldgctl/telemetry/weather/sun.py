"""The sun's position, and irradiance moved from the records' intervals to a simulation's steps."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pvlib import clearsky, irradiance, solarposition

from bldgctl.building import fields
from bldgctl.telemetry.weather.files import Place

Floats = NDArray[np.float64]

_SAMPLE_S = 300.0
_MARGIN_S = 86400.0
_TWILIGHT_W_M2 = 1.0  # lets light that was recorded before sunrise keep its energy
_MAX_BEAM_ZENITH_DEG = 87.0
_MAX_DNI_W_M2 = 1100.0


def seconds(index: pd.DatetimeIndex) -> Floats:
    """Seconds since 1970."""
    return index.as_unit("us").asi8 / 1e6


def _position(times: Floats, place: Place) -> pd.DataFrame:
    index = pd.to_datetime(np.round(times).astype(np.int64), unit="s", utc=True)
    return solarposition.ephemeris(index, *place)


class Sun:
    """The sun over the steps that end at `ends`, in seconds since 1970."""

    def __init__(self, ends: Floats, step_s: float, place: Place) -> None:
        self._edges = np.concatenate([ends[:1] - step_s, ends])
        self._step_s = step_s
        position = _position(ends - step_s / 2, place)
        self.zenith_deg: Floats = position["zenith"].to_numpy()
        self.azimuth_deg: Floats = position["azimuth"].to_numpy()
        self._day = position.index.day_of_year.to_numpy()

        first = (self._edges[0] - _MARGIN_S) // _SAMPLE_S * _SAMPLE_S
        self._times = np.arange(first, ends[-1] + _MARGIN_S + _SAMPLE_S, _SAMPLE_S)
        zenith = _position(self._times[1:] - _SAMPLE_S / 2, place)["apparent_zenith"]
        clear = clearsky.haurwitz(zenith)["ghi"].to_numpy()
        self._energy = np.concatenate([[0.0], np.cumsum(clear + _TWILIGHT_W_M2)]) * _SAMPLE_S
        self._shape = np.diff(self._clear_energy(self._edges)) / step_s
        self.clear_ghi: Floats = np.round(self._shape - _TWILIGHT_W_M2, 3).clip(0)

    def _clear_energy(self, times: Floats) -> Floats:
        return np.interp(times, self._times, self._energy)

    def spread(self, ends: Floats, lengths: Floats, values: Floats, max_gap_s: float) -> Floats:
        """Means over our steps, from means over other intervals; NaN where there are none.

        Energy is conserved: within a record it follows the clear sky's curve. Across a gap of up to
        `max_gap_s`, the share of the clear sky's light is interpolated.
        """
        keep = np.isfinite(values) & (ends - lengths >= self._times[0]) & (ends <= self._times[-1])
        ends, lengths, values = ends[keep], lengths[keep], values[keep]
        if not len(ends):
            return np.full(len(self._shape), np.nan)
        distinct = np.append(np.diff(ends) > 0, True)
        ends, lengths, values = ends[distinct], lengths[distinct], values[distinct]
        starts = np.maximum(ends - lengths, np.concatenate([[-np.inf], ends[:-1]]))
        knots = self._clear_energy(np.column_stack([starts, ends]).ravel())
        widths = np.diff(knots)
        share = values * (ends - starts) / widths[::2]
        bridged = starts[1:] - ends[:-1] <= max_gap_s
        # Pieces alternate: a record, the gap after it, the next record.
        shares, known = np.empty(len(widths)), np.ones(len(widths))
        shares[::2], known[1::2] = share, bridged
        shares[1::2] = np.minimum((share[:-1] + share[1:]) / 2, 1.2) * bridged
        edges = self._clear_energy(self._edges)
        energy, covered = (
            np.diff(np.interp(edges, knots, np.concatenate([[0.0], np.cumsum(widths * weight)])))
            for weight in (shares, known)
        )
        enough = covered > 0.5 * self._shape * self._step_s
        return np.where(enough, energy / np.where(enough, covered, 1.0) * self._shape, np.nan)

    def under_cloud(self, cover_percent: Floats) -> Floats:
        """Global irradiance, by Kasten and Czeplak's relation."""
        return self.clear_ghi * (1 - 0.75 * (cover_percent / 100) ** 3.4)

    def components(self, recorded: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Global and beam irradiance on the horizontal, from whichever of the three were recorded."""
        ghi, dni, dhi = (recorded[name] for name in (fields.GHI, fields.DNI, fields.DHI))
        beam = dni * np.cos(np.radians(self.zenith_deg)).clip(0)
        ghi = np.where(np.isnan(ghi), beam + dhi, ghi)
        return ghi, np.where(np.isnan(dhi), beam, ghi - dhi)

    def split(self, ghi: Floats, beam: Floats) -> tuple[Floats, Floats]:
        """Direct normal and diffuse irradiance that add up to `ghi`. Erbs's model fills an unknown beam."""
        cosine = np.cos(np.radians(np.minimum(self.zenith_deg, _MAX_BEAM_ZENITH_DEG)))
        estimate = ghi - irradiance.erbs(ghi, self.zenith_deg, self._day)["dhi"]
        beam = np.where(np.isnan(beam), estimate, beam).clip(0, ghi)
        dni = np.minimum(beam / cosine, _MAX_DNI_W_M2) * (self.zenith_deg < _MAX_BEAM_ZENITH_DEG)
        return dni, (ghi - dni * cosine).clip(0)
