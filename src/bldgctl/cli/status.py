"""`bldgctl status`."""

from typing import Any

from bldgctl.cli.common import Json, Name, Root, emit, say, table


def command(name: Name = None, root: Root = None, as_json: Json = False) -> None:
    """Show a building's data, the best spans to calibrate on, and which results are stale."""
    from bldgctl.status import status

    emit(status(name, root=root), as_json, show)


def show(report: dict[str, Any]) -> None:
    plan = "no plan"
    if report["rooms"] is not None:
        floors, rooms = _count(report["floors"], "floor"), _count(report["rooms"], "room")
        plan = f"{floors}, {rooms}, {report['area_m2']:,.0f} m²"
    say(f"{report['name']}: {plan}, time zone {report['timezone']}")
    say(f"Devices: {_counts(report['devices'] or {})}")
    if report["model_area_m2"] not in (None, report["area_m2"]):
        say(f"The model has {report['model_area_m2']:,.0f} m², as some devices have zones off the plan.")
    if guessed := list(report["guessed_places"] or ()):
        some = ", ".join(guessed[:3]) + ", ..." * (len(guessed) > 3)
        say(f"Places guessed for {_count(len(guessed), 'device')}: {some}")
    spans = report["weather"]["measured"]
    simulated = report["telemetry"] is not None and report["telemetry"]["data"] == "simulated"
    source = "the simulation's" if simulated else "measured"
    weather = [f"{source} from {spans[0][:10]} to {spans[-1].split('/')[1][:10]}"] if spans else []
    weather += [f"with {_count(len(spans) - 1, 'gap')}"] * (len(spans) > 1)
    weather += ["a typical year"] * report["weather"]["typical_year"]
    say(f"Weather: {', '.join(weather) or 'none measured, so it is synthetic'}")
    if report["telemetry"] is None:
        say("Telemetry: none")
    else:
        _show_telemetry(report["telemetry"], report["best_spans"])
    for part, listed in report["split"].items():
        if listed:
            say(f"Default {part}: {' '.join(listed[:3])}{f' and {len(listed) - 3} more' * (len(listed) > 3)}")
    if not report["control_settings"]:
        say("Tariff: no control.yaml, so prices and carbon rates are those of an office in California")
    for result in report["results"]:
        state = f"stale, because {' and '.join(result['why'])}" if result["stale"] else "up to date"
        mark = f" ({result['data']} data)" if result["data"] in ("synthetic", "simulated") else ""
        say(f"{result['file']}{mark}: {state}")
    say(f"Next: {report['next']}")


def _show_telemetry(telemetry: dict[str, Any], spans: list[dict[str, Any]]) -> None:
    say(
        f"Telemetry: {telemetry['data']}, {_count(telemetry['points'], 'point')} every "
        f"{telemetry['step_s'] / 60:g} min from {telemetry['start'][:10]} to {telemetry['end'][:10]}; "
        f"{telemetry['rows_with_readings']:,} of {telemetry['rows']:,} rows have readings"
    )
    say(f"Masked readings: {_counts(telemetry['masked'])}")
    if names := telemetry["unlabelled_devices"]:
        say(f"In the telemetry but not in devices.yaml: {', '.join(names[:8])}{', ...' * (len(names) > 8)}")
    say("")
    rows = [
        (field, found["points"], f"{found['coverage']:.0%}") for field, found in telemetry["fields"].items()
    ]
    table("Coverage of the rows with readings", ("field", "points", "present"), rows)
    say("")
    if spans:
        say("Best spans to calibrate on (for --train and --validate):")
    else:
        say("No stretch of zone temperatures is long enough to calibrate on.")
    for span in spans:
        say(
            f"  {span['span']}  {span['days']:.1f} days, zones {span['zone_coverage']:.0%}, "
            f"weather {span['weather_coverage']:.0%}"
        )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{number:,} {kind}" for kind, number in counts.items()) or "none"
