"""Options that mean the same in every command."""

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
discount_option = click.option(
    "--discount", type=float, default=1.0, metavar="B", help="β from 0 to 1; 1 is the mean cost."
)
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**64 - 1), default=0, metavar="S", help="The random seed."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing output.")
