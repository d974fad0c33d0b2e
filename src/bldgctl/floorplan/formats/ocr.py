"""Reading the lettering of a picture, with RapidOCR and the models in its wheel."""

import logging
import os
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bldgctl.floorplan.drawing import Drawing, Text
from bldgctl.floorplan.strokes.masks import Image, components, resized

log = logging.getLogger(__name__)

SEARCHED_PIXELS = 2_500_000
"""Lettering is looked for in a picture of at most this size, and then read at full size."""
MAX_LINES = 400
SURE = 0.8


def with_lettering(drawing: Drawing) -> Drawing:
    """The drawing with its text, if its file held none: a scan, or letters that were turned into lines."""
    if drawing.coded or drawing.modelled or len(drawing.texts) >= 3 or not _has_letters(drawing.image):
        return drawing
    if not available():
        log.info(
            "To read the room names and scale printed on %s, install the ocr extra: pip install '.[ocr]'",
            drawing.source,
        )
        return drawing
    texts = tuple(_read(drawing.image, drawing.zoom))
    return replace(drawing, texts=texts) if len(texts) > len(drawing.texts) else drawing


def available() -> bool:
    return all(find_spec(name) for name in ("rapidocr", "onnxruntime"))


def _has_letters(image: Image) -> bool:
    """Whether it has several marks of a letter's size. It spares a bare plan the search."""
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    stats = components(cv2.absdiff(grey, np.full_like(grey, np.median(grey[::8, ::8]))) > 70, 8)[1]
    sides = stats[:, 2:4].max(axis=1)
    return bool(np.count_nonzero((sides >= 5) & (sides < max(grey.shape) / 15)) >= 6)


@cache
def _engine() -> Any:
    # ONNX Runtime reports its use to its maker unless this is set before it starts.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import rapidocr

    # With the models named, nothing is downloaded.
    models = Path(rapidocr.__file__).parent / "models"
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return rapidocr.RapidOCR(
        params={
            "Global.log_level": "critical",
            "Global.max_side_len": 8000,
            "Det.limit_side_len": 320,
            "Det.model_path": str(max(models.glob("*_det_*.onnx"))),
            "Rec.model_path": str(max(models.glob("*_rec_*.onnx"))),
            "Rec.rec_img_shape": [3, 48, 64],
            "EngineConfig.onnxruntime.intra_op_num_threads": min(cores, 4),
        }
    )


def _read(image: Image, zoom: float) -> list[Text]:
    engine = _engine()
    size = min(1.0, (SEARCHED_PIXELS / image[..., 0].size) ** 0.5)
    found = engine(resized(image, size)[..., ::-1].copy(), use_det=True, use_cls=False, use_rec=False).boxes
    lines = []
    for corners in [] if found is None else np.asarray(found, np.float32) / size:
        width, height = np.linalg.norm(corners[[1, 3]] - corners[0], axis=1)
        upright = bool(height > 1.4 * width)
        if upright:  # drawings are read from the bottom and from the right
            corners, width, height = np.roll(corners, 1, axis=0), height, width
        if height >= 5 and width < 16 * height:
            lines.append((corners, float(width), float(height), upright))
    lines = sorted(lines, key=lambda line: line[1] / line[2])[:MAX_LINES]
    crops = []
    for corners, width, height, _ in lines:
        flat = np.array([(0, 0), (width, 0), (width, height)], np.float32)
        matrix = cv2.getAffineTransform(corners[:3].astype(np.float32), flat)
        crop = cv2.warpAffine(image, matrix, (round(width), round(height)), borderMode=cv2.BORDER_REPLICATE)
        crops.append(crop[..., ::-1].copy())
    if not crops:
        return []
    read = engine.recognize_txt(crops)
    texts = []
    for (corners, width, height, upright), words, score in zip(lines, read.txts, read.scores, strict=True):
        if score >= SURE and words.strip():
            x, y = corners.mean(axis=0).tolist()
            # The box that is found has a margin all round.
            length, tall = max(width - 0.3 * height, 1) / zoom, 0.6 * height / zoom
            texts.append(
                Text(words=words.strip(), x=x / zoom, y=y / zoom, length=length, height=tall, upright=upright)
            )
    return texts
