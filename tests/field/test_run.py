"""`run` against a device made with bacpypes3 alone. The policies here have no limits of their own."""

import json
import math
import os
import signal
import socket
import threading

import pandas as pd
import pytest
from bacnet_kit import ENABLE, FAN, HEARTBEAT, OUTSIDE, SUPPLY, WATER, ZONE, free_port, unlimited

from bldgctl.telemetry.table import load_telemetry

ASKED = {SUPPLY: 14.0, WATER: 62.0}
HELD = {("analog-value,1", 12), ("analog-value,2", 12), (HEARTBEAT, 12)}


@pytest.fixture
def run(cli, building, device, tmp_path, monkeypatch):
    def run(policy, *flags, steps=5, on=device, points=None, sets=(SUPPLY, WATER), **settings):
        monkeypatch.setattr("bldgctl.field.policy.load_controller", unlimited(policy, sets))
        file = on.points_file(tmp_path / "points.yaml", points, **settings)
        return cli("run", "--policy", "p", "--bacnet", file, "--every", 0, "--steps", steps, "--json", *flags)

    return run


def steady(*_):
    return ASKED


def celsius(fahrenheit):
    return (fahrenheit - 32) / 1.8


def decisions(building):
    return pd.concat(map(pd.read_csv, sorted(building.path.glob("run/decisions/*.csv"))))


def test_a_shadow_writes_nothing_and_logs_telemetry_and_what_it_would_have_set(run, building, device, cli):
    result = run(lambda *_: {SUPPLY: 18.0, WATER: 62.0}).json
    assert (result["steps"], result["writes"], result["fallbacks"]) == (5, 0, 0) and device.written == []
    assert result["setpoints"][SUPPLY]["building"] == pytest.approx(13, abs=1e-4)
    rows = decisions(building).query("point == @SUPPLY")
    assert list(rows["allowed"]) == pytest.approx([14.5, 16, 17.5, 18, 18], abs=1e-4)
    logged = load_telemetry(building)
    assert logged.step == pd.Timedelta("5min") and len(logged.table) == 5 and not logged.synthetic
    expected = {ZONE: 22, OUTSIDE: 10, SUPPLY: 13, WATER: 65, FAN: 1, "controller@active": 0}
    assert logged.table.mean().to_dict() == pytest.approx(expected, abs=1e-4)
    again = cli("import", "copy", building.path / "run/readings", "--timezone", "UTC", "--json").json
    assert {ZONE, SUPPLY, "controller@active"} <= set(again["columns"])


def test_writing_commands_at_the_priority_beats_and_releases(run, building, device):
    seen = []
    result = run(lambda *_: seen.append((device.commands(), device.value(SUPPLY))) or ASKED, "--write").json
    assert seen[-1] == (HELD, pytest.approx(57.2))
    assert (result["writes"], result["active_steps"], result["unreleased"]) == (2, 5, [])
    assert device.values(HEARTBEAT)[:5] == [1, 2, 3, 4, 5]
    assert device.commands() == set() and not (building.path / "run/journal.json").exists()
    assert (load_telemetry(building).table["controller@active"] == 1).all()


@pytest.mark.slow
def test_99_degrees_is_held_to_the_rates_and_then_the_tightest_bound(run, device):
    device.set(WATER, 70.0, "maxPresValue")
    result = run(lambda *_: {SUPPLY: 99, WATER: 99, ZONE: 99, FAN: 0}, "--write", steps=12).json
    supply = [celsius(value) for value in device.values(SUPPLY)[:-1]]
    assert supply == pytest.approx([13 + 1.5 * n for n in range(1, 10)] + [26.85], abs=1e-4)
    assert max(device.values(WATER)) == 70 and result["limited"] == 24
    assert {each for each, _, _ in device.written} == {name for name, _ in HELD}
    device.written.clear()
    run(lambda *_: {SUPPLY: 99}, "--write", points={SUPPLY: {"high": 58, "change_per_hour": 12}})
    assert device.values(SUPPLY)[:-1] == pytest.approx([56.4, 57.4, 58])


