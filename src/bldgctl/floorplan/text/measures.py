"""Lengths, areas and scales as drawings print them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bldgctl.floorplan.drawing import Text

INCH_M = 0.0254
RATIOS = (10, 20, 25, 50, 75, 100, 125, 150, 200, 250, 300, 400, 500, 750, 1000)
"""The metric scales that plans are drawn at."""

_MARKS = str.maketrans("’′´”″–—×", "'''\"\"--x")
_INCHES = r"(?:(\d{1,2})(?![\d/]))?[ -]*(?:(\d{1,2})/(\d{1,2}))?"
_DECIMAL = r"\d+(?:[.,]\d+)?"


def length_m(words: str) -> float | None:
    """Of 12' - 6 1/2", 3.60, 3,60 m or 3600. Whole numbers are taken as millimetres."""
    words = words.translate(_MARKS).strip().lower()
    if found := re.fullmatch(rf"(\d+) ?' ?-? ?{_INCHES} ?(?:\"|'')?", words):
        feet, inches, over, under = (int(part or 0) for part in found.groups())
        return (12 * feet + inches + over / (under or 1)) * INCH_M
    if found := re.fullmatch(rf"({_DECIMAL}) ?(m|cm|mm)?", re.sub(r"(?<=\d) (?=\d{3}\b)", "", words)):
        unit = found[2] or ("mm" if found[1].isdigit() else "m")
        return float(found[1].replace(",", ".")) * {"m": 1, "cm": 0.01, "mm": 0.001}[unit]
    return None


def area_m2(words: str) -> float | None:
    """Of 217 SF, 18,9 m², or a room's two sides such as 13'8 x 14'."""
    words = words.translate(_MARKS).strip().lower()
    if found := re.search(r"(\d[\d,]*(?:\.\d+)?) ?(?:s\.?f\.?|sq\.? ?ft\.?|ft ?[²2])$", words):
        return float(found[1].replace(",", "")) * (12 * INCH_M) ** 2
    if found := re.search(rf"({_DECIMAL}) ?(?:[mм] ?[²2]|sq\.? ?m\.?|qm|mq|㎡)$", words):
        return float(found[1].replace(",", "."))
    sides = [length_m(side) or 0 for side in words.split("x")]
    return math.prod(sides) if len(sides) == 2 and min(sides) > 0.5 else None


def printed_ratios(texts: Sequence[Text]) -> list[float]:
    """The n of each printed scale 1:n that suits a floor plan, the commonest first."""
    found: Counter[float] = Counter()
    for text in texts:
        words = text.words.translate(_MARKS)
        # A ramp's slope is printed in the same way.
        if not re.search(r"slope|fall|ramp|grad|gefälle|pente", words, re.I):
            found.update(
                n
                for n in map(int, re.findall(r"(?<![\d:./])1 ?[:/] ?(\d{2,4})\b(?![:/\"])", words))
                if n in RATIOS
            )
        for over, under, feet in re.findall(r"(\d+)(?:/(\d+))? ?\" ?= ?(\d+) ?'", words):
            found[12 * int(feet) * int(under or 1) / max(int(over), 1)] += 1
    return [ratio for ratio, _ in found.most_common() if 20 <= ratio <= 1000]


def dimensioned_scale(texts: Sequence[Text]) -> tuple[float, int] | None:
    """Metres a pixel from strings of dimensions, and the number of pairs that agree on it.

    Each figure stands at the middle of its length, so two neighbours are half their sum apart.
    """
    votes = []
    for upright in (False, True):
        figures = sorted(
            (*((text.x, text.y) if upright else (text.y, text.x)), text.height, length)
            for text in texts
            if text.upright == upright and (length := length_m(text.words))
        )
        rows: list[list[tuple[float, float]]] = []
        last = -math.inf
        for across, along, height, length in figures:
            if across - last > 0.4 * height:
                rows.append([])
            rows[-1].append((along, length))
            last = across
        for (here, first), (there, second) in (pair for row in rows for pair in pairwise(sorted(row))):
            if there > here:
                votes.append(((first + second) / 2 / (there - here), first + second))
    if not votes:
        return None
    scales, sums = np.array(votes).T
    agreed = max((np.abs(np.log(scales / scale)) < 0.02 for scale in scales[:2000]), key=np.count_nonzero)
    # Evenly spaced room numbers agree too, but are all of one size and have no unit.
    feet = (
        sum("'" in text.words.translate(_MARKS) and bool(length_m(text.words)) for text in texts)
        > agreed.sum()
    )
    if agreed.sum() < max(3, 0.25 * len(scales)) or (
        not feet and sums[agreed].max() < 1.25 * sums[agreed].min()
    ):
        return None
    scale = float(np.median(scales[agreed]))
    # Whole numbers were read as millimetres. If that makes them too short for rooms, they are centimetres.
    in_centimetres = np.median(sums[agreed]) < 1.6 and not feet
    return scale * (10 if in_centimetres else 1), int(agreed.sum())
