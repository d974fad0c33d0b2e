"""What a report opens with: can this be trusted, what to change, and what it saves."""

import shlex
from collections.abc import Mapping
from typing import Any

from bldgctl.building.directory import CALIBRATION, Building
from bldgctl.control.results import EVALUATION, RECOMMENDATION, TRUSTED_FOR, rates_text
from bldgctl.report.page import Blocks, Paragraph, Table, interval, number, percent
from bldgctl.twin.model import load_twin


def trust_blocks(building: Building) -> Blocks:
    if not (building.path / CALIBRATION).exists():
        yield Paragraph(f"{TRUSTED_FOR['none']} It is not calibrated.", warning=True)
        return
    verdict = load_twin(building, warn=False).verdict
    yield Paragraph(TRUSTED_FOR[verdict["level"]], warning=verdict["level"] != "savings")
    yield from map(Paragraph, verdict["reasons"])


def change_blocks(building: Building) -> Blocks:
    if (saved := building.read_result(RECOMMENDATION)) is None:
        yield Paragraph(f"No measures have been sought. Run bldgctl recommend {shlex.quote(building.name)}.")
        return
    rows = [*saved["measures"], *saved["to_check"]]
    if not rows:
        yield Paragraph("No simple measure saves money in the twin without adding discomfort.")
    for row in rows:
        yearly = "" if row["usd_per_year"] is None else f" It saves about ${row['usd_per_year']:,.0f} a year."
        yield Paragraph(f"{row['name']}: {row['words']}{yearly} {row['check']}".rstrip())


def saving_blocks(building: Building) -> Blocks:
    found, judged = building.read_result(RECOMMENDATION), building.read_result(EVALUATION)
    rows, rates = {}, None
    if found is not None:
        rates, current = found["rates"], found["current"]
        for row in (*found["measures"], *found["to_check"]):
            more_kh = row["discomfort_kh"] - current["discomfort_kh"]
            rows[row["name"]] = _cells(row, row["usd_per_year"], row["carbon_kg_per_year"], more_kh)
    if judged is not None and "current" in judged["policies"]:
        rates, scores = judged["rates"], judged["policies"]
        for name in dict.fromkeys([*judged["judged"], *(["g36"] if "g36" in scores else [])]):
            own, label = scores[name], name + " in EnergyPlus" * ("promised" in scores[name])
            more_kh = own["discomfort_kh"] - scores["current"]["discomfort_kh"]
            rows.setdefault(
                label, _cells(own, own["saving_usd_per_year"], own["saving_carbon_kg_per_year"], more_kh)
            )
    if not rows or rates is None:
        yield Paragraph(
            f"Nothing has been compared with today's bill. Run bldgctl evaluate {shlex.quote(building.name)}."
        )
        return
    yield Table(
        "Simulated savings on the building as it runs today",
        (
            "measure or policy",
            "saving",
            "95% interval",
            "$ saved a year",
            "kg CO₂ saved a year",
            "added discomfort, K·h",
        ),
        [(name, *cells) for name, cells in rows.items()],
    )
    yield Paragraph(rates_text(rates))


def _cells(score: Mapping[str, Any], usd: float | None, kg: float | None, more_kh: float) -> list[str | None]:
    return [
        percent(score["saving_pct"]),
        interval(score["saving_ci_pct"]),
        number(usd, ",.0f"),
        number(kg, ",.0f"),
        f"{more_kh:+z.2f}",
    ]
