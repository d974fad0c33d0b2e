"""What a layer holds, from its name: the AIA and ISO 13567 codes, IFC classes, and plain words."""

import logging
import re
import unicodedata
from collections.abc import Callable, Mapping
from enum import Enum
from functools import lru_cache
from pathlib import Path

import numpy as np

from bldgctl.floorplan.strokes.masks import Image

log = logging.getLogger(__name__)


class Role(Enum):
    WALL = "walls"
    DOOR = "doors"
    GLAZING = "glazing"
    OPENING = "doors and windows"
    CLUTTER = "left out"
    UNKNOWN = "unknown"


# The first role that a word of the name fits wins, so A-WALL-IDEN is annotation and A-WALL-CURT is glazing.
_WORDS = (
    (
        Role.CLUTTER,
        r"anno\w*|iden|dims?|dimension\w*|bemass\w*|cot[ae]s?|cotation\w*|te?xt\w*|notes?|tags?|labels?|leaders?"
        r"|grids?|achsen?|ejes?|eixos?|ttlb|title\w*|legend\w*|defpoints|viewports?|demo|demoli\w+"
        r"|stem|foot(er|ing)s?|fndn|foundations?|headers?|beams?|ovhd|overhead|above|below|clng|ceilings?",
    ),
    (
        Role.GLAZING,
        r"glaz\w*|glass?|curt|curtain\w*|cwmg|wind?|windows?|wdw|fenster\w*|fenetres?|ventanas?|janelas?"
        r"|finestr[ae]|ramen|kozijn\w*|ikkuna\w*|fonster|vindue?r?|okn[ao]|окн[ао]|витраж\w*",
    ),
    (
        Role.DOOR,
        r"doors?|tur|turen|tuer(en)?|port[aes]s?|puertas?|deur(en)?|ovi|ovet|dorr(ar)?|drzwi|двер\w+",
    ),
    (Role.OPENING, r"openings?|opng|menuiseries?|carpinteria|esquadrias?|infissi|aberturas?|проем\w*"),
    (
        Role.CLUTTER,
        r"furn\w*|ffe|mobel|moebel|mobili\w*|muebles?|arred\w+|мебел\w*|case|casework|cabinets?|eqpm|equip\w*"
        r"|fixt\w*|pfix|sanr|sanit\w*|plumb\w*|appl\w*|elec\w*|lite|light\w*|hvac|ducts?|pipes?|strs|stair\w*"
        r"|treppen?|escal\w+|hral|railings?|trees?|plnt|plants?|landscap\w*|pvmt|paving|prkg|cars?|retaining",
    ),
    (
        Role.WALL,
        r"\w*walls?|prtn|partitions?|\w*wand|\w*wae?nde|wanden|mauer\w*|murs?|mur[oi]s?|muur|muren|cloisons?"
        r"|pared(es?)?|paret[ei]|tabiques?|alvenarias?|\w*seina\w*|\w*vagg\w*|\w*vegg\w*|scian[ay]|sten[ay]"
        r"|стен\w*|перегород\w+|cols|columns?",
    ),
)


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role:
    own = re.split(r"\$\d+\$|\|", name)[-1]  # a bound reference puts its file's name first
    own = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", own.replace("StandardCase", ""))
    plain = "".join(c for c in unicodedata.normalize("NFD", own.casefold()) if not unicodedata.combining(c))
    words = re.findall(r"[^\W\d_]+", plain)
    fits = (role for role, pattern in _WORDS if any(re.fullmatch(pattern, word) for word in words))
    return next(fits, Role.UNKNOWN)


def layered(path: Path, roles: Mapping[str, Role], only: Callable[[set[Role]], Image]) -> Image | None:
    """`Drawing.layers`, or None if no layer is named for walls. `only` draws the layers of some roles."""
    if Role.WALL not in roles.values():
        return None
    said = []
    for role in (Role.WALL, Role.DOOR, Role.GLAZING, Role.OPENING):
        if names := sorted(name for name in roles if roles[name] == role):
            said.append(f"{role.value} from {', '.join(names[:6])}{', ...' * (len(names) > 6)}")
    log.info("%s: taking %s.", path.name, "; ".join(said))

    def inked(wanted: set[Role]) -> Image:
        picture = only(wanted).astype(np.int16)
        paper = np.median(picture[::8, ::8].reshape(-1, 3), axis=0).astype(np.int16)
        red, green, blue = np.abs(picture - paper).astype(np.uint8).transpose(2, 0, 1)
        return np.maximum(np.maximum(red, green), blue)

    walls = inked({Role.WALL})
    doors, glazing = (
        inked(wanted) if wanted & set(roles.values()) else np.zeros_like(walls)
        for wanted in ({Role.DOOR, Role.OPENING}, {Role.GLAZING, Role.OPENING})
    )
    return np.dstack([walls, doors, glazing])
