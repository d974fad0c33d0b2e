"""`report`: one page, and its pictures, from whatever stages have run."""

import logging
import os
import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from PIL import Image

from bldgctl import __version__
from bldgctl.building.directory import CALIBRATION, Building, Root, open_building
from bldgctl.building.files import atomic, write_text
from bldgctl.building.outputs import replacing
from bldgctl.control.policies.file import FOLDER
from bldgctl.control.policies.registry import LEARNT
from bldgctl.control.results import EVALUATION, RECOMMENDATION
from bldgctl.errors import InputError
from bldgctl.field.trial.verify import VERIFICATION
from bldgctl.progress import progress
from bldgctl.report.page import Blocks, Paragraph, Picture, Png, Section, render
from bldgctl.report.sections.calibration import calibration_blocks
from bldgctl.report.sections.neural import TITLES, network_blocks
from bldgctl.report.sections.overview import data_blocks, plan_blocks
from bldgctl.report.sections.policies import evaluation_blocks, training_blocks
from bldgctl.report.sections.summary import change_blocks, saving_blocks, trust_blocks
from bldgctl.report.sections.trial import trial_blocks
from bldgctl.report.style import drawing, short, sign
from bldgctl.status import status
from bldgctl.twin.neural import model_file

log = logging.getLogger(__name__)

REPORT = "report.html"
_SOFTWARE = "bldgctl report"
_CSS_PX_PER_IN = 100


class _ReportPart(NamedTuple):
    section: Section
    blocks: Callable[[], Blocks] | None
    """None if it has not run."""


def report(
    name: str | None = None, *, out: str | os.PathLike[str] | None = None, root: Root = None
) -> dict[str, Any]:
    """Write a self-contained HTML page, and its pictures as PNG files in a folder beside it.

    Args:
        name: The building; by default the one last worked on.
        out: A file or a folder; by default `report.html` in the building's directory.
        root: The folder of buildings.

    Returns:
        The paths of the page, as `out`, and of its `pictures`.
    """
    building = open_building(name, root)
    page = building.path if out is None else Path(out)
    page = page / REPORT if page.is_dir() else page
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {page} is neither a folder nor an HTML file. End the name with .html.")
    inside = page.resolve().is_relative_to(building.path.resolve())
    named = nullcontext() if out is None else replacing(building, page, ".html")
    with building.writing() if inside else nullcontext(), named:
        return _write(building, status(building.name, root=root), page)


def _write(building: Building, state: Mapping[str, Any], page: Path) -> dict[str, Any]:
    stages, warnings = list(_stages(building, state)), []
    done = [(section, blocks) for section, blocks in stages if blocks is not None]
    with drawing(), progress("Drawing the report", len(done)) as advance:
        for section, blocks in done:
            warnings += _fill(section, blocks, building.name)
            advance(1)
    opening = _opening(building, state, warnings)
    for warning in warnings:
        log.warning("%s", warning)

    sections = [section for section, _ in done]
    synthetic = any(section.data == "synthetic" for section in (*opening, *sections))
    html = render(
        name=building.name,
        version=__version__,
        timezone=state["timezone"],
        made=f"{pd.Timestamp.now(state['timezone']):%Y-%m-%d %H:%M}",
        synthetic=synthetic,
        opening=opening,
        sections=sections,
        missing=[section for section, blocks in stages if blocks is None],
    )
    write_text(page, html)
    pictures = [block for section in sections for block in section.blocks if isinstance(block, Png)]
    files = _save(pictures, page.with_name(f"{page.stem}-pictures"))
    building.remember()
    return {
        "name": building.name,
        "out": str(page),
        "pictures": list(map(str, files)),
        "sections": [section.key for section in sections],
        "stale": [section.key for section in sections if section.stale],
        "synthetic": synthetic,
        "warnings": warnings,
    }


def _opening(building: Building, state: Mapping[str, Any], warnings: list[str]) -> list[Section]:
    """The summary at the top of the page, once there is a result to summarise."""
    name, results = shlex.quote(building.name), {result["file"]: result for result in state["results"]}
    if not any((building.path / file).exists() for file in (CALIBRATION, RECOMMENDATION, EVALUATION)):
        return []
    saving = EVALUATION if EVALUATION in results else RECOMMENDATION
    sections = []
    for title, blocks, file, verb in (
        ("Can this be trusted?", trust_blocks, CALIBRATION, "calibrate"),
        ("What to change", change_blocks, RECOMMENDATION, "recommend"),
        ("What it saves", saving_blocks, saving, "evaluate" if saving == EVALUATION else "recommend"),
    ):
        found = results.get(file, {"data": None, "why": []})
        sections.append(
            Section(verb, title, data=found["data"], stale=found["why"], command=f"bldgctl {verb} {name}")
        )
        said = _fill(sections[-1], partial(blocks, building), building.name)
        if blocks is change_blocks:  # the other files have later sections, which warn of them
            warnings += said
    return sections


