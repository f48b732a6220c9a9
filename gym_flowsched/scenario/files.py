"""Reading a scenario file into plain fields."""

import re
from pathlib import Path
from typing import Any

from gym_flowsched._util.text import key_lines, read_table


def read_fields(path: Path) -> dict[str, Any]:
    """The file's fields, unchecked, with the paths of replayed traces made absolute."""
    fields = read_table(path)
    classes = fields.get("classes")
    for table in classes if isinstance(classes, list) else ():
        replay = table.get("replay") if isinstance(table, dict) else None
        if isinstance(replay, dict):
            for key in replay.keys() & {"paths", "held_out"}:
                replay[key] = _located(replay[key], path.resolve().parent)
    return {"name": path.stem, **fields}


def with_lines(problems: str, path: Path) -> str:
    """Each problem, such as "classes[1].capacity: ...", after the line of the file that has it."""
    lines = key_lines(path)
    return "\n".join(
        f"line {line}: {problem}" if (line := _line_of(problem, lines)) else problem
        for problem in problems.split("\n")
    )


def _line_of(problem: str, lines: dict[tuple[str, ...], int]) -> int | None:
    """Follow the keys that the problem names, from the top of the file inwards."""
    cause = re.split(r"; |\. (?=[A-Z])", problem)[0]  # the fix may name other keys
    where: tuple[str, ...] = ()
    for word in re.findall(r"\w+", cause):
        if (*where, word) in lines:
            where = (*where, word)
        elif not where and word not in ("unknown", "key"):
            break
    return lines.get(where)


def _located(paths: Any, folder: Path) -> Any:
    if isinstance(paths, list):
        return [_located(each, folder) for each in paths]
    if not isinstance(paths, str) or "\x00" in paths:
        return paths
    # Backslashes come from Windows, where forward slashes work too.
    return str((folder / paths.replace("\\", "/")).resolve())