def fail(error):
    raise error


@pytest.mark.parametrize(
    "answer",
    [
        lambda: {SUPPLY: math.nan, WATER: 62.0},
        lambda: {SUPPLY: 14.0, WATER: -math.inf},
        lambda: {SUPPLY: "14"},
        lambda: None,
        lambda: fail(ZeroDivisionError()),
        lambda: fail(SystemExit(1)),
        lambda: threading.Event().wait(3),
    ],
    ids=["nan", "inf", "text", "nothing", "error", "exit", "hang"],
)
@pytest.mark.slow
def test_a_failing_policy_loses_every_point_at_once(run, device, building, answer):
    done = run(lambda step, _: ASKED if step < 3 else answer(), "--write", safety={"policy_timeout_s": 0.5})
    assert done.json["fallbacks_by_kind"] == {"policy": 3} and done.err.count("The building has control") == 1
    assert all(math.isfinite(value) for _, _, value in device.written)
    # The rows read while the run went on show the building's own values again.
    table = load_telemetry(building).table
    assert list(table[WATER]) == [65, 62, 62, 65, 65] and list(table["controller@active"]) == [1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("impossible", (ZONE, math.nan)),
        ("impossible", (ZONE, -999.0)),
        ("impossible", (OUTSIDE, 300.0)),
        ("impossible", (ZONE, True, "outOfService")),
        ("impossible", (ZONE, "openLoop", "reliability")),
        ("zone", (ZONE, 86.0)),
        ("zone", (ZONE, 50.0)),
        ("enable", (ENABLE, 0)),
    ],
)
@pytest.mark.slow
def test_a_bad_reading_a_strayed_zone_or_the_enable_point_releases_all(run, device, building, kind, change):
    def policy(step, _):
        if step == 2:
            device.set(*change)
        return ASKED

    assert run(policy, "--write").json["fallbacks_by_kind"] == {kind: 3}
    table = load_telemetry(building).table
    assert list(table[WATER]) == [65, 62, 62, 65, 65] and list(table[SUPPLY].round()) == [13, 14, 14, 13, 13]
    assert device.commands() == set()


def test_the_policy_takes_over_again_after_a_quarter_of_an_hour(run, building):
    run(lambda step, _: {} if step == 0 else ASKED if step != 2 else fail(OSError()), "--write", steps=6)
    assert list(load_telemetry(building).table["controller@active"]) == [1, 0, 0, 0, 1, 1]


@pytest.mark.slow
def test_a_silent_device_goes_stale_and_is_not_waited_for_again(run, device, devices, building, monkeypatch):
    other, waits = devices(), []
    from bldgctl.field.bacnet.client import BacnetClient

    real = BacnetClient._read

    async def counted(self, at, *rest):
        waits.extend([at] * (at == other.at and other.silent))
        await real(self, at, *rest)

    def policy(step, readings):
        other.silent = step >= 2
        assert readings[ZONE] == pytest.approx(22, abs=1e-4)
        return ASKED

    monkeypatch.setattr(BacnetClient, "_read", counted)
    done = run(policy, "--write", steps=8, points={ZONE: {"at": other.at}}, timeout_s=0.9)
    assert done.json["fallbacks_by_kind"] == {"stale": 4} and len(waits) == 1
    table = load_telemetry(building).table
    assert table[ZONE].count() == 2 and table[OUTSIDE].count() == 8
    assert list(table[WATER]) == [65, 62, 62, 62, 62, 65, 65, 65]


def test_a_silent_meter_or_optional_sensor_stops_nothing(run, building):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        at = f"127.0.0.1:{mute.getsockname()[1]}"
        meter = {"at": at, "object": "analog-input,9", "unit": "kW"}
        points = {"M@hvac_electrical_energy_rate": meter, OUTSIDE: {"at": at, "optional": True}}
        done = run(steady, "--write", points=points, timeout_s=0.9)
    assert (done.json["active_steps"], done.json["fallbacks"]) == (5, 0)
    assert done.err.count(f"{at} does not answer") == 1


