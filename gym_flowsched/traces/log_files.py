"""Which files make a set of logs: folders and patterns, and those that are left or held out."""

import glob
import math
import os
import shlex
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from gym_flowsched.errors import ON_COMMAND_LINE, FlowSchedError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_Item = TypeVar("_Item")
_NO_LOG_SUFFIXES = (".md", ".toml", ".png", ".pdf", ".svg", ".jpg", ".ini", ".db")
_NO_LOG_STARTS = (".", "~$", "readme", "license", "licence")


class OddLogsError(FlowSchedError):
    """Some logs cannot be used, though the others of their set can."""

    def __init__(self, message: str, paths: Sequence[Path] = ()) -> None:
        super().__init__(message)
        self.paths = paths

    @property
    def advice(self) -> str:
        """How to leave them out of a fit."""
        names = [each.as_posix() for each in self.paths]
        flags = " ".join(f"--exclude {shlex.quote(name)}" for name in names)
        which = "that log" if len(names) == 1 else f"the {len(names)} logs that do not fit"
        return (
            f"To leave out {which}, pass {flags if ON_COMMAND_LINE.get() else f'exclude={names}'}."
        )


def as_list(paths: Paths) -> list[str]:
    return [str(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def log_sets(
    paths: Sequence[str], named: Mapping[str, Paths], exclude: Paths
) -> dict[str, list[str]]:
    """The files of each class: the loose ones together, each folder's, and then the `named`."""
    folders = [path for path in paths if Path(path).is_dir()]
    given: list[tuple[str, Paths]] = [(Path(each).resolve().name, each) for each in folders]
    given += named.items()
    if loose := [path for path in paths if path not in folders]:
        given.insert(0, ("logs" if given else "", loose))
    sets = {name: find_logs(own) for name, own in given}
    if len(sets) < len(given):
        twice = Counter(name for name, _ in given).most_common(1)[0][0]
        raise FlowSchedError(
            f"two sets of logs are called {twice}; name them with --class NAME=PATH."
        )
    kept = set(without([file for files in sets.values() for file in files], exclude))
    for name, files in sets.items():
        if kept.isdisjoint(files):
            raise FlowSchedError(f"--exclude leaves out all the logs of {name}; keep some.")
    return {name: [file for file in files if file in kept] for name, files in sets.items()}


def find_logs(paths: Paths) -> list[str]:
    """The files that these files, folders and patterns stand for. Folders are not searched deep."""
    files = [file for path in as_list(paths) for file in _files_of(path)]
    seen = set()
    for file in files:
        if (resolved := os.path.realpath(file)) in seen:
            raise FlowSchedError(f"{file} is given twice, and would count twice; give it once.")
        seen.add(resolved)
    return files


def _files_of(path: str) -> list[str]:
    if Path(path).is_dir():
        found = list(Path(path).iterdir())
    elif not Path(path).exists() and set(path) & set("*?["):
        found = [Path(each) for each in glob.glob(path)]  # noqa: PTH207, as it may be absolute
    else:
        return [path]
    if not (logs := sorted(str(each) for each in found if _may_be_log(each))):
        raise FlowSchedError(f"{path} has no logs; give files, or a folder that holds them itself.")
    return logs


def _may_be_log(path: Path) -> bool:
    name = path.name.lower()
    return path.is_file() and not (
        name.startswith(_NO_LOG_STARTS) or name.endswith(_NO_LOG_SUFFIXES)
    )


def without(files: list[str], patterns: Paths) -> list[str]:
    """A pattern is a file's name, or the end of its path, and may have wildcards."""
    excluded = as_list(patterns)
    for pattern in excluded:
        if not any(_matches(file, pattern) for file in files):
            raise FlowSchedError(f"--exclude names {pattern}, which is none of the logs; check it.")
    kept = [file for file in files if not any(_matches(file, each) for each in excluded)]
    if files and not kept:
        raise FlowSchedError(f"--exclude leaves out all the logs, such as {files[0]}; keep some.")
    return kept


def _matches(file: str, pattern: str) -> bool:
    path, parts = Path(file).absolute(), Path(pattern).parts
    return bool(parts) and (path.parts[-len(parts) :] == parts or path.match(pattern))


def split_held_out(files: list[str], share: float) -> tuple[list[str], list[str]]:
    """The files to fit, and an evenly spaced `share` of them to hold out: at least one of each."""
    if not 0 <= share < 1:
        raise FlowSchedError(f"--hold-out is {share:g}; give a share from 0 to under 1, like 0.5.")
    if not share:
        return files, []
    if len(files) < 2:
        raise FlowSchedError(f"--hold-out sets whole files aside, but {files[0]} is the only one.")
    counts = [math.floor(share * number + 1e-9) for number in range(len(files) + 1)]
    held = [file for n, file in enumerate(files) if n and counts[n + 1] > counts[n]] or files[-1:]
    return [file for file in files if file not in held], held


def minority(items: Sequence[_Item], key: Callable[[_Item], Hashable]) -> list[_Item]:
    """Those whose `key` is not the commonest."""
    commonest = [value for value, _ in Counter(map(key, items)).most_common(1)]
    return [item for item in items if key(item) not in commonest]


def few_names(paths: Sequence[str | Path]) -> str:
    names = [Path(each).name for each in paths]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more"
