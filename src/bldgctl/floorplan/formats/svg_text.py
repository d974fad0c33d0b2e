"""The lettering of an SVG drawing, and where it stands."""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from bldgctl.floorplan.drawing import Text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CAPITAL, _ADVANCE = 0.72, 0.56
"""The height of a capital and the usual width of a letter, in ems."""

Matrix = NDArray[np.float64]


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def styled(element: Element, key: str, rules: dict[str, str] | None = None) -> str | None:
    """An element's own value of a property. `rules` are the declarations of each class."""
    classes = element.get("class", "").split() if rules else []
    for style in (element.get("style", ""), *((rules or {}).get(name, "") for name in classes)):
        if found := re.search(rf"(?<![\w-]){key}\s*:\s*([^;]+)", style):
            return found[1].strip()
    return element.get(key)


def svg_texts(root: Element, width: float, height: float) -> list[Text]:
    """Each line of text on a sheet that is drawn at this size."""
    box = _numbers(root.get("viewBox"))
    if len(box) != 4 or min(box[2:]) <= 0:
        return []
    zoom = min(width / box[2], height / box[3])
    left, top = (width - zoom * box[2]) / 2 - zoom * box[0], (height - zoom * box[3]) / 2 - zoom * box[1]
    rules: dict[str, str] = {}
    sheet = "".join(element.text or "" for element in root.iter() if local_name(element) == "style")
    for rule in sheet.split("}"):
        selectors, _, body = rule.partition("{")
        for name in re.findall(r"\.([\w-]+)", selectors):
            rules[name] = f"{body};{rules.get(name, '')}"
    found = _walk(root, np.array([[zoom, 0, left], [0, zoom, top], [0, 0, 1]]), 16.0, "start", rules)
    return [text for text in found if 0 <= text.x < width and 0 <= text.y < height and text.height > 0]


def _walk(parent: Element, outer: Matrix, size: float, anchor: str, rules: dict[str, str]) -> Iterator[Text]:
    for element in parent:
        tag = local_name(element)
        if tag not in ("g", "a", "switch", "text") or styled(element, "display", rules) == "none":
            continue
        matrix = outer @ _transform(element.get("transform", ""))
        own = _size(element, size, rules), styled(element, "text-anchor", rules) or anchor
        yield from (_lines if tag == "text" else _walk)(element, matrix, *own, rules)


def _lines(text: Element, matrix: Matrix, size: float, anchor: str, rules: dict[str, str]) -> Iterator[Text]:
    x = y = 0.0
    lines: list[tuple[float, float, float, str, list[str]]] = []
    for span in text.iter():
        if local_name(span) in ("title", "desc"):
            continue
        em = size if span is text else _size(span, size, rules)
        x = _length(span.get("x"), em, x)
        y = _length(span.get("y"), em, y) + _length(span.get("dy"), em, 0)
        if not lines or abs(y - lines[-1][1]) > 0.5 * em or not "".join(lines[-1][4]).strip():
            lines.append((x, y, em, styled(span, "text-anchor", rules) or anchor, []))
        lines[-1][4].append((span.text or "") + ("" if span is text else span.tail or ""))
    along, across = np.hypot(*matrix[:2, :2])
    for x, y, em, side, parts in lines:
        words = " ".join("".join(parts).split())
        length = _ADVANCE * em * len(words)
        middle = matrix @ [x + length * {"middle": 0, "end": -0.5}.get(side, 0.5), y - _CAPITAL * em / 2, 1]
        if words and np.isfinite(middle).all():
            yield Text(
                words=words,
                x=middle[0],
                y=middle[1],
                length=length * along,
                height=_CAPITAL * em * across,
                upright=bool(abs(matrix[1, 0]) > abs(matrix[0, 0])),
            )


def _size(element: Element, inherited: float, rules: dict[str, str]) -> float:
    short = re.search(r"[\d.]+(px|pt|em)", styled(element, "font", rules) or "")
    return _length(styled(element, "font-size", rules) or (short and short[0]), inherited, inherited)


def _length(text: str | None, em: float, otherwise: float) -> float:
    found = re.match(rf"\s*({_NUMBER})(em|%|pt|mm)?", text or "")
    units = {"em": em, "%": em / 100, "pt": 96 / 72, "mm": 96 / 25.4}
    return float(found[1]) * units.get(found[2], 1) if found else otherwise


def _numbers(text: str | None) -> list[float]:
    return [value for number in re.findall(_NUMBER, text or "") if math.isfinite(value := float(number))]


def _transform(text: str) -> Matrix:
    matrix = np.eye(3)
    for kind, arguments in re.findall(r"(\w+)\s*\(([^)]*)\)", text):
        values, step = _numbers(arguments), np.eye(3)
        if kind == "matrix" and len(values) == 6:
            step[:2] = np.reshape(values, (3, 2)).T
        elif kind == "translate":
            step[:2, 2] = [*values, 0, 0][:2]
        elif kind == "scale" and values:
            step[0, 0], step[1, 1] = values[0], values[-1]
        elif kind == "rotate" and values:
            cos, sin = math.cos(math.radians(values[0])), math.sin(math.radians(values[0]))
            pivot = np.array([*values[1:], 0, 0][:2])
            step[:2, :2] = [[cos, -sin], [sin, cos]]
            step[:2, 2] = pivot - step[:2, :2] @ pivot
        matrix = matrix @ step
    return matrix
