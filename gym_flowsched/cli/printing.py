"""Tables for people and JSON for programs. Text is never read as markup."""

import math
import shutil
import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import click

from gym_flowsched.output import strict_json


def print_json(result: dict[str, Any]) -> None:
    click.echo(strict_json(result))


def print_text(text: str) -> None:
    """A paragraph, wrapped to 80 columns."""
    click.echo(textwrap.fill(_printable(text), 80, break_long_words=False, break_on_hyphens=False))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)
) -> None:
    """A table whose columns are numbers, but for those in `left`, which wrap if they must."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, title in enumerate(header):
        is_text = column in left
        table.add_column(
            Text(_printable(title)),
            justify="left" if is_text else "right",
            no_wrap=not is_text,
            overflow="fold",
        )
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    Console(width=max(80, shutil.get_terminal_size().columns)).print(table)


def number(value: float | None, form: str = ".6g") -> str:
    """`value` in a format such as ".2%"; a dash where there is none."""
    if value is None or math.isnan(value):
        return "-"
    return "inf" if math.isinf(value) else format(value, f"z{form}")


def _printable(text: str) -> str:
    """Control characters in a user's names would act on the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
