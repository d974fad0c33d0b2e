"""Tables of prices, in the forms that trend logs may have."""

import pandas as pd
import pytest

from bldgctl.control.env.rate_series import read_series
from bldgctl.errors import InputError

PRICE, ZONE = "electricity_usd_per_kwh", "America/Chicago"


def read(tmp_path, text):
    (tmp_path / "prices.csv").write_text(text.replace("PRICE", PRICE), encoding="utf-8")
    return read_series(tmp_path / "prices.csv", ZONE)


@pytest.mark.parametrize(
    ("text", "first", "warning"),
    [
        ("time,PRICE\n3/13/2024 0:00,0.11\n3/13/2024 1:00,0.12", "2024-03-13 05:00", ""),
        ("time,PRICE\n2024-03-13 9:00,0.11\n2024-03-13 10:00,0.12", "2024-03-13 14:00", ""),
        (
            "time,PRICE,notes\n2024-03-13 00:00,0.11,night\n2024-03-13 01:00,0.12,",
            "2024-03-13 05:00",
            "notes",
        ),
        ("Day-ahead\ntime,PRICE\n2024-03-13 00:00,0.11\n2024-03-13 01:00,0.12", "2024-03-13 05:00", ""),
        ("time,PRICE\n2024-11-03 01:00,0.11\n2024-11-03 01:00,0.12", "2024-11-03 06:00", ""),
        ("Date;Hour Ending;PRICE\n13.03.2024;1;0,11\n13.03.2024;2;0,12", "2024-03-13 05:00", ""),
        ("time (UTC),PRICE\n2024-03-13 00:00,$0.11\n2024-03-13 01:00,$0.12", "2024-03-13 00:00", ""),
    ],
)
def test_forms(tmp_path, caplog, text, first, warning):
    assert read(tmp_path, text)[PRICE].to_dict() == dict(
        zip(pd.date_range(first, periods=2, freq="h", tz="UTC"), [0.11, 0.12], strict=True)
    )
    assert warning in caplog.text if warning else not caplog.text


def test_a_series_in_cents_is_doubted_once(tmp_path, caplog):
    read(tmp_path, "time,PRICE\n2024-03-13 00:00,11\n2024-03-13 01:00,13")
    read_series(tmp_path / "prices.csv", ZONE)
    assert ["in cents a kWh, write 0.12" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no rows"),
        ("time,electricity_usd_kwh\n2023-01-01,1", "Did you mean 'electricity_usd_per_kwh'"),
        ("time,PRICE\n2023-01-01,0,03", "line 2 has 3 cells"),
        ("time,PRICE\n2023-01-01,3 cents", "the cell for 2023-01-01 00:00 is not a number"),
        ("time,PRICE\n01/02/2023,1", "'01/02/2023' may be .* Write the dates as 2023-07-10"),
        ("time,PRICE\n2023-01-01,1\n2023-01-01,2", "come again with another rate"),
        ("time,PRICE [$/MWh]\n2023-01-01,1", "not the unit in its name"),
        ("time,PRICE\n2023-01-01,1\n2023-13-01,2", "line 3, '2023-13-01'"),
    ],
)
def test_a_bad_series_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
