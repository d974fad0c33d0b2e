"""Seeded property tests: however a table is saved, it reads as the clean one does."""

import csv
import gzip
import io
import random
import zipfile

import pandas as pd
import pytest
from importing_kit import assert_same, in_si, read, readings, times
from openpyxl import Workbook

from bldgctl.errors import InputError

UNITS = {"VAV-1 ZN-T": "°F", "VAV-1 SUPFLOW": "cfm", "OAT": "°F"}
DATES = ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%b %d, %Y"]
DATES += ["%Y/%m/%d", "%A, %d %B %Y", "%Y%m%d", "%Y年%m月%d日", "%d-%m-%Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M:%S %p", "%I:%M%p", "%H:%M:%S.000", "%H.%M.%S"]
ZONES = ["America/Chicago", "Europe/Berlin", "Australia/Sydney", "Asia/Kolkata", "UTC"]
STARTS = ["2023-07-12", "2023-03-11", "2023-11-04", "2023-10-28", "2023-12-30", "2024-02-28", "2023-04-01"]


def stamp_cells(index, choose):
    """Column names, and each row's cells, for one way to write times."""
    way = choose(["together"] * 3 + ["split", "iso", "utc", "epoch", "abbreviated"])
    date, clock = choose(DATES), choose(CLOCKS)
    if way == "split":
        return ["Date", "Time"], [[f"{t:{date}}", f"{t:{clock.replace('.%', ':%')}}"] for t in index]
    spell = {
        "together": lambda t: f"{t:{date} {clock}}",
        "iso": lambda t: t.isoformat(),
        "utc": lambda t: f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}",
        "epoch": lambda t: f"{t.timestamp() * 1000:.0f}",
        "abbreviated": lambda t: f"{t:{date} {clock} %Z}",
    }[way]
    return [choose(["Timestamp", "time", "Date/Time"])], [[spell(t)] for t in index]


def tables(raw, choose):
    """The readings as {file name: (header rows, data rows)}."""
    head, stamps = stamp_cells(raw.index, choose)
    comma, grouped = choose([False, True]), choose([False, True])
    units = choose(["heading", "row", "cells", "none"])

    def cell(name, value):
        text = f"{value:,}" if grouped else str(value)
        text = text.translate(str.maketrans(".,", ",.")) if comma else text
        return f"{text} {UNITS[name]}" if units == "cells" else text

    def header(names, shown):
        titles = [
            f"{text} ({UNITS[n]})" if units == "heading" else text
            for n, text in zip(names, shown, strict=True)
        ]
        return [head + titles] + [[""] * len(head) + [UNITS[name] for name in names]] * (units == "row")

    rows = [
        (stamp, {name: cell(name, row[name]) for name in raw})
        for stamp, row in zip(stamps, raw.to_dict("records"), strict=True)
    ]
    form = choose(["wide", "wide", "long", "long by point", "a file a point"])
    if form == "wide":
        return {"log": (header(list(raw), list(raw)), [[*stamp, *cells.values()] for stamp, cells in rows])}
    if form == "a file a point":
        return {
            name: (header([name], ["Value"]), [[*stamp, cells[name]] for stamp, cells in rows])
            for name in raw
        }
    long = [[*stamp, name, text, UNITS[name]] for stamp, cells in rows for name, text in cells.items()]
    if form == "long by point":
        long.sort(key=lambda row: row[-3])
    return {"log": ([[*head, choose(["Point", "tag", "Object Name"]), "Value", "Unit"]], long)}


