"""Progress bars: on standard error, and only when that is a terminal."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_open_displays: list[Progress] = []


def wants_notices() -> bool:
    """For work that has no `progress` argument. The command line turns notices on at a terminal."""
    return logging.getLogger("gym_flowsched").isEnabledFor(logging.INFO)


@contextmanager
def progress_bar(
    description: str, total: float | None, show: bool = True
) -> Iterator[Callable[..., None]]:
    """Yield `report(completed, note="")`. Bars opened inside the block appear below this one."""
    if not (show and sys.stderr.isatty()):
        yield lambda completed, note="": None
        return
    with _display() as display:
        task = display.add_task(description, total=total, note="")
        try:
            yield lambda completed, note="": display.update(task, completed=completed, note=note)
        finally:
            display.remove_task(task)


@contextmanager
def _display() -> Iterator[Progress]:
    if _open_displays:
        yield _open_displays[0]
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        _open_displays.append(display)
        try:
            yield display
        finally:
            _open_displays.clear()