def _stages(building: Building, state: Mapping[str, Any]) -> Iterator[_ReportPart]:
    name, results = shlex.quote(building.name), {result["file"]: result for result in state["results"]}

    def of_file(file: str, key: str, title: str, verb: str, blocks: Callable[[], Blocks]) -> _ReportPart:
        found = results.get(file, {"data": None, "why": ["it cannot be read"]})
        section = Section(
            key, title, data=found["data"], stale=found["why"], command=f"bldgctl {verb} {name}"
        )
        return _ReportPart(section, blocks if (building.path / file).exists() else None)

    yield _ReportPart(
        Section("plan", "Plan", command=f"bldgctl onboard PLAN --name {name}"),
        state["rooms"] and partial(plan_blocks, building, state),
    )
    logged = state["telemetry"]
    yield _ReportPart(
        Section("data", "Data", logged and logged["data"], command=f"bldgctl import {name} FILE"),
        logged and partial(data_blocks, building, state),
    )
    yield of_file(
        CALIBRATION, "calibration", "Calibration", "calibrate", partial(calibration_blocks, building)
    )
    for kind, title in TITLES.items():
        stage = of_file(
            model_file(kind), kind, title, f"train {kind}", partial(network_blocks, building, kind)
        )
        if stage.blocks or kind == "modnn":
            yield stage
    policies = [Path(file).stem for file in results if file.startswith(f"{FOLDER}/")]
    for index, policy in enumerate(policies or ["sac"], 1):
        file = f"{FOLDER}/{policy}.safetensors"
        key = f"policy-{policy if re.fullmatch(r'[a-z][a-z0-9_]{0,39}', policy) else index}"
        verb = f"train {policy if policy in LEARNT else 'sac'}"
        yield of_file(file, key, f"Policy: {policy}", verb, partial(training_blocks, building, file, key))
    yield of_file(EVALUATION, "evaluation", "Evaluation", "evaluate", partial(evaluation_blocks, building))
    if (building.path / VERIFICATION).exists():
        yield of_file(VERIFICATION, "trial", "Trial", "verify", partial(trial_blocks, building))


def _fill(section: Section, blocks: Callable[[], Blocks], name: str) -> list[str]:
    """Draw a section's blocks, and return its warnings. One damaged result does not cost the whole page."""
    try:
        for block in blocks():
            section.blocks.append(_png(block, section, name) if isinstance(block, Picture) else block)
    except InputError as error:
        problem = str(error)
    except (KeyError, TypeError) as error:
        problem = f"Its file is damaged or incomplete ({error!r}). Run `{section.command}` again."
    else:
        stale = f"{section.title} is stale: {'; '.join(section.stale)}. Run `{section.command}` to renew it."
        return [stale] if section.stale else []
    section.blocks = [Paragraph(f"This cannot be shown. {problem}", warning=True)]
    return [f"{section.title} is left out. {problem}"]


def _png(picture: Picture, section: Section, name: str) -> Png:
    figure, content = picture.figure, BytesIO()
    footer = " · ".join([short(name), *section.marks])
    sign(figure, picture.title, footer, warn=section.data == "synthetic" or bool(section.stale))
    figure.savefig(
        content, format="png", metadata={"Software": _SOFTWARE, "Title": picture.name, "Description": footer}
    )
    width_px = round(figure.get_figwidth() * _CSS_PX_PER_IN)
    return Png(
        name=picture.name,
        title=picture.title,
        caption=picture.caption,
        width_px=width_px,
        content=content.getvalue(),
    )


def _save(pictures: Sequence[Png], folder: Path) -> list[Path]:
    """Write the pictures, and remove those of an earlier report that this one lacks."""
    files = [folder / f"{picture.name}.png" for picture in pictures]
    for file, picture in zip(files, pictures, strict=True):
        with atomic(file) as scratch:
            scratch.write_bytes(picture.content)
    for file in set(folder.glob("*.png")) - set(files):
        with suppress(OSError):
            with Image.open(file) as image:
                ours = image.info.get("Software") == _SOFTWARE and image.info.get("Title") == file.stem
            if ours:
                file.unlink()
    return files
