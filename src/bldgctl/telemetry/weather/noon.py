"""Whether recorded sun is centred on solar noon, which checks the clock of any table that has it."""

import numpy as np
from numpy.typing import NDArray
from pvlib.solarposition import equation_of_time_spencer71

_DAY_S = 86_400


def sun_late_h(middles_s: NDArray[np.float64], ghi: NDArray[np.float64], longitude: float) -> float:
    """Hours from solar noon to the middle of the recorded daylight; 0 without a whole day of readings.

    Args:
        middles_s: The middle of each reading's interval, in seconds since 1970.
        ghi: Global irradiance in W/m². Only dawn and dusk count, so that clouds hardly matter.
        longitude: Degrees east.
    """
    known = np.isfinite(ghi) & np.isfinite(middles_s)
    times, light = middles_s[known], ghi[known].clip(0, 50) * (ghi[known] > 5)
    equation_min = equation_of_time_spencer71(times / _DAY_S % 365.2422 + 1)
    from_noon_h = (times / 3600 + longitude / 15 + equation_min / 60) % 24 - 12
    hour = (times // 3600 % 24).astype(int)
    counts = np.bincount(hour, minlength=24)
    if np.count_nonzero(counts) < 24 and not (light == 0).any():
        counts[:] = 1 if np.unique(times // _DAY_S).size > 2 else 0  # a log of the daytime alone
    elif np.count_nonzero(counts) < 24:
        counts[:] = 0
    if not counts.all() or not light.any():
        return 0.0
    turn = np.sum(light / counts[hour] * np.exp(2j * np.pi * from_noon_h / 24))
    return float(np.angle(turn) * 12 / np.pi)
