"""Making the commands that a message suggests work when pasted.

A message is written without knowing how the program was called, or in which shell. So it may say
`bldgctl calibrate Main Hall`, and the quotes and the workspace are added here, as it is printed.
"""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

_COMMAND = re.compile(r"(?<=`)bldgctl [^`\n]+(?=`)|(?:^|(?<=Next: ))bldgctl [a-z]+ [^`\n]+$", re.MULTILINE)
_INSTALL = re.compile(r"""pip install ['"]?(?:\.|bldgctl)\[([\w,]+)\]['"]?(`(?: in the checkout)?)?""")
_NEED_NO_ARGUMENT = ("status", "calibrate", "recommend", "evaluate", "practice", "report")
_QUOTED = r"""'[^']*'|"[^"]*\""""


def shell_word(text: str, windows: bool = os.name == "nt") -> str:
    """`text` as one word. Windows' command prompt knows only double quotes."""
    if windows:
        return text if re.fullmatch(r"[\w.:/\\=+-]+", text) else f'"{text}"'
    return text if re.fullmatch(r"[\w.:/=+,@%-]+", text) else shlex.quote(text)


def pasteable(text: str, windows: bool = os.name == "nt") -> str:
    """`text`, with each command in backticks or after "Next:" fit to run as the program was just run."""
    if "bldgctl" not in text and "pip install" not in text:
        return text
    # `.[extra]` works only in a clone. Given the name, pip reads the extra from the copy that is installed.
    text = _INSTALL.sub(
        lambda found: f'{_pip(windows)} install "bldgctl[{found[1]}]"{"`" * bool(found[2])}', text
    )
    return _COMMAND.sub(lambda found: _command(found[0], windows), text)


def with_pasteable_hints(value: Any) -> Any:
    """The same for each string in a result."""
    if isinstance(value, dict):
        return {key: with_pasteable_hints(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_pasteable_hints(item) for item in value]
    return pasteable(value) if isinstance(value, str) else value


def _pip(windows: bool) -> str:
    """The pip of this Python, which is not the one on the path if its environment is not activated."""
    found = shutil.which("pip")
    ours = found and Path(found).parent == Path(sys.executable).parent
    return "pip" if ours else f"{shell_word(sys.executable, windows)} -m pip"


def _root() -> str | None:
    words = sys.argv[1:]
    given = [
        word.partition("=")[2] or following
        for word, following in zip(words, [*words[1:], ""], strict=False)
        if word.partition("=")[0] == "--root"
    ]
    return given[-1] if given else None


def _spaced_names(workspace: str) -> Iterable[str]:
    """What the user typed, and the buildings, that a shell would split."""
    names = {word.partition("=")[2] if word.startswith("--") else word for word in sys.argv[1:]}
    with suppress(OSError):
        names |= {path.name for path in Path(workspace).iterdir()}
    return sorted((name for name in names if " " in name.strip()), key=len, reverse=True)


def _command(command: str, windows: bool) -> str:
    default = os.environ.get("BLDGCTL_ROOT") or "buildings"
    root = _root()
    names = [rf"(?<= ){re.escape(name)}(?= |$)" for name in _spaced_names(root or default)]

    def quoted(found: re.Match[str]) -> str:
        if found[0][0] not in "'\"":
            return shell_word(found[0], windows)
        return f'"{found[0][1:-1]}"' if windows else found[0]

    command = re.sub("|".join([_QUOTED, *names]), quoted, command)
    # A bare `bldgctl run` only names the command, and is not one to paste.
    whole = len(command.split()) > 2 or command.split()[1] in _NEED_NO_ARGUMENT
    if root and whole and "--root" not in command and Path(root).absolute() != Path(default).absolute():
        command += f" --root {shell_word(root, windows)}"
    return command
