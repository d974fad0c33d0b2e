"""`verify`: what a policy saved in a trial, from the meters."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.config import Weekday
from bldgctl.building.directory import CONFIG, DEVICES, TELEMETRY, WEATHER, Building, Root, open_building
from bldgctl.building.times import parse_span
from bldgctl.control.results import EVALUATION
from bldgctl.control.settings import read_settings
from bldgctl.errors import InputError
from bldgctl.field.bacnet.points import field_of
from bldgctl.field.logbook import (
    ACTIVE,
    ASSIGNED,
    PENDING,
    PRACTICE,
    RUN,
    SERVED,
    log_files,
    on_grid,
    read_log,
)
from bldgctl.field.site import BuildingCalendar
from bldgctl.field.trial.days import (
    DAY,
    LEAST_DAYS,
    DaySplit,
    bridged,
    choose_meters,
    split_days,
    trial_proper,
)
from bldgctl.field.trial.estimate import (
    BASES_C,
    CostRatio,
    Floats,
    TrialDays,
    cost_ratio,
    days_to_settle,
    difference,
)
from bldgctl.field.trial.switchback import Switchback, read_switchback
from bldgctl.telemetry.table import load_telemetry
from bldgctl.telemetry.weather.load import load_weather

log = logging.getLogger(__name__)

VERIFICATION = "verification.json"
WASHOUT_HOURS = 6.0
LEAST_SAVING_PCT = 2.0
"""The smallest saving that a longer trial is planned to find."""


class TrialLog(NamedTuple):
    table: pd.DataFrame
    synthetic: bool
    practice: bool
    record: Switchback | None


def verify(
    name: str | None = None,
    *,
    span: str | None = None,
    washout_hours: float = WASHOUT_HOURS,
    policy: str | None = None,
    practice: bool = False,
    root: Root = None,
) -> dict[str, Any]:
    """Estimate what a policy saved, from days on which it ran and days on which it did not.

    Args:
        name: The building; by default the one last worked on.
        span: `A/B`, the days to use; by default the whole of the latest trial.
        washout_hours: How much to leave out after a switch, for the heat that the building has stored.
        policy: The name in `evaluate`'s result to compare with; by default the one that `run` recorded.
        practice: Use the practice building's log, even if the telemetry holds a trial.
        root: The folder of buildings.

    Returns:
        `saving_pct` of the energy cost, its 95% interval `saving_ci_pct`, and the `days` used. With too few
        days or no meter the first two are None, and `reason` says why.
    """
    if not 0 <= washout_hours <= 18:
        raise InputError(f"--washout must be from 0 to 18 hours, not {washout_hours:g}.")
    building = open_building(name, root)
    site = BuildingCalendar(building)
    inputs = [CONFIG, DEVICES, TELEMETRY, WEATHER, *read_settings(building).files]
    found = _trial_log(building, practice)
    origin = building.provenance(inputs, synthetic=found.synthetic)
    table, flag = _within(found, span, site.config.timezone)
    recorded = found.record.policy if found.record and flag == ASSIGNED and not span else None
    warnings: list[str] = []
    result = {
        "name": building.name,
        "data": origin["data"],
        "practice": found.practice,
        "policy": policy or recorded,
        "saving_pct": None,
        "saving_ci_pct": None,
        "days": 0,
        "more_days": None,
        "reason": None,
        "washout_hours": washout_hours,
        **_promise(building, policy or recorded),
    }
    result |= _measure(site, table, flag, pd.Timedelta(hours=washout_hours), warnings)
    for warning in warnings:
        log.warning("%s", warning)
    result["warnings"] = warnings
    with building.writing():
        building.write_result(VERIFICATION, result, origin)
    return {key: value for key, value in result.items() if key != "daily"}


def _trial_log(building: Building, practice: bool) -> TrialLog:
    """The telemetry, with the rows of a run that is still going; or else the practice building's log."""
    real = None
    if not practice:
        stored = load_telemetry(building) if (building.path / TELEMETRY).exists() else None
        table = pd.DataFrame() if stored is None else stored.table
        if len(rows := read_log(log_files(building.path / RUN, PENDING))):
            fresh = on_grid(rows)
            if stored is not None and not stored.synthetic and ACTIVE in table:
                step = max(stored.step, pd.Timedelta(fresh.index.freq))
                fresh = fresh.resample(step).mean().combine_first(table.resample(step).mean()).asfreq(step)
            else:
                stored = None
            table = fresh
        if ACTIVE in table:
            real = TrialLog(
                table=table,
                synthetic=bool(stored and stored.synthetic),
                practice=False,
                record=read_switchback(building.path / RUN),
            )
            if (table[ACTIVE] > 0).any():
                return real
    if len(rows := read_log(log_files(building.path / PRACTICE, PENDING))):
        if not practice:
            log.info("The building has had no trial, so its practice building's log is used.")
        by_twin = (building.read_result(f"{PRACTICE}/{SERVED}") or {}).get("backend") != "energyplus"
        return TrialLog(
            table=on_grid(rows),
            synthetic=by_twin,
            practice=True,
            record=read_switchback(building.path / PRACTICE),
        )
    if real:
        return real
    raise InputError(
        f"{building.name} has no {'practice log' if practice else f'column {ACTIVE}'}, so there is no trial "
        "to verify. Hold one with `bldgctl run` and --write --switchback, or import logs in which "
        f"{ACTIVE} is 1 while the policy ran and 0 while it did not."
    )