def test_an_operator_is_named_once_and_is_not_overruled(run, device):
    def policy(step, _):
        if step == 2:
            device.command(WATER, 50.0, 8)
        return {WATER: 62.0 if step < 2 else 80.0}

    done = run(policy, "--write", steps=8)
    assert (
        done.json["overridden"] == [WATER] and done.err.count(f"An operator holds {WATER} at priority 8") == 1
    )
    assert device.commands() == {("analog-value,2", 8)} and device.value(WATER) == 50
    # What waits under the operator's value is never more than a step from it.
    assert done.json["setpoints"][WATER]["allowed"] == pytest.approx(55)


def test_a_point_that_is_not_commandable_is_put_back(run, devices):
    device = devices(plain_water=True, reads_many=False)
    done = run(steady, "--write", on=device)
    assert "Not commandable" in done.err and done.json["unreleased"] == []
    assert [each[1:] for each in device.written if each[0] == "analog-value,2"] == [(None, 62), (None, 65)]


def test_an_operators_change_to_such_a_point_is_neither_fought_nor_undone(run, devices):
    device = devices(plain_water=True)
    done = run(lambda step, _: (step == 2 and device.set(WATER, 48.0)) or ASKED, "--write", on=device)
    assert done.json["overridden"] == [WATER] and device.values(WATER) == [62] and device.value(WATER) == 48


def test_a_refused_write_lets_go_of_the_rest_and_leaves_no_journal(run, device, building):
    device.read_only = "analog-value,2"
    result = run(steady, "--write").json
    assert result["active_steps"] == 0 and "write-access-denied" in result["last_fallback"]
    assert device.commands() == set() and not (building.path / "run/journal.json").exists()


def test_a_command_that_a_restarted_device_has_lost_is_sent_again(run, device):
    run(lambda step, _: (step == 2 and device.command(WATER, None, 12)) or ASKED, "--write")
    assert device.values(WATER) == [62, 62, 65]


def test_a_fan_runs_while_people_are_in_and_rests_between_starts(run, building, device):
    def policy(step, _):
        return {FAN: step % 2}

    config = building.path / "building.yaml"
    site = config.read_text()
    config.write_text(site + "schedule: {workdays: [], holidays: null}\n")
    run(policy, "--write", steps=16, sets=(FAN,))
    runs = "".join(f"{value:.0f}" for value in decisions(building)["allowed"])
    assert runs == "1" + "0" * 5 + "1" * 7 + "000"
    config.write_text(site + "schedule: {workdays: mon-sun, holidays: null, comfort_hours: [0, 24]}\n")
    device.written.clear()
    run(policy, "--write", steps=16, sets=(FAN,))
    assert set(device.values(FAN)) == {1}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_releases_every_point_and_still_gives_the_result(run, device, number):
    before = signal.getsignal(number)

    def policy(step, _):
        if step == 3:
            assert device.commands() == HELD
            os.kill(os.getpid(), number)
            os.kill(os.getpid(), number)
        return ASKED

    result = run(policy, "--write", steps=1000).json
    assert (result["stopped_by"], result["fallbacks"]) == (number.name, 0) and result["steps"] <= 4
    assert device.commands() == set() and signal.getsignal(number) == before


def test_a_full_disk_releases_every_point(run, device, monkeypatch):
    def policy(step, _):
        if step == 3:
            monkeypatch.setattr(os, "fsync", lambda _: fail(OSError(28, "No space left on device")))
        return ASKED

    done = run(policy, "--write")
    assert done.code == 2 and "No space left" in done.err and device.commands() == set()


@pytest.mark.slow
def test_points_that_a_silent_device_keeps_are_reported_and_released_later(run, device, cli):
    def policy(step, _):
        device.silent = step == 2
        return ASKED

    done = run(policy, "--write", steps=2, timeout_s=0.45)
    assert done.code == 1 and "--release" in done.err and device.commands() == HELD
    assert set(json.loads(done.out)["unreleased"]) == {SUPPLY, WATER, "heartbeat"}
    assert run(steady, "--write").code == 2
    device.silent = False
    assert len(cli("run", "--release", "--json").json["released"]) == 3 and device.commands() == set()
    assert cli("run", "--release", "--json").json["released"] == []


