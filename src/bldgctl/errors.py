"""The error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file or flag, the cause and the cure; the CLI exits with 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or lists the choices when none is near."""
    options = list(choices)
    if near := get_close_matches(word, options, n=1):
        return f"Did you mean '{near[0]}'?"
    more = ", ..." if len(options) > 12 else ""
    return f"Choose from: {', '.join(options[:12])}{more}."
