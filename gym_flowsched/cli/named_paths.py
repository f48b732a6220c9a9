"""Options of the form NAME=PATH, which give a class its logs."""

from pathlib import Path

import click


def named_paths(
    _context: click.Context, _option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    paths: dict[str, list[str]] = {}
    for text in texts:
        name, _, path = text.partition("=")
        if not (name and path):
            raise click.BadParameter(f"{text!r} is not NAME=PATH, as in walkers=logs/walking.")
        # A shell does not expand a ~ that follows the name.
        paths.setdefault(name, []).append(
            str(Path(path).expanduser()) if path[:2] == "~/" else path
        )
    return paths
