"""Printing: tables for people and JSON for programs."""

import shutil
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import click

from gym_flowsched._util.output import strict_json
from gym_flowsched._util.tables import WIDTH, number, paragraph, table_text

__all__ = ["number", "print_json", "print_table", "print_text", "warn_of_limits"]


def print_json(result: dict[str, Any]) -> None:
    click.echo(strict_json(result))


def print_text(text: str) -> None:
    click.echo(paragraph(text))


def warn_of_limits(source: str, what: str) -> None:
    """For a command that cannot honour limits. It leaves the output, which may be JSON, alone."""
    from gym_flowsched.comparing import load_setting

    for note in load_setting(source).scenario.limits_ignored_by(what):
        click.echo(paragraph(note), err=True)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)
) -> None:
    click.echo(table_text(header, rows, left, max(WIDTH, shutil.get_terminal_size().columns)))
