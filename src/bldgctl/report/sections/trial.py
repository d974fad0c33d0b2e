"""The report's section on a switchback trial."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bldgctl.building.directory import Building
from bldgctl.field.trial.findings import findings
from bldgctl.field.trial.verify import VERIFICATION
from bldgctl.report.page import Blocks, Headline, Paragraph, Picture
from bldgctl.report.style import BLUE, FAINT, GREEN, INK, legend, panels


def trial_blocks(building: Building) -> Blocks:
    result = building.read_result(VERIFICATION) or {}
    if result["saving_pct"] is not None:
        low, high = result["saving_ci_pct"]
        where = "a practice trial" if result["practice"] else "the trial"
        yield Headline(f"{result['saving_pct']:.1f}%", f"of cost saved in {where} ({low:.1f} to {high:.1f})")
    for sentence in findings(result):
        yield Paragraph(sentence)
    for warning in result["warnings"]:
        yield Paragraph(warning, warning=True)
    if result["saving_pct"] is not None:
        yield Picture(
            "trial",
            "The trial, day by day",
            _days(result),
            "On the left is what each day cost, less its first hours, the washout. On the right, each day "
            "is set against what the building's own control would have cost in that weather. Hollow marks "
            "are days off.",
        )


def _days(result: Mapping[str, Any]) -> Figure:
    figure, (left, right) = panels(1, 2, 3.4)
    daily = {key: np.array(values) for key, values in result["daily"].items() if values is not None}
    dates = pd.to_datetime(daily["date"]).to_numpy()
    across = daily.get("outside_c", dates)
    # A day that was to cost next to nothing has no meaningful share.
    sizable = daily["expected_usd"] > 0.05 * daily["expected_usd"].mean()
    change = np.where(sizable, 100 * (daily["usd"] / np.where(sizable, daily["expected_usd"], 1) - 1), np.nan)
    handles: list[Any] = []
    for side, label, colour in ((False, "building's own", FAINT), (True, "policy", GREEN)):
        for workday in (True, False):
            days = (daily["policy"] == side) & (daily["workday"] == workday)
            marks: Any = {"color": colour, "mfc": colour if workday else "none", "ms": 4.5, "label": label}
            line = left.plot(across[days], daily["usd"][days], "o", **marks)
            right.plot(dates[days], change[days], "o", **marks)
            handles += line * workday
    low, high = result["saving_ci_pct"]
    right.axhline(0, color=INK, lw=0.8)
    handles.append(right.axhline(-result["saving_pct"], color=GREEN, label="estimate"))
    handles.append(right.axhspan(-high, -low, color=GREEN, alpha=0.15, lw=0, label="95% interval"))
    if result["promised_pct"] is not None:
        handles.append(
            right.axhline(-result["promised_pct"], color=BLUE, ls="--", label="the twin's promise")
        )
    left.set(ylabel="$ a day", xlabel="mean outside temperature, °C" * ("outside_c" in daily))
    left.set_ylim(0, None)
    right.set(ylabel="change in cost, %")
    for axes in (right, *[left] * ("outside_c" not in daily)):
        axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=7))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    legend(figure, handles)
    return figure
