"""Writing results: atomically, never over a user's file unasked, and with text kept as text."""

import csv
import io
import json
import math
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gym_flowsched._util.tables import encodable
from gym_flowsched.errors import FlowSchedError, option

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def refuse_overwrite(paths: Iterable[Path], overwrite: bool) -> None:
    """Call before the work starts, so that a refusal costs nothing."""
    for path in paths:
        if path.exists() and not overwrite:
            raise FlowSchedError(
                f"{path} exists. Choose another place, or pass {option('overwrite', True)}."
            )
        if blocking := next((folder for folder in path.parents if folder.is_file()), None):
            raise FlowSchedError(f"{blocking} is a file, not a folder; choose another place.")


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise FlowSchedError(f"{path} is no picture's name; end it in {', '.join(_PLOT_SUFFIXES)}.")


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """The system's error for a full disk names no file, so give it this one."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename is None:
            error.filename = str(path)
        raise


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` once the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(4)}-{path.name}")
    try:
        with naming_file(path):
            yield partial
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(encodable(text), encoding="utf-8", newline="")


def strict_json(value: Any) -> str:
    """JSON that any parser takes: infinity and NaN become null."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def shallow_json(value: Any, depth: int) -> str:
    """`strict_json` with whatever lies deeper than `depth` on one line, to keep diffs short."""

    def text(item: Any, level: int) -> str:
        if level == depth or not (item and isinstance(item, dict | list)):
            return json.dumps(item, allow_nan=False)
        if isinstance(item, dict):
            lines = [f"{json.dumps(str(key))}: {text(own, level + 1)}" for key, own in item.items()]
        else:
            lines = [text(each, level + 1) for each in item]
        opening, closing = "{}" if isinstance(item, dict) else "[]"
        margin = "\n" + "  " * level
        return f"{opening}{margin}  " + f",{margin}  ".join(lines) + margin + closing

    return text(plain(value), 0)


def plain(value: Any) -> Any:
    """Only what JSON holds: no NumPy types, and None for infinity and NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    table = io.StringIO()
    csv.writer(table).writerows([_inert(field) for field in row] for row in [header, *rows])
    write_text(path, table.getvalue())


def _inert(field: Any) -> Any:
    """Spreadsheets run text that starts like a formula; a leading apostrophe stops them."""
    is_formula = isinstance(field, str) and field.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{field}" if is_formula else field
