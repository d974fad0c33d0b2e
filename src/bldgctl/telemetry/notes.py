"""What an import has to tell the user, gathered so that a hundred files do not say it a hundred times."""

from collections.abc import Iterable

# Routine notes share one warning for each of these topics, which come in this order after all other notes.
TOPICS = (TIMES, GUESSES, MASKED, STEPS, FILES) = ("Times", "Guesses", "Masked", "Steps", "Files")
_SENTENCES = 6


class Notes:
    def __init__(self) -> None:
        self._subjects: dict[tuple[str, str], dict[str, None]] = {}
        self._guesses: set[tuple[str, str]] = set()

    def add(self, subject: str, message: str, topic: str = "", *, guess: bool = False) -> None:
        """Say something about a file or a point; with no subject, about the whole import.

        A note with no `topic` is a warning of its own. A `guess` is one that --strict refuses.
        """
        self._subjects.setdefault((topic, message), {})[subject] = None
        if guess:
            self._guesses.add((topic, message))

    def sentences(self) -> list[str]:
        """The warnings, gravest first. Each note on a topic has a line."""
        warnings = [self._sentence(key) for key in self._subjects if not key[0]]
        for topic in TOPICS:
            keys = [key for key in self._subjects if key[0] == topic]
            lines = [self._sentence(key) for key in keys]
            if topic in (TIMES, FILES) and len(lines) > _SENTENCES + 1:
                keys.sort(key=lambda key: key not in self._guesses)
                rest = some(subject for key in keys[_SENTENCES:] for subject in self._subjects[key])
                lines = [*map(self._sentence, keys[:_SENTENCES]), f"There is more of the kind on {rest}."]
            warnings += ["\n  ".join(lines)] if lines else []
        return warnings

    def guesses(self) -> list[str]:
        return [self._sentence(key) for key in self._subjects if key in self._guesses]

    def _sentence(self, key: tuple[str, str]) -> str:
        subjects = self._subjects[key]
        return f"{some(subjects)}: {key[1]}" if any(subjects) else key[1]


def some(names: Iterable[str], shown: int = 3) -> str:
    """The first few names, and the number of the rest."""
    listed = list(names)
    return ", ".join(listed[:shown]) + (f" and {len(listed) - shown:,} more" if len(listed) > shown else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
