"""Any table of times and numbers, such as prices, read as trend logs are but with no meaning given to it."""

import re
import tempfile
from pathlib import Path

from bldgctl.errors import InputError
from bldgctl.telemetry.notes import Notes
from bldgctl.telemetry.readers.shapes import find_tracks
from bldgctl.telemetry.readers.sheets import read_sheets
from bldgctl.telemetry.readers.sources import find_sources
from bldgctl.telemetry.timestamps.align import Trend, place_in_time

# Such a table is named in a settings file, so the flags of `import` cannot be given for it.
_CURES = {
    r"Say which with --dates.*": "Write the dates as 2023-07-10.",
    r"Say which with --decimal.*": "Write decimals with a point, and no thousands separator.",
    r"(?:If the logger|Give --clock).*": "Add an offset, such as -05:00, to each time.",
    r"Name it under `time:`.*": "Head that column `time`.",
    r", or set --encoding| If names look wrong, set --encoding\.| \((?:see )?--\w+\)": "",
}


def read_table(path: Path, timezone: str) -> tuple[list[Trend], list[str]]:
    """Each column's readings, and the warnings. Stamps that name no zone are local to `timezone`."""
    notes = Notes()
    try:
        with tempfile.TemporaryDirectory(prefix="bldgctl-") as scratch:
            tracks = [
                track
                for source in find_sources([path], Path(scratch), notes)
                for sheet in read_sheets(source, Path(scratch), notes, encoding=None, decimal=None)
                for track in find_tracks(sheet, ())
            ]
        trends = list(place_in_time(tracks, timezone, notes, order=None, clock_name=None))
        if lost := [
            line
            for warning in notes.sentences()
            for line in warning.split("\n")
            if "no readable time" in line
        ]:
            raise InputError(lost[0].strip().replace("left out", "it has") + " Correct or remove it.")
    except InputError as error:
        raise InputError(without_flags(str(error))) from None
    return trends, [without_flags(warning) for warning in notes.sentences()]


def without_flags(message: str) -> str:
    for pattern, cure in _CURES.items():
        message = re.sub(pattern, cure, message)
    return message
