"""Commands that a user can paste into this system's shell."""

import re
import shlex
import sys
from collections.abc import Iterable


def shell_command(words: Iterable[str]) -> str:
    return " ".join(map(_quoted_for_windows if sys.platform == "win32" else shlex.quote, words))


def _quoted_for_windows(word: str) -> str:
    """cmd.exe knows only double quotes. Backslashes before one are doubled, or they escape it."""
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + '\\"' * len(found[2]), word)
    return f'"{escaped}"'
