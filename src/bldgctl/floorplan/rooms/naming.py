"""What a drawing's room tags say of the rooms that were found: their names, and which are open air."""

from collections.abc import Sequence

import numpy as np

from bldgctl.floorplan.strokes.masks import Labels
from bldgctl.floorplan.text.tags import Tag


def tags_by_room(room: Labels, zoom: float, tags: Sequence[Tag]) -> dict[int, list[Tag]]:
    """The tags in each room; under 0, those outside. `zoom` is pixels of `room` to a pixel of the drawing."""
    held: dict[int, list[Tag]] = {}
    for tag in tags:
        row, column = int(tag.y * zoom), int(tag.x * zoom)
        if 0 <= row < room.shape[0] and 0 <= column < room.shape[1]:
            held.setdefault(int(room[row, column]), []).append(tag)
    return held


def room_names(held: dict[int, list[Tag]]) -> dict[int, str]:
    """The printed name of each room that has one. A room with several tags takes up to three of them."""
    names = {}
    # Beside real tags, a figure or two that stands alone is the bubble of a grid line.
    shortest = 3 if sum(tag.indoor for tags in held.values() for tag in tags) >= 3 else 1
    for label, tags in held.items():
        sure = list(
            dict.fromkeys(tag.name for tag in sorted(tags, key=lambda tag: -(tag.area_m2 or 0)) if tag.indoor)
        )
        others = [tag.name for tag in tags if len(tag.name) >= shortest]
        if label and (sure or len(others) == 1):
            names[label] = " + ".join(sure[:3]) or others[0]
    return names


def open_air(room: Labels, held: dict[int, list[Tag]]) -> dict[int, Tag]:
    """The spaces whose only tags are a deck's, a courtyard's or the like."""
    areas = np.bincount(room.ravel())
    return {
        label: next(tag for tag in tags if tag.outdoor)
        for label, tags in held.items()
        if label
        and any(tag.outdoor for tag in tags)
        and not any(tag.indoor for tag in tags)
        and areas[label] < 0.5 * areas[1:].sum()
    }


def rivals(tags: Sequence[Tag]) -> list[Tag]:
    """Of the tags in one room, those that name rooms which are seldom open to one another."""
    closed = {tag.name: tag for tag in tags if tag.indoor and not tag.open_plan}
    shared = [tag for tag in tags if tag.indoor and tag.open_plan]
    return [*closed.values(), *shared[:1]]


def misfit(held: dict[int, list[Tag]]) -> float:
    """The share of the indoor tags that are outside, or share a room with a rival."""
    total = sum(tag.indoor for tags in held.values() for tag in tags)
    wrong = sum(max(0, len(rivals(tags)) - (label > 0)) for label, tags in held.items())
    return wrong / total if total >= 3 else 0.0
