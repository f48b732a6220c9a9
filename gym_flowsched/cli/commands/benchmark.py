"""The command `flowsched benchmark`, which scores policies on a fixed suite of tasks."""

from typing import Any

import click
from click.core import ParameterSource

from gym_flowsched.cli.options import json_option, overwrite_option
from gym_flowsched.cli.printing import print_json, print_text


@click.command()
@click.option(
    "-p",
    "--policy",
    "policies",
    multiple=True,
    metavar="[LABEL=]POLICY",
    help="As for compare, or a path with {task} and {seed} that finds an agent's folder for each. "
    "Repeat it for several. 'rules', the default, stands for the suite's rules.",
)
@click.option(
    "--suite",
    type=click.IntRange(1, 2),
    default=1,
    metavar="N",
    help="2 is the suite for ranking learners. 1, the default, holds the paper's scenarios.",
)
@click.option(
    "--task",
    "tasks",
    multiple=True,
    metavar="NAME",
    help="Only this task, or a group: 'paper' in suite 1; 'exact', 'visible' or 'single' in 2.",
)
@click.option("--out", type=click.Path(file_okay=False), default="runs/benchmark", metavar="DIR")
@overwrite_option
@json_option
def command(policies: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Score policies on a fixed suite of tasks.

    It writes a table, plots and a result file with the seeds and package versions.

    \b
    Example:
      flowsched benchmark --suite 2 -p pretrained --task exact
    """
    from gym_flowsched.studies.benchmark import benchmark

    if click.get_current_context().get_parameter_source("suite") is ParameterSource.DEFAULT:
        click.echo(
            "Running suite 1, the default, which cannot rank learners. For that, add --suite 2.",
            err=True,
        )
    result = benchmark(policies or None, progress=True, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(f"{result}\n")
        print_text(f"The result file, this table and the plots are in {options['out']}.")
