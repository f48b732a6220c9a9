"""Printing a comparison, which `compare` and `train` both end with."""

from typing import TYPE_CHECKING

import click

from gym_flowsched.cli.printing import print_json

if TYPE_CHECKING:
    from gym_flowsched.comparing import Comparison


def print_comparison(comparison: "Comparison", as_json: bool, by_class: bool = False) -> None:
    from gym_flowsched.comparing import comparison_text

    if as_json:
        print_json(comparison.to_dict())
    else:
        click.echo(comparison_text(comparison, by_class))
