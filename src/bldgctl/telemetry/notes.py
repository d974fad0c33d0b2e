"""What an import has to tell the user, gathered so that a hundred files do not say it a hundred times."""

from collections.abc import Iterable


class Notes:
    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, subject: str, message: str) -> None:
        """Say something about a file or a point; with no subject, about the whole import."""
        self._subjects.setdefault(message, {})[subject] = None

    def sentences(self) -> list[str]:
        return [
            f"{some(subjects)}: {message}" if any(subjects) else message
            for message, subjects in self._subjects.items()
        ]


def some(names: Iterable[str], shown: int = 3) -> str:
    """The first few names, and the number of the rest."""
    listed = list(names)
    return ", ".join(listed[:shown]) + (f" and {len(listed) - shown:,} more" if len(listed) > shown else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
