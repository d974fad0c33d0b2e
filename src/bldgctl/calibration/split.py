"""Which times are fitted on, and which are held out."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building.times import Span, parse_span
from bldgctl.errors import InputError
from bldgctl.telemetry.table import Telemetry
from bldgctl.twin.history.record import History, require_zone_temperatures
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)

HELD_OUT = 0.25
"""The share of the data that a guessed split validates on."""


class Split(NamedTuple):
    train: tuple[Span, ...]
    validation: tuple[Span, ...]


def choose_split(
    twin: Twin,
    telemetry: Telemetry,
    train: Sequence[str] | None = None,
    validate: Sequence[str] | None = None,
) -> Split:
    """The spans that flags give, else those in building.yaml, else a guess. Each is cut to the data."""
    timezone, stated = twin.config.timezone, twin.config.split
    times = require_zone_temperatures(twin, telemetry).dropna(how="all").index.tz_convert(timezone)
    data = Span(times[0], times[-1] + telemetry.step)

    def readings(span: Span) -> pd.DatetimeIndex:
        return times[times.searchsorted(span.start) : times.searchsorted(span.end)]

    def parse(texts: Sequence[str], flag: str) -> tuple[Span, ...]:
        spans = [parse_span(text, timezone) for text in texts]
        for text, span in zip(texts, spans, strict=True):
            if len(readings(span)) < 2:
                raise InputError(
                    f"{flag} {text} has no zone temperatures to compare with. They run from {data}; "
                    f"`bldgctl status {twin.building.name}` lists the best spans."
                )
        return _joined(
            [Span(max(span.start, data.start.normalize()), min(span.end, data.end)) for span in spans]
        )

    if not train and stated.train:
        usable = all(
            len(readings(parse_span(text, timezone))) > 1 for text in (*stated.train, *stated.validation)
        )
        if not usable:
            log.warning("The split in building.yaml lies outside the data, so it is not used.")
        elif not validate or "none" in validate:
            train, validate = stated.train, validate or stated.validation or ["none"]
    if validate and "none" in validate and len(validate) > 1:
        raise InputError("--validate none cannot go with other validation spans. Keep one or the other.")
    fitted = parse(train or (), "--train")
    held = parse([text for text in validate or () if text != "none"], "--validate")

    if not validate:
        later = readings(Span(fitted[-1].end, data.end)) if fitted else times
        held = (Span(later[0] if fitted else _last_quarter(later), data.end),) if len(later) > 3 else ()
    if not fitted:
        edges = [data.start, *(time for span in held for time in span), data.end]
        fitted = tuple(
            Span(*pair)
            for pair in zip(edges[::2], edges[1::2], strict=True)
            if len(readings(Span(*pair))) > 1
        )
        if not fitted:
            raise InputError(f"No data is left to train on: it runs from {data}. Validate on less of it.")
    if not train or not validate:
        said = (" ".join(map(str, spans)) or "nothing" for spans in (fitted, held))
        log.info("Training on %s and validating on %s. Set these with --train and --validate.", *said)
    for span in fitted:
        if clash := next((other for other in held if span.overlaps(other)), None):
            raise InputError(
                f"--train {span} overlaps --validate {clash}. Keep validation data out of training."
            )
    return Split(fitted, held)


def fold_of_rows(record: History, spans: Sequence[Span], folds: int) -> NDArray[np.intp]:
    """Time is cut into blocks with equal numbers of readings, which are dealt to the folds in turn: two to
    each if they are then two days long, and otherwise one.
    """
    read = record.within(spans) & ~np.isnan(record.recorded.zone_c).all(1)
    blocks = folds * (2 if read.sum() >= 4 * folds * record.warm_up else 1)
    return np.maximum(np.cumsum(read) - 1, 0) * blocks // read.sum() % folds


def _joined(spans: list[Span]) -> tuple[Span, ...]:
    """In order, with those that overlap made one."""
    joined: list[Span] = []
    for span in sorted(spans):
        if joined and span.overlaps(joined[-1]):
            span = Span(joined[-1].start, max(joined.pop().end, span.end))
        joined.append(span)
    return tuple(joined)


def _last_quarter(times: pd.DatetimeIndex) -> pd.Timestamp:
    """Where the last quarter of the readings begins: at a midnight, if one is near enough."""
    cut = times[int(len(times) * (1 - HELD_OUT))]
    at = int(times.tz_localize(None).searchsorted(cut.tz_localize(None).normalize()))
    return times[at] if at >= 0.45 * len(times) else cut
