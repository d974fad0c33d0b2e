"""Room tags: which of a drawing's lettering names a room, and which is a note, a mark or a dimension."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from bldgctl.floorplan.drawing import Text
from bldgctl.floorplan.text.measures import area_m2, length_m

_INDOOR = (
    r"\w*rooms?|rm|office\w*|hall\w*|corr\w*|lobby|foyer|entry|vest\w*|reception|receiving|kitchen\w*|pantry|dining"
    r"|living|bed|bath|toil\w*|wc|lav|shower|men'?s?|women'?s?|laundry|util\w*|closet|clo|wic|stor|storage|store|stg"
    r"|garage|shop|workshop|lab|laboratory|class|conf|conference|meeting|lounge|library|study|studio|suite|den|gym"
    r"|jan|janitor|mech|mechanical|boiler|server|stairs?|stairwell|cafe\w*|break|copy|files|waiting|warehouse|ward"
    r"|\w*raum|\w*zimmer|buro|flur|diele|kuche|bad|lager|keller|wohnen|schlafen|essen|kind|treppenhaus"
    r"|salle|bureau|chambre|cuisine|sejour|couloir|entree|sdb|cellier|sala|salon|oficina|despacho|dormitorio|cocina"
    r"|bano|aseo|pasillo|comedor|aula|almacen|quarto|cozinha|banheiro|escritorio|camera|cucina|bagno|ufficio"
    r"|soggiorno|\w*kamer|keuken|kantoor|\w*huone|toimisto|keittio|\w*rum|kontor|kok|pokoj|biuro|kuchnia"
    r"|кабинет|комната|кухня|коридор|спальня|санузел|офис|зал"
)
_OPEN_PLAN = (
    r"hall\w*|corr\w*|lobby|foyer|entry|reception|receiving|kitchen\w*|dining|living|great|family|nook|lounge|waiting"
    r"|open|area|stairs?|cafe\w*|flur|diele|kuche|wohnen|essen|sejour|cuisine|couloir|entree|salon|comedor|cocina"
)
_OUTDOOR = (
    r"deck|patio|porch|stoop|terrace|balcony|verandah?|lanai|loggia|courtyard|yard|garden|driveway|carport|canopy"
    r"|roof|paving|sidewalk|outdoor|loading dock|open area|light ?well|(existing|adjacent) building"
    r"|\w*terrasse|balkon\w*|balcon|\w*hof|garten|jardin|terraza|terraco|terrazz[ao]|varanda|sacada|porche|parveke"
    r"|terassi|altan|taras|балкон|терраса|лоджия"
)
_NOTE = (
    r"walls?|doors?|windows?|panels?|beams?|columns?|above|below|typ|min|max|see|note|provide|to|at|in|on|with|w/|for"
    r"|slab|drain|access|hatch|line|scale|plan|level|floor|section|detail|elevation|up|dn|down|ramp|slope|ffl|aff"
)
_NUMBER = (
    r"#?(?:[A-Z]{1,3}[-.]?)?(?:\d{3,4}|\d{1,2}[A-Z]\d{2,3}|\d{1,2}[.-]\d{2,3})(?:[.-]\d{1,3})?[A-Za-z]?"
    r"|[A-Z][.-]?\d\d"
)


@dataclass(frozen=True)
class Tag:
    """Lines of text that stand together. The point is in pixels of the drawing."""

    x: float
    y: float
    number: str = ""
    words: str = ""
    area_m2: float | None = None
    outdoor: bool = False
    sure: bool = False
    """It names a space. The others may do, if a room has nothing better."""

    @property
    def name(self) -> str:
        return f"{self.number} {self.words}".strip()

    @property
    def indoor(self) -> bool:
        return self.sure and not self.outdoor

    @property
    def open_plan(self) -> bool:
        """Such a room often shares its air with the next."""
        return _has(_OPEN_PLAN, self.words)


@lru_cache(maxsize=8)
def find_tags(texts: tuple[Text, ...]) -> tuple[Tag, ...]:
    tags = [tag for lines in _stacked(_joined(texts)) if (tag := _tag(lines))]
    families: dict[str, list[Tag]] = {}
    for tag in tags:
        families.setdefault(_family(tag.number), []).append(tag)
    found = []
    for family, members in families.items():
        if family and _is_series([tag.number for tag in members]):
            found += [replace(tag, sure=True) for tag in members]
        else:
            # Numbers that mostly stand alone, and are no series, are the marks of doors or windows.
            marks = sum(not tag.sure for tag in members) > len(members) / 2
            found += [replace(tag, number="") if marks else tag for tag in members if tag.words]
    return tuple(found)


def is_outdoor(name: str) -> bool:
    """Whether a space of this name is open air. A roof terrace is, and a roof ladder is not."""
    describes = _has(r"(roof|deck|garden|yard|canopy) (?!terrace|deck|garden|area)[a-z]{3,}", name)
    return _has(_OUTDOOR, name) and not describes and not _has(_INDOOR, name)


def plain(words: str) -> str:
    """In lower case, with no accents or full stops."""
    letters = unicodedata.normalize("NFD", words.casefold().replace(".", ""))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _has(pattern: str, words: str) -> bool:
    return bool(re.search(rf"(?<!\w)(?:{pattern})(?!\w)", plain(words)))


def _tag(lines: Sequence[Text]) -> Tag | None:
    number, area, words, mark = "", None, list[str](), False
    for line in lines:
        text = line.words.strip("()—–- ")
        if found := area_m2(text):
            area = area or found
        elif re.fullmatch(_NUMBER, text):
            number = number or text.lstrip("#")
        elif (
            sum(map(str.isalpha, text)) >= 2
            and not length_m(text)
            and re.fullmatch(r"[\w .,/&'+#()-]+", text)
        ) or (text.isdigit() and len(text) <= 2 and (words or len(lines) == 1)):
            words.append(text)
        else:
            mark = True
    name = " ".join(words).replace("/ ", "/")
    if not number and (within := re.search(rf"(?<!\S)(?:{_NUMBER})(?!\S)", name)):
        number, name = within[0].lstrip("#"), " ".join(name.replace(within[0], " ", 1).split()).strip(" -")
    if len(name.split()) > 4 or len(name) > 40 or (_has(_NOTE, name) and not (area or _is_walk_in(name))):
        return None
    if not (name or number) or (mark and not area and len(name) < 4):
        return None  # the bubble of a section or a detail
    outdoor = is_outdoor(name)
    sure = bool(outdoor or area or _has(_INDOOR, name) or (number and sum(map(str.isalpha, name)) > 3))
    x, y = np.mean([(line.x, line.y) for line in lines], axis=0).tolist()
    return Tag(x=x, y=y, number=number, words=name, area_m2=area, outdoor=outdoor, sure=sure)


def _is_walk_in(name: str) -> bool:
    return _has(r"walk[ -]in|check[ -]in", name)


def _family(number: str) -> str:
    return re.sub(r"\d", "0", number.rstrip("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"))


def _is_series(numbers: list[str]) -> bool:
    """Room numbers differ and lie close together. Door sizes repeat, and dimensions scatter."""
    values = np.unique([int(re.sub(r"\D", "", number)) for number in numbers])
    once = sum(count == 1 for count in Counter(numbers).values())
    close = len(values) == 1 or np.median(np.diff(values)) <= 4
    return len(numbers) >= 2 and once >= 0.6 * len(numbers) and bool(close)


def _frame(texts: Sequence[Text]) -> np.ndarray:
    """For each text: how far along and down it is, as it is read; and a third value that parts the turned."""
    return np.array([(-t.y, t.x, 1e9) if t.upright else (t.x, t.y, 0) for t in texts]).reshape(-1, 3)


def _chained(texts: Sequence[Text], axis: int, reach: Sequence[float]) -> list[list[Text]]:
    """Texts in runs, along a line (axis 0) or down a stack (axis 1)."""
    points = _frame(texts)
    tree, runs, taken = KDTree(points), [], set()
    for first in np.argsort(points[:, axis], kind="stable").tolist():
        run, here = [], None if first in taken else first
        while here is not None:
            taken.add(here)
            run.append(texts[here])
            near = [
                (step[axis], other)
                for other in tree.query_ball_point(points[here], reach[here])
                if other not in taken
                and _next_to(texts[here], texts[other], step := points[other] - points[here], axis)
            ]
            here = min(near)[1] if near else None
        runs += [run] * bool(run)
    return runs


def _next_to(first: Text, second: Text, step: np.ndarray, axis: int) -> bool:
    height = max(first.height, second.height)
    if min(first.height, second.height) < 0.45 * height:
        return False
    if axis == 0:
        gap = step[0] - (first.length + second.length) / 2
        apart = min(len(first.words), len(second.words)) > 2 and first.words[-1].isdigit()
        return step[0] > 0 and abs(step[1]) < 0.5 * height and abs(gap) < 0.5 * height and not apart
    return (
        0.7 * height < step[1] < 2.7 * height
        and abs(step[0]) < 0.3 * max(first.length, second.length) + height
    )


def _joined(texts: Sequence[Text]) -> list[Text]:
    """Some programs write each word or figure of a line as a text of its own."""
    lines = []
    for run in _chained(texts, 0, [text.length + 6 * text.height for text in texts]):
        words = re.sub(r"(?<=\d) ?([.,]) (?=\d)", r"\1", " ".join(text.words for text in run))
        x, y = (run[0].x + run[-1].x) / 2, (run[0].y + run[-1].y) / 2
        whole = {"words": words, "x": x, "y": y, "length": sum(text.length for text in run)}
        lines.append(run[0].model_copy(update=whole) if run[1:] else run[0])
    return lines


def _stacked(texts: Sequence[Text]) -> list[list[Text]]:
    return _chained(texts, 1, [text.length / 2 + 6 * text.height for text in texts])