def _within(found: TrialLog, span: str | None, timezone: str) -> tuple[pd.DataFrame, str]:
    """The rows of the trial, and the column that says whose each was.

    Where the draw was logged, a day counts for the side that drew it, even if the policy had to let go. To
    leave out the days that it could not handle would flatter it.
    """
    table = found.table
    if span:
        start, end = parse_span(span, timezone)
        table = table[(table.index >= start) & (table.index < end)]
        if table[ACTIVE].isna().all():
            raise InputError(f"The log has no {ACTIVE} within --span {span}. Check the dates.")
    flag = ACTIVE
    if ASSIGNED in table:
        drawn = table[ASSIGNED].notna()
        if drawn.any() and (_dates(drawn) > 2 or _dates(~drawn & (table[ACTIVE] > 0)) < LEAST_DAYS):
            flag = ASSIGNED  # else a brief try of --switchback would hide an imported trial
    if flag == ASSIGNED and found.record and not span:
        latest = table[table.index.tz_convert(timezone).date >= found.record.start]
        table = latest if latest[flag].notna().any() else table
    if not table[flag].dropna().between(0, 1).all():
        raise InputError(f"{flag} has values other than 0 and 1. Correct the logs, and import them again.")
    return table.loc[table[flag].first_valid_index() : table[flag].last_valid_index()], flag


def _dates(rows: pd.Series) -> int:
    return rows.index[rows].normalize().nunique()


def _promise(building: Building, policy: str | None) -> dict[str, Any]:
    evaluation = building.read_result(EVALUATION) or {}
    scores, judged = evaluation.get("policies", {}), evaluation.get("judged", [])
    if policy is None and len(judged) == 1:
        policy = judged[0]
        log.info("Comparing with the promise for %s, which was last evaluated; --policy sets it.", policy)
    score = scores.get(policy, {})
    score = score.get("promised", score)  # after `--backend energyplus`, the outer scores are EnergyPlus's
    return {
        "policy": policy,
        "promised_pct": score.get("saving_pct"),
        "promised_ci_pct": score.get("saving_ci_pct"),
    }


