"""A stage: a bldgctl command line, less the building's name."""

import os
import re
import shlex
from typing import NamedTuple, Self

from bldgctl.errors import InputError, suggest

COMMANDS = (
    "label",
    "import",
    "fetch",
    "status",
    "synthesize",
    "simulate",
    "calibrate",
    "predict",
    "train sac",
    "train iql",
    "train modnn",
    "train lstm",
    "evaluate",
    "report",
    "export",
)
_REFUSED = ("--root", "--help", "--web")


class Stage(NamedTuple):
    command: str
    options: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        """Words are split as a shell would, and nothing is expanded. A bare `train` is `train sac`.

        A backslash is part of a Windows path. Only on other systems does it escape a space or a quote.
        """
        lexer = shlex.shlex(text, posix=True)
        lexer.whitespace_split, lexer.commenters = True, ""
        lexer.escape = "\\" if os.name != "nt" and re.search(r"""\\[ '"]""", text) else ""
        try:
            words = list(lexer) or [""]
        except ValueError as error:
            raise InputError(f"A --stage cannot be split into words: {error}. Check its quotes.") from None
        if words[0] == "train" and (len(words) == 1 or words[1].startswith("-")):
            words.insert(1, "sac")
        length = 2 if words[0] == "train" else 1
        command, options = " ".join(words[:length]), tuple(words[length:])
        if "," in command:
            raise InputError(f"There is no stage '{command}'. Give --stage once for each.")
        if command not in COMMANDS:
            raise InputError(f"There is no stage '{command}'. {suggest(command, COMMANDS)}")
        for flag in (option.partition("=")[0] for option in options):
            if flag in _REFUSED:
                raise InputError(f"The stage {command} cannot take {flag} in a portfolio. Remove it.")
        return cls(command, options)

    def for_building(self, name: str) -> Self:
        return self._replace(options=tuple(option.replace("{name}", name) for option in self.options))
