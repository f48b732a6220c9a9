from typing import Any

import click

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
    "Repeat it for several. 'rules', the default, stands for the leaderboard's rules.",
)
@click.option(
    "--task", "tasks", multiple=True, metavar="NAME", help="Only this task, or 'paper' for its six."
)
@click.option("--out", type=click.Path(file_okay=False), default="runs/benchmark", metavar="DIR")
@overwrite_option
@json_option
def command(policies: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Score policies on the fixed suite of 13 tasks.

    It writes a table, a plot and a result file with the seeds and package versions.

    \b
    Example:
      flowsched benchmark -p pretrained -p pi-star --task paper
    """
    from gym_flowsched.studies.benchmark import benchmark
    from gym_flowsched.studies.benchmark.report import benchmark_text

    result = benchmark(policies or None, progress=True, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(benchmark_text(result) + "\n")
        print_text(f"The result file, this table and the plot are in {options['out']}.")
