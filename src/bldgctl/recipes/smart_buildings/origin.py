"""What a building's directory records of the archive that it came from."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bldgctl.building.directory import TELEMETRY, Building
from bldgctl.building.files import sha256, write_json
from bldgctl.recipes.smart_buildings.files import Partition

ARCHIVE = "archive.json"
PAPER_TS_MAE_C = {"train": 0.717, "validation": 0.566}
"""The closed-loop errors that Goldfeder et al. give for SB1, on the split in its recipe."""
PUBLISHED_ROWS = {"2022_a": 51852, "2022_b": 53292, "2023_a": 51852, "2023_b": 52716, "2024_a": 52140}
PUBLISHED_OBSERVATIONS = 1198


class Origin(NamedTuple):
    published_sb1: bool
    """The telemetry is that of the real SB1 archive, and has not been changed since it was fetched."""
    estimated_energy: tuple[str, ...]
    """Telemetry columns that the archive computed from other readings. They are not meters."""


def is_published_sb1(partitions: Sequence[Partition]) -> bool:
    """Whether the partitions have the names and sizes that google/sbsim's tests give for SB1.

    The archive's checksum is not published.
    """
    return all(
        not partition.synthetic
        and partition.folder.split("/")[-2] == "sb1"
        and len(partition.observations.times) == PUBLISHED_ROWS.get(partition.folder.split("/")[-1])
        and len(partition.observations.columns) == PUBLISHED_OBSERVATIONS
        for partition in partitions
    )


def record_origin(building: Building, published_sb1: bool, estimated_energy: Iterable[str]) -> None:
    """Call it once the telemetry is stored."""
    record = {"published_sb1": published_sb1, "estimated_energy": sorted(estimated_energy)}
    write_json(building.path / ARCHIVE, record | {"telemetry": sha256(building.path / TELEMETRY)})


def read_origin(building: Building) -> Origin:
    """For any building. One that came from no archive is not SB1, and has no estimates."""
    record, telemetry = building.read_result(ARCHIVE), building.path / TELEMETRY
    if record is None or not telemetry.exists():
        return Origin(published_sb1=False, estimated_energy=())
    return Origin(
        published_sb1=record["published_sb1"] and record["telemetry"] == sha256(telemetry),
        estimated_energy=tuple(record["estimated_energy"]),
    )