def save(folder, raw, seed):
    chance = random.Random(seed)
    choose = chance.choice
    kind = choose(["csv"] * 5 + ["gz", "xlsx"])
    changes_clock = len({time.utcoffset() for time in raw.index}) > 1
    disorder = choose(["none", "reversed", *([] if changes_clock else ["shuffled", "repeated"])])
    titles = choose(
        [[], [["Trend report"], []], [["Site", "North campus"], ["Exported", "2023-08-01 09:00"], []]]
    )
    footer = choose([[], [], [[], ["End of report"]]])
    for name, (header, rows) in tables(raw, choose).items():
        rows = rows[::-1] if disorder == "reversed" else rows + rows[:20] if disorder == "repeated" else rows
        if disorder == "shuffled":
            chance.shuffle(rows)
        rows = titles + header + rows + footer
        if kind == "xlsx":
            book = Workbook()
            for row in rows:
                book.active.append(row)
            book.save(folder / f"{name}.xlsx")
            continue
        text = io.StringIO()
        quoting = choose([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(
            text, delimiter=choose(",;\t|"), quoting=quoting, lineterminator=choose(["\n", "\r\n", "\r"])
        ).writerows(rows)
        legacy = [] if "年" in text.getvalue() else ["cp1252", "cp850", "mac_roman"]
        data = text.getvalue().encode(
            choose(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", *legacy])
        )
        (folder / f"{name}.csv{'.gz' * (kind == 'gz')}").write_bytes(
            gzip.compress(data) if kind == "gz" else data
        )
    if choose([False, False, True]):
        files = list(folder.iterdir())
        with zipfile.ZipFile(folder / "all.zip", "w") as archive:
            for file in files:
                archive.write(file, f"export/{file.name}")
                file.unlink()


@pytest.mark.parametrize("seed", range(150))
@pytest.mark.slow
def test_a_resaved_table_reads_the_same(seed, tmp_path):
    choose = random.Random(-seed).choice
    zone = choose(ZONES)
    raw = readings(times(110, choose(["30min", "1h"]), choose(STARTS), zone), seed)
    save(tmp_path, raw, seed)
    assert_same(read(tmp_path, timezone=zone).table, in_si(raw))


@pytest.mark.parametrize("seed", range(150))
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_but_never_crashes(seed, tmp_path):
    chance = random.Random(seed)
    save(tmp_path, readings(times(12, "1h"), seed), seed)
    file = min(tmp_path.iterdir())
    data = bytearray(file.read_bytes())
    for _ in range(chance.choice([1, 3, 20])):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 9])] = chance.choice(
            [b"", b'"', b"\n", b",", b"\0", b"\xff", b"9", b":", b"-", b"@"]
        )
    file.write_bytes(data[: chance.choice([None, None, chance.randrange(len(data) + 1)])])
    try:
        table = read(tmp_path).table
    except InputError as error:
        assert str(error).strip()
    else:
        assert table.index.to_series().diff().nunique() <= 1


@pytest.mark.parametrize("form", ["aware", "naive", "index", "long", "float32"])
def test_parquet(form, tmp_path):
    raw = readings(times(60)).round(0 if form == "float32" else 2)
    frame = raw.rename_axis("time").reset_index()
    frames = {
        "aware": frame,
        "naive": frame.assign(time=frame["time"].dt.tz_localize(None)),
        "index": raw,
        "long": frame.melt("time").astype({"variable": "category"}),
        "float32": raw.astype("float32"),
    }
    frames[form].to_parquet(tmp_path / "log.parquet")
    assert_same(read(tmp_path).table, in_si(raw))


def test_a_workbook_with_typed_cells_and_several_sheets(tmp_path):
    raw = readings(times(60))
    local = raw.tz_localize(None)
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"About": ["Exported for the audit"]}).to_excel(book, sheet_name="Notes")
        local[["OAT"]].to_excel(book, sheet_name="Weather", startrow=3, startcol=2, index_label="Time")
        split = local.drop(columns="OAT").assign(Date=local.index.date, Time=local.index.time)
        split.to_excel(book, sheet_name="Boxes", index=False)
    found = read(tmp_path / "log.xlsx")
    assert_same(found.table, in_si(raw))
    assert "sheet Notes: skipped" in found.said


def test_a_cell_shown_as_a_percentage_is_one(tmp_path):
    book = Workbook()
    book.active.append(["Time", "VAV-1 Damper"])
    for hour, value in enumerate([0.45, 1, 0.125]):
        book.active.append([f"2023-07-13 0{hour}:00", value])
        book.active.cell(hour + 2, 2).number_format = "0%"
    book.save(tmp_path / "log.xlsx")
    assert read(tmp_path).table.iloc[:, 0].tolist() == [45, 100, 12.5]
