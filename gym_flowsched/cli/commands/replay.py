"""The command `flowsched replay`, which judges policies and a fitted chain on measured logs."""

from typing import Any

import click

from gym_flowsched.cli.named_paths import named_paths
from gym_flowsched.cli.options import json_option, seed_option
from gym_flowsched.cli.printing import print_json


@click.command()
@click.argument("scenario")
@click.option(
    "-p",
    "--policy",
    "policies",
    multiple=True,
    metavar="POLICY",
    help="As for compare. Repeat it for several. The default is pi-star, max-rate and pf.",
)
@click.option(
    "--held-out",
    multiple=True,
    callback=named_paths,
    metavar="CLASS=PATH",
    help="A file, folder or quoted pattern, in place of the logs that fit held out for that class.",
)
@click.option(
    "--slots",
    type=click.IntRange(1),
    metavar="N",
    help="Slots to simulate for each cost; 4 million by default.",
)
@click.option(
    "--resamples",
    type=int,
    default=20,
    metavar="N",
    help="Draws of the files, for the range over files; 0 leaves it out.",
)
@seed_option
@json_option
def command(scenario: str, policies: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Judge policies on the fitted chain, its logs, and held-out logs.

    SCENARIO is a file that `fit --replay` wrote. The tables show how far the chain can be trusted,
    and how much the choice of files matters.

    \b
    Example:
      flowsched fit walking driving --replay --hold-out 0.5 --out cell.toml
      flowsched replay cell.toml -p pi-star -p max-rate -p generalist
    """
    from gym_flowsched.studies.replay import replay_study

    study = replay_study(scenario, policies or None, progress=True, **options)
    if as_json:
        print_json(study.to_dict())
    else:
        click.echo(str(study))
