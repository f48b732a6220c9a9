"""The command `flowsched front`, which traces the exact trade between the classes."""

from pathlib import Path
from typing import Any

import click

from gym_flowsched.cli.options import discount_option, json_option, overwrite_option
from gym_flowsched.cli.printing import print_json


@click.command()
@click.argument("scenario")
@click.option(
    "-p",
    "--policy",
    "policies",
    multiple=True,
    metavar="POLICY",
    help="One to show beside the rules, as in compare. Repeat it for several.",
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="front.png",
    metavar="FILE",
    help="A PNG, PDF or SVG file.",
)
@discount_option
@click.option("--tolerance", type=float, default=1e-3, metavar="T", help="Its relative error.")
@click.option("--max-states", type=click.IntRange(1), metavar="N", help="The most states to solve.")
@overwrite_option
@json_option
def command(
    scenario: str,
    policies: tuple[str, ...],
    out: Path,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Draw the exact Pareto front of the classes' costs, with policies beside it.

    \b
    Example:
      flowsched front switching -p runs/first --out front.png
    """
    from gym_flowsched._util.output import check_plot_path, refuse_overwrite
    from gym_flowsched.baselines import applicable_rules
    from gym_flowsched.comparing import load_setting
    from gym_flowsched.studies.front import pareto_front

    check_plot_path(out)
    refuse_overwrite([out], overwrite)
    shown = dict.fromkeys([*policies, *applicable_rules(load_setting(scenario).scenario)])
    front = pareto_front(scenario, [*shown], progress=True, **options)
    front.plot(out)
    if as_json:
        print_json(front.to_dict())
    else:
        click.echo(f"{front}\n\nWrote {out}.")
