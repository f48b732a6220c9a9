"""Reading a scenario file into plain fields."""

from pathlib import Path
from typing import Any

from gym_flowsched._util.text import read_table


def read_fields(path: Path) -> dict[str, Any]:
    """The file's fields, unchecked, with the paths of replayed traces made absolute."""
    fields = read_table(path)
    classes = fields.get("classes")
    for table in classes if isinstance(classes, list) else ():
        replay = table.get("replay") if isinstance(table, dict) else None
        if isinstance(replay, dict) and "paths" in replay:
            replay["paths"] = _located(replay["paths"], path.resolve().parent)
    return {"name": path.stem, **fields}


def _located(paths: Any, folder: Path) -> Any:
    if isinstance(paths, list):
        return [_located(each, folder) for each in paths]
    if not isinstance(paths, str) or "\x00" in paths:
        return paths
    # Backslashes come from Windows, where forward slashes work too.
    return str((folder / paths.replace("\\", "/")).resolve())