@pytest.mark.slow
def test_a_second_run_cannot_release_the_first_ones_points(run, device, building):
    from bldgctl.errors import InputError
    from bldgctl.field.run import release

    def policy(step, _):
        if step == 2:
            with pytest.raises(InputError, match="Another run"):
                release("T")
            assert device.commands() == HELD
        return ASKED

    assert run(policy, "--write", steps=2).json["fallbacks"] == 0


def test_a_wrong_unit_or_object_stops_the_start_and_the_check_lists_them(run, device):
    points = {SUPPLY: {"unit": "degC"}, OUTSIDE: {"object": "analog-input,99"}, WATER: {"high": 90}}
    device.set(WATER, 80.0, "maxPresValue")
    done = run(steady, "--write", points={SUPPLY: {"unit": "degC"}})
    assert done.code == 2 and "degrees-fahrenheit on the device. Write `unit: degF`" in done.err
    checked = run(steady, "--check", "--write", points=points)
    rows = json.loads(checked.out)["points"]
    assert checked.code == 2 and [name for name, row in rows.items() if row["problem"]] == [
        OUTSIDE,
        SUPPLY,
        WATER,
    ]
    assert "unknown-object" in rows[OUTSIDE]["problem"] and rows[WATER]["device_range"] == [None, 80]
    assert rows[ZONE]["value"] == pytest.approx(71.6) and rows[FAN]["commandable"]
    assert run(steady, "--check").json["problems"] == [] and device.written == []


def test_a_wrong_unit_that_the_device_does_not_declare_shows_as_impossible(run, device):
    device.set(ZONE, "noUnits", "units")
    done = run(steady, "--write", points={ZONE: {"unit": "degC"}})
    assert done.json["fallbacks_by_kind"] == {"impossible": 5} and device.written == []


def test_a_port_in_use_and_a_network_with_no_device_are_bad_input(run, device):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", port := free_port()))
        done = run(steady, bind=f"127.0.0.1/32:{port}")
    assert done.code == 2 and "Cannot listen" in done.err
    device.silent = True
    done = run(steady, timeout_s=0.2)
    assert done.code == 2 and "no device answers" in done.err


@pytest.mark.slow
def test_in_real_time_a_policy_is_asked_every_five_minutes_and_each_day_joins_the_telemetry(
    run, building, device, monkeypatch
):
    times = pd.date_range("2023-05-01T23:48", periods=20, freq="min", tz="America/Chicago").tz_convert("UTC")
    monkeypatch.setattr("bldgctl.field.run.wall_clock", lambda *_: iter(times))
    stored = []

    def policy(*_):
        stored.append((building.path / "telemetry.parquet").exists())
        return {WATER: 40.0}

    assert run(policy, "--write", "--every", 60, steps=20).json["steps"] == 20
    assert stored == [False, False, False, True]
    # 60 K an hour is 1 K a minute. The first step may take five minutes' worth.
    assert device.values(WATER)[:4] == pytest.approx([60, 59, 58, 57])
    assert len(load_telemetry(building).table) == 4 and not list(building.path.glob("run/pending/*"))


def test_a_switchback_follows_its_recorded_draw_over_a_restart(run, building, device):
    from bldgctl.field.trial.switchback import Switchback

    first = run(steady, "--write", "--switchback", "--seed", 5, steps=2).json["switchback"]
    assert first["seed"] == 5 and run(steady, "--write", "--switchback", steps=2).json["switchback"] == first
    table = load_telemetry(building).table
    drawn = [Switchback(**first).policy_runs(day) for day in table.index.tz_convert("America/Chicago").date]
    assert list(table["controller@active"]) == list(table["controller@assigned"]) == drawn
    assert bool(device.written) == any(drawn)
