"""Stamps become the right moments. The expected moments come from the standard library's zoneinfo."""

import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from importing_kit import TEMPERATURE, read, read_text

from bldgctl.errors import InputError

ZONES = ["America/Chicago", "America/St_Johns", "America/Santiago", "America/Havana", "Europe/London"]
ZONES += ["Europe/Dublin", "Europe/Berlin", "Australia/Sydney", "Australia/Lord_Howe", "Pacific/Auckland"]


def log(stamps, heading="time"):
    """Each row has its own reading, which tells where the row went."""
    return f"{heading},{TEMPERATURE} [degC]\n" + "".join(
        f'"{stamp}",{20 + row / 100}\n' for row, stamp in enumerate(stamps)
    )


def moments(found):
    """The moment given to each row of `log`."""
    return list(found.table[TEMPERATURE].dropna().sort_values().index)


def change_of_clocks(zone, year, forward):
    hours = (datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=day) for day in range(366))
    for moment in hours:
        before, after = ((moment + timedelta(days=n)).astimezone(zone).utcoffset() for n in (0, 1))
        if before != after and (after > before) == forward:
            return moment


def around_a_change(chance, forward):
    zone = ZoneInfo(chance.choice(ZONES))
    start = change_of_clocks(zone, chance.randint(2017, 2025), forward) - timedelta(
        hours=chance.randint(3, 30)
    )
    step = timedelta(minutes=chance.choice([5, 10, 15, 30]))
    return zone, [start + row * step for row in range(timedelta(hours=60) // step)]


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.slow
def test_local_times_across_a_clock_change(seed):
    chance = random.Random(seed)
    zone, true = around_a_change(chance, forward=seed % 3 == 0)
    true = [moment for moment in true if seed % 2 or chance.random() > 0.03]
    form = chance.choice(["%Y-%m-%d %H:%M", "%d %b %Y %I:%M %p", "%Y-%m-%d %H:%M %Z", "%Y-%m-%dT%H:%M:%S%z"])
    header, *rows = log(f"{moment.astimezone(zone):{form}}" for moment in true).splitlines()
    text = "\n".join([header, *rows[:: chance.choice([1, -1])]])
    assert moments(read_text(text, timezone=zone.key)) == true


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_a_logger_on_standard_time(seed):
    """Spring gives it away. Autumn cannot, so the flag is named."""
    spring = seed % 2 == 0
    zone, true = around_a_change(random.Random(seed), forward=spring)
    standard = timezone(min(moment.astimezone(zone).utcoffset() for moment in true))
    text = log(f"{moment.astimezone(standard):%Y-%m-%d %H:%M}" for moment in true)
    found = read_text(text, timezone=zone.key)
    assert "--clock standard" in found.said
    assert moments(found if spring else read_text(text, timezone=zone.key, clock="standard")) == true


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.slow
def test_shuffled_rows_lose_the_repeated_hour_and_misplace_nothing(seed):
    chance = random.Random(seed)
    zone, true = around_a_change(chance, forward=False)
    header, *rows = log(f"{moment.astimezone(zone):%Y-%m-%d %H:%M}" for moment in true).splitlines()
    chance.shuffle(rows)
    found = read_text("\n".join([header, *rows]), timezone=zone.key)
    local = [moment.astimezone(zone) for moment in true]
    once = [
        t.astimezone(UTC) for t in local if t.replace(fold=0).utcoffset() == t.replace(fold=1).utcoffset()
    ]
    assert moments(found) == once
    assert "repeated autumn hour" in found.said


@pytest.mark.parametrize(
    ("stamp", "utc"),
    [
        ("01-Jan-23 12:00:00 AM CST", "2023-01-01 06:00"),
        ("01-Jul-23 12:00:00 PM CDT", "2023-07-01 17:00"),
        ("01-Jul-23 12:00:00 PM CST", "2023-07-01 18:00"),
        ("2023-07-01 12:00 PDT", "2023-07-01 19:00"),
        ("13.07.2023 12:00 MESZ", "2023-07-13 10:00"),
        ("2023-07-01T12:00:00-04:00 New_York", "2023-07-01 16:00"),
        ("Sat, 01 Jul 2023 12:00:00 GMT", "2023-07-01 12:00"),
        ("2023-07-01 12:00 UTC+5:30", "2023-07-01 06:30"),
        ("2023-07-01 12:00 Europe/Paris", "2023-07-01 10:00"),
        ("2024-02-29 24:00", "2024-03-01 06:00"),
        ("13. März 2023 06:30", "2023-03-13 11:30"),
        ("202307010630", "2023-07-01 11:30"),
        ("1688212800", "2023-07-01 12:00"),
        ("45108.25", "2023-07-01 11:00"),
    ],
)
@pytest.mark.slow
def test_spellings(stamp, utc):
    assert read_text(log([stamp])).local("UTC") == [utc]


def test_an_abbreviation_is_first_the_buildings_own():
    assert read_text(log(["2023-07-01 12:00 CST"]), timezone="Asia/Shanghai").local("UTC") == [
        "2023-07-01 04:00"
    ]


@pytest.mark.parametrize(("heading", "clock"), [("Time (UTC)", None), ("time", "UTC"), ("time", "+00:00")])
def test_the_clock_comes_from_the_heading_or_the_flag(heading, clock):
    assert read_text(log(["2023-07-01 12:00"], heading), clock=clock).local() == ["2023-07-01 07:00"]


def test_an_unknown_zone_is_refused():
    with pytest.raises(InputError, match="time zone in '2023-07-01 12:00 QQT' is not known"):
        read_text(log(["2023-07-01 12:00 QQT"]))


def test_day_or_month_first_is_asked():
    text = log(["03/04/2023 10:00", "03/04/2023 11:00"])
    with pytest.raises(InputError, match=r"4 March 2023 or 3 April 2023.*--dates mdy.*--dates dmy"):
        read_text(text)
    assert read_text(text, dates="dmy").local()[0] == "2023-04-03 10:00"
    assert read_text(text, dates="mdy").local()[0] == "2023-03-04 10:00"


def test_an_order_that_the_dates_rule_out_is_refused():
    with pytest.raises(InputError, match="cannot be month first"):
        read_text(log(["12/04/2023 23:00", "13/04/2023 00:00"]), dates="mdy")
    with pytest.raises(InputError, match="different orders"):
        read_text(log(["13/04/2023 10:00", "04/13/2023 11:00"]))


def test_other_files_settle_the_order(tmp_path):
    (tmp_path / "a.csv").write_text(log(["12/04/2023 23:00"]))
    (tmp_path / "b.csv").write_text(log(["13/04/2023 00:00", "13/04/2023 01:00"]))
    found = read(tmp_path)
    assert found.local()[0] == "2023-04-12 23:00"
    assert "as in the other files" in found.said


def test_a_reset_clock_does_not_stretch_the_table():
    found = read_text(log(["2000-01-01 00:00", *(f"2023-07-01 {hour}:00" for hour in range(20))]))
    assert len(found.table) == 20
    assert "line 2, '2000-01-01 00:00'" in found.said


def test_stamps_that_drift_by_seconds_keep_their_readings():
    chance = random.Random(0)
    true = [datetime(2023, 7, 1, tzinfo=UTC) + timedelta(minutes=5 * row) for row in range(100)]
    assert moments(read_text(log(t + timedelta(seconds=chance.randint(-9, 9)) for t in true))) == true
