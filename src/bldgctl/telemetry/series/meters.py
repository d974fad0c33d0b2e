"""From amounts of energy to power. No more energy is stored than the meter counted."""

import numpy as np
import pandas as pd

from bldgctl.telemetry.series.quality import Mask, Screen
from bldgctl.telemetry.series.resample import GAP, HOUR, JITTER, Times, Values

LONGEST_SPREAD = 4 * HOUR
"""The rise of a total that is logged at uneven times is spread over up to this long."""
_STEPS_SPREAD = 3.5
_SEARCHED = 2000


def accumulates(amounts: Values) -> bool:
    """Whether these are the readings of a running total, and not the amounts of each step."""
    amounts = amounts[(amounts != 0) & np.isfinite(amounts)]
    moves = np.diff(amounts)
    rises, falls = np.count_nonzero(moves > 0), np.count_nonzero(moves < 0)
    if rises and not falls and np.ptp(amounts) < 0.02 * amounts.max():
        return True
    return bool(
        rises >= 2
        and falls <= rises / 8
        and (rises >= 0.1 * moves.size or not falls)
        and (rises >= 6 or np.median(moves[moves > 0]) < 0.2 * amounts.max())
    )


def step_lengths(times: Times, step: int, *, regular: bool, forward: bool) -> Times:
    """How long each row's step is: up to its stamp or, with `forward`, from it. A gap is no long step."""
    if times.size < 2:
        return np.full(times.size, step)
    gaps = np.diff(times)
    gaps = np.append(gaps, gaps[-1]) if forward else np.append(gaps[0], gaps)
    usual = pd.Series(gaps).rolling(5, center=True, min_periods=1).median().to_numpy()
    if not regular:
        return np.where(gaps > np.maximum(4 * usual, HOUR), usual, gaps).astype(np.int64)
    # The logger's step may change, and a day may have 23 or 25 hours.
    steady = abs(usual - gaps) <= 2 * JITTER * usual
    return np.where(steady & (usual > min(GAP * step, 20 * HOUR)), gaps, step)


def rates_of_total(screen: Screen, step: int | None) -> Times:
    """Turn a running total into amounts a second, in place, and give the time that each one covers.

    `step` is that of a regular log. What the meter counted during a longer gap is left out.
    """
    rows = np.flatnonzero(~np.isnan(screen.values))
    amounts = screen.values[rows]
    later = pd.Series(amounts).where(amounts != 0).bfill().to_numpy()
    earlier = pd.Series(amounts).where(amounts != 0).ffill().to_numpy()
    dropout = (amounts == 0) & (later >= earlier)
    screen.mask_rows(rows[dropout], "outage")
    rows, amounts = rows[~dropout], amounts[~dropout]
    glitch = _glitches(amounts)
    screen.mask_rows(rows[glitch], "reset")
    rows, amounts = rows[~glitch], amounts[~glitch]
    lengths, used = np.diff(screen.times[rows]), np.diff(amounts)
    usual = float(np.median(lengths)) if lengths.size else 0
    longest = _STEPS_SPREAD * step if step else max(LONGEST_SPREAD, _STEPS_SPREAD * usual)
    covers = np.zeros(screen.values.size, np.int64)
    covers[rows[1:]] = lengths
    screen.values = np.full(screen.values.size, np.nan)
    screen.values[rows[1:]] = np.where(lengths <= longest, used / (lengths / 1000), np.nan)
    rising = screen.values[screen.values > 0]
    typical = np.quantile(rising, 0.95, method="lower") if rising.size else np.inf
    screen.mask((screen.values < 0) | (screen.values > 100 * typical), "reset")
    return covers


def _glitches(total: Values) -> Mask:
    """Readings that leave the run of a total and leap back to it. After a reset it climbs back gradually."""
    bad = np.zeros(total.size, bool)
    for fall in (np.flatnonzero(np.diff(total) < 0) + 1).tolist():
        if bad[fall]:
            continue
        before, drop = total[fall - 1], total[fall - 1] - total[fall]
        back = fall + int(np.argmax(total[fall : fall + _SEARCHED] >= before))
        fitting = np.flatnonzero(total[max(fall - 4, 0) : fall] <= total[fall]) + max(fall - 4, 0)
        spike = (
            fitting.size and total[fitting[-1] + 1] - total[fitting[-1]] >= drop and total[fitting[-1]] > 0
        )
        if back == fall + 1 or (back > fall and not spike and total[back] - total[back - 1] >= drop / 2):
            bad[fall:back] = True
        elif spike:
            bad[fitting[-1] + 1 : fall] = True
    return bad