def _measure(
    site: BuildingCalendar, table: pd.DataFrame, flag: str, washout: pd.Timedelta, warnings: list[str]
) -> dict[str, Any]:
    building = site.building
    devices = building.devices() if (building.path / DEVICES).exists() else ()
    present = [name for name in table if table[name].notna().any()]
    meters = choose_meters(present, devices)
    if not any(meters):
        return {
            "reason": f"The log has no meter during the trial. Log {fields.HVAC_POWER} or its parts, and "
            f"{fields.GAS_POWER} if there is gas."
        }
    step = table.index[1] - table.index[0] if len(table) > 1 else DAY
    if step > DAY:
        return {"reason": "The log has less than a row a day. Import it at a finer step."}
    split = split_days(table[flag].ffill(limit=max(DAY // step // 4, 1)), step, site.config.timezone, washout)
    kw = [
        bridged(table[columns], step).sum(axis=1, skipna=False).to_numpy(float) / 1000 for columns in meters
    ]
    usd = (np.column_stack(kw) * site.usd_per_kwh(table.index)).sum(1)
    air_c, sun = _weather(building, table, split)
    outside_c = split.mean(air_c, cover=0.7)
    workday = site.dates((split.dates + DAY / 2).tz_localize(site.config.timezone))["workday"]
    weekday = split.dates.day_of_week.to_numpy()
    # A holiday is like no other day, and a trial has too few to learn from.
    holiday = ~workday & np.isin(get_args(Weekday), site.config.schedule.workdays)[weekday]
    whole = split.clear & ~holiday & np.isfinite(split.parts(usd)[1])
    if np.isfinite(outside_c[whole]).sum() >= 0.7 * whole.sum():
        whole &= np.isfinite(outside_c)
    used = trial_proper(split.policy, whole)
    sides = int((used & split.policy).sum()), int((used & ~split.policy).sum())
    result: dict[str, Any] = {
        "days": sum(sides),
        "policy_days": sides[0],
        "building_days": sides[1],
        "days_left_out": int((np.isfinite(split.share) & ~whole).sum()),
        "meters": [*meters[0], *meters[1]],
    }
    if min(sides) < LEAST_DAYS:
        dropped = result["days_left_out"]
        left_out = f" Left out as holidays, mixed or incomplete: {dropped}." if dropped > 2 else ""
        return result | {
            "more_days": sum(max(LEAST_DAYS - side, 0) for side in sides),
            "reason": f"Too few days: {sides[0]} with the policy and {sides[1]} without, and each side needs "
            f"{LEAST_DAYS}.{left_out}",
        }
    yesterday_c = np.append(outside_c[0], outside_c[:-1])
    known = np.isfinite(outside_c[used]).all()

    def degrees(beyond_k: Floats) -> Floats:
        return np.nan_to_num(split.mean(np.maximum(beyond_k, 0), ~split.early)[used])

    days = TrialDays(
        number=np.flatnonzero(used),
        policy=split.policy[used],
        weekday=weekday[used],
        workday=workday[used],
        after_day_off=(workday & ~np.append(True, workday[:-1]))[used],
        outside_c=outside_c[used] if known else None,
        yesterday_c=np.where(np.isnan(yesterday_c), outside_c, yesterday_c)[used] if known else None,
        sun_w_m2=sun[used] if np.isfinite(sun[used]).all() else None,
        degrees=[(degrees(low - air_c), degrees(air_c - high)) for low, high in BASES_C] if known else (),
    )
    parts = _parts(split, usd, used)
    if (cost := _ratio(days, parts)) is None:
        return result | {"reason": "The meters read nothing on one side, or a cost is negative. Check them."}
    warnings += _doubts(days, split, step, both_parts=len(parts) == 2 or not washout)
    active = split.mean(table[ACTIVE].to_numpy(float))[used][days.policy]
    if np.nanmean(active) < 0.95:
        warnings.append(
            f"The policy had control for {np.nanmean(active):.0%} of the time on its days. The saving is "
            "that of those whole days, and not of its hours alone."
        )
    fuels = {
        name: _fuel(days, _parts(split, each, used), split.parts(kw[0] + kw[1])[1][used]) if columns else None
        for name, each, columns in zip(("electricity", "gas"), kw, meters, strict=True)
    }
    return result | {
        "start": f"{split.dates[used][0]:%F}",
        "end": f"{split.dates[used][-1]:%F}",
        **_saving(cost),
        "more_days": days_to_settle(cost, sum(sides), LEAST_SAVING_PCT),
        "adjusted_for": cost.terms,
        "usd_per_day": float(cost.without.sum(0).mean()),
        **fuels,
        "discomfort": _discomfort(site, table, split, days, used),
        # For the report: the hours after the washout, which every day has.
        "daily": {
            "date": [f"{date:%F}" for date in split.dates[used]],
            "policy": days.policy.tolist(),
            "workday": days.workday.tolist(),
            "outside_c": None if days.outside_c is None else days.outside_c.round(2).tolist(),
            "usd": parts[-1].round(4).tolist(),
            "expected_usd": cost.without[-1].round(4).tolist(),
        },
    }


def _saving(ratio: CostRatio) -> dict[str, Any]:
    return {"saving_pct": ratio.saving_pct, "saving_ci_pct": ratio.interval_pct}


def _fuel(days: TrialDays, parts: Sequence[Floats], all_kwh: Floats) -> dict[str, Any]:
    """A fuel that the building's own control hardly uses has no share to save: it gets its mean use."""
    sides = {"building_kwh_per_day": ~days.policy, "policy_kwh_per_day": days.policy}
    means = {key: sum(float(np.nanmean(part[side])) for part in parts) for key, side in sides.items()}
    sizable = parts[-1][~days.policy].sum() > 0.05 * all_kwh[~days.policy].sum()
    ratio = _ratio(days, parts) if sizable else None
    return means | (_saving(ratio) if ratio else {"saving_pct": None, "saving_ci_pct": None})


def _parts(split: DaySplit, per_hour: Floats, used: Any) -> list[Floats]:
    """The early hours, if enough days on each side keep theirs, and the rest of the day."""
    early, late = (part[used] for part in split.parts(per_hour))
    kept = [early[np.isfinite(early) & (split.policy[used] == side)] for side in (True, False)]
    return [early, late] if min(map(len, kept)) >= 3 else [late]


def _ratio(days: TrialDays, parts: Sequence[Floats]) -> CostRatio | None:
    late = parts[-1]
    if late.min() < 0 or min((late[days.policy == side] > 0).sum() for side in (True, False)) < 3:
        return None
    # Early hours in which nothing runs on either side add nothing.
    return cost_ratio(days, [np.maximum(part, 0) for part in parts if np.nanmax(part) > 0])


def _weather(building: Building, table: pd.DataFrame, split: DaySplit) -> tuple[Floats, Floats]:
    """Each row's outside temperature, from the log or else a dated weather file; and each day's mean sun."""

    def logged(field: str) -> Floats:
        columns = [name for name in table if field_of(name) == field]
        own = [
            name for name in columns if name.startswith(f"{fields.WEATHER}@") and table[name].notna().any()
        ]
        values = table[own or columns].mean(axis=1).astype(float)
        return values.interpolate(limit=max(int(split.rows_per_day / 8), 1), limit_area="inside").to_numpy()

    outside_c = logged(fields.OUTSIDE_TEMPERATURE)
    if np.isnan(outside_c).mean() > 0.05 and (building.path / WEATHER).exists():
        found = load_weather(building, table.index)
        outside_c = np.where(np.isnan(outside_c) & found.measured, found.table["outside_c"], outside_c)
    return outside_c, split.mean(logged(fields.GHI), cover=0.7)


def _doubts(days: TrialDays, split: DaySplit, step: pd.Timedelta, *, both_parts: bool) -> list[str]:
    doubts = []
    if np.count_nonzero(np.diff(days.policy)) < 4:
        doubts.append(
            "The building changed hands fewer than 4 times, so whatever else changed with the season counts "
            "as saving, and the interval may be too narrow. Draw the days by lot, as `run --switchback` does."
        )
    if days.outside_c is None:
        doubts.append(
            "The outside temperature is not known on these days, so the saving is not adjusted for weather. "
            f"Import {fields.WEATHER}@{fields.OUTSIDE_TEMPERATURE}, or a weather file of these dates."
        )
    else:
        ours, theirs = days.outside_c[days.policy], days.outside_c[~days.policy]
        if np.median(ours) > theirs.max() or np.median(ours) < theirs.min():
            doubts.append("The two sides had different weather, so the adjustment is an extrapolation.")
    if step >= DAY:
        doubts.append("The log has one row a day, so the hours after a switch could not be left out.")
    elif not both_parts:
        doubts.append(
            f"Too few days follow one on the same side, so the saving is that of the last "
            f"{24 * (1 - split.early_share):g} hours of each day."
        )
    return doubts


def _discomfort(
    site: BuildingCalendar, table: pd.DataFrame, split: DaySplit, days: TrialDays, used: Any
) -> dict[str, Any] | None:
    """K·h a workday outside the owner's band, as the mean over the zones. No policy can move that band."""
    zones = table[[name for name in table if field_of(name) == fields.ZONE_TEMPERATURE]]
    if zones.isna().all().all() or split.rows_per_day < 6:
        return None
    (low, high), (first, last) = site.config.schedule.comfort_band_c, site.config.schedule.comfort_hours
    outside_k = np.maximum(low - zones, zones - high).clip(lower=0).mean(axis=1).to_numpy(float)
    daily = (last - first) * split.mean(outside_k, site.dates(table.index)["comfort"] & ~split.early)[used]
    if (change := difference(days, daily)) is None:
        return None
    return {
        "band_c": [low, high],
        "building_kh_per_day": float(np.nanmean(daily[~days.policy])),
        "change_kh_per_day": change.value,
        "change_ci_kh_per_day": list(change.interval),
    }
